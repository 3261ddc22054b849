"""From UFL forms to matrices, by DOLFINx. Every engine's integrals start here."""
