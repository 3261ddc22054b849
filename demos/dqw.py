"""A GaAs/AlGaAs double quantum well: the tunnel splitting against the barrier's width.

    −½ (ψ′/m)′ + V ψ = ε ψ,  with V and m constant in each layer.

It goes the classical way: a mesh, distributed by DOLFINx, the forms of `forms/` assembled into
PETSc matrices, and SLEPc's Krylov-Schur.

    python demos/dqw.py        (a few seconds)
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import tdsez_fem as tz
from tdsez_fem.units import meV, nm

WELL = tz.Material(mass=0.067)
BARRIER = tz.Material(mass=0.092, band_edge=233.7 * meV)
WIDTHS = np.array([2, 4, 6, 8, 10]) * nm


def double_well(width, barrier=BARRIER, outer=50 * nm, walls="dirichlet"):
    side = [(barrier, outer), (WELL, 8 * nm)]
    return tz.layers([*side, (barrier, width), *side[::-1]], walls=walls, engine="assembled")


def transfer_matrix(width):
    """The lowest even and odd levels between endless barriers."""

    def at_centre(energy, which):
        """Carry (ψ, ψ′/m) from the decaying tail to x = 0."""
        kappa = np.sqrt(2 * BARRIER.mass * (BARRIER.band_edge - energy))
        pair = np.array([1, kappa / BARRIER.mass])
        for material, length in (WELL, 8 * nm), (BARRIER, width / 2):
            k = np.emath.sqrt(2 * material.mass * (energy - material.band_edge))
            cos, sin, v = np.cos(k * length), np.sin(k * length), k / material.mass
            pair = np.array([[cos, sin / v], [-v * sin, cos]]) @ pair
        return pair[which].real

    return [brentq(at_centre, 10 * meV, 80 * meV, (which,), xtol=1e-18) for which in (1, 0)]


solutions = [tz.eigenstates(double_well(width), 4) for width in WIDTHS]
levels = np.array([states.energies[:2] for states in solutions])
errors = np.abs(levels - [transfer_matrix(width) for width in WIDTHS]).max(axis=1)
splittings = levels[:, 1] - levels[:, 0]

decay_length = -1 / np.polyfit(WIDTHS, np.log(splittings), 1)[0]
wkb_length = 1 / np.sqrt(2 * BARRIER.mass * (BARRIER.band_edge - levels[-1].mean()))
wkb = 43.50 * meV * np.exp(-WIDTHS / wkb_length)

tz.echo("Two 8 nm wells of mass 0.067, in barriers of 233.7 meV and mass 0.092. Energies in meV.\n")
tz.echo("barrier (nm)         E0         E1  splitting        WKB  error against transfer matrix")
for width, row in zip(WIDTHS, np.column_stack([levels, splittings, wkb, errors]), strict=True):
    tz.echo("{:12.0f} {:10.6f} {:10.6f} {:10.6f} {:10.6f}  {:.1e}".format(width / nm, *row / meV))
tz.echo(f"\nDecay length: {decay_length / nm:.5f} nm fitted, {wkb_length / nm:.5f} nm by WKB.")
assert errors.max() < 1e-6 * meV

# The table in the TDSE-Z paper belongs to other parameters than the paper names.
PRINTED = np.array(
    [
        [36.21, 47.35, 11.14],
        [40.61, 43.47, 2.86],
        [41.68, 42.42, 0.73],
        [41.96, 42.14, 0.19],
        [42.02, 42.07, 0.048],
    ]
)
as_run = {"barrier": tz.Material(mass=0.0879, band_edge=0.00893), "outer": 5 * nm}
tz.echo(
    "\nThe paper's table: barriers of 0.00893 hartree and mass 0.0879, Neumann walls at 5 nm.\n"
)
tz.echo("barrier (nm)       E0  printed       E1  printed  splitting  printed")
for width, printed in zip(WIDTHS, PRINTED, strict=True):
    low, high = tz.eigenstates(double_well(width, walls="neumann", **as_run), 2).energies / meV
    ours = np.array([low, high, high - low])
    pairs = np.column_stack([ours, printed]).ravel()
    tz.echo("{:12.0f} {:8.4f} {:8g} {:8.4f} {:8g} {:10.4f} {:8g}".format(width / nm, *pairs))
    assert np.abs(ours - printed).max() < 0.01

figure, (profile, ladder, sweep) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
shown = {"view": {"x": (-20 * nm, 20 * nm)}, "units": ("nm", "meV")}
tz.plot.potential(solutions[1].system, ax=profile, **shown)
tz.plot.states(solutions[1], ax=ladder, **shown)
profile.set_title("Band edge and mass, 4 nm barrier")
ladder.set_title("Its states")
sweep.semilogy(WIDTHS / nm, wkb / meV, color="grey", label=f"WKB, ξ = {wkb_length / nm:.4f} nm")
sweep.semilogy(WIDTHS / nm, splittings / meV, "o", label=f"solved, ξ = {decay_length / nm:.4f} nm")
sweep.set(xlabel="barrier width (nm)", ylabel="$E_1 - E_0$ (meV)", title="Tunnel splitting")
sweep.legend()
tz.plot.save(figure, "results/dqw.png")
tz.echo("\nFigure: results/dqw.png")
