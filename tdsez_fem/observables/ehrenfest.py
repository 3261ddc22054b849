"""The acceleration as a mean force, for a smooth potential and mass. With μ = 1/m,

a_α = −⟨μ (∂_α V + E_α)⟩ + Re ∫ Σ_k [μ ∂_kμ ∂_kψ* ∂_αψ − ½ μ ∂_αμ |∂_kψ|² + ½ μ ∂_k∂_αμ ψ* ∂_kψ].
"""

from collections import defaultdict
from typing import Any

from ..model.expressions.derivatives import numeric, symbolic, symbols
from ..model.system import System
from ..operators.interface import Term


def force_terms(system: System) -> list[list[Term]]:
    """For each moving axis α, the terms of a_α that do not hold the field."""
    if system.terms:
        raise ValueError("Ehrenfest's force is unknown for a system's terms; use run.acceleration")
    names = system.mesh.coordinates
    V, mu, r = symbolic(system.V, system.mesh), 1 / symbolic(system.m, system.mesh), symbols(names)
    result = []
    for alpha in system.mesh.dipole_axes:
        x = r[alpha]
        formulas: dict[tuple[int | None, int | None], Any] = defaultdict(int)
        formulas[None, None] = -mu * V.diff(x)
        # On a cylinder, k also runs over the angle, with |∂_kψ|² = (l/ρ)² |ψ|².
        formulas[None, None] -= mu * mu.diff(x) / 2 * (system.azimuthal / r[0]) ** 2
        for k, y in enumerate(r):
            formulas[k, alpha] += mu * mu.diff(y)
            formulas[k, k] -= mu * mu.diff(x) / 2
            formulas[None, k] += mu * mu.diff(x, y) / 2
        result.append(
            [
                Term(numeric(f"the force along {x}", formula, names), *derivatives)
                for derivatives, formula in formulas.items()
                if formula != 0 or derivatives == (None, None)
            ]
        )
    return result
