"""Quantum dots on curved tetrahedra: a sphere, whose levels are known, and then a lens.

The sphere has a radius of 8 nm and mass 0.067, in a barrier of 233.7 meV and mass 0.092. The lens
is In₀.₄Ga₀.₆As in GaAs, on a wetting layer, with no strain.

    python demos/quantum_dot.py [--small]        (a minute)
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.special import spherical_jn as j
from scipy.special import spherical_kn as k

import tdsez_fem as tz
from tdsez_fem.units import meV, nm

SMALL = "--small" in sys.argv
RADIUS, DOT, BARRIER = (
    8 * nm,
    tz.Material(mass=0.067),
    tz.Material(mass=0.092, band_edge=233.7 * meV),
)


def mismatch(energy, ell):
    """Of ψ′/(mψ) at the surface, between Bessel functions inside and outside."""
    a = RADIUS * np.sqrt(2 * DOT.mass * energy)
    b = RADIUS * np.sqrt(2 * BARRIER.mass * (BARRIER.band_edge - energy))
    return a / DOT.mass * j(ell, a, True) * k(ell, b) - b / BARRIER.mass * k(ell, b, True) * j(
        ell, a
    )


known = [brentq(mismatch, meV, 150 * meV, (ell,), xtol=1e-18) for ell in (0, 1, 1, 1)]
mesh = tz.meshes.sphere(RADIUS, margin=11 * nm)
sphere = tz.heterostructure(mesh, {"dot": DOT, "barrier": BARRIER}, degree=3 if SMALL else 4)
levels = tz.eigenstates(sphere, 4).energies
tz.echo(f"A sphere, on {mesh}. In meV:\n\nn       level      Bessel    error")
for n, (ours, exact) in enumerate(zip(levels / meV, np.divide(known, meV), strict=True)):
    tz.echo(f"{n}  {ours:10.5f}  {exact:10.5f}  {ours - exact:7.4f}")
assert np.abs(levels - known).max() < (0.2 if SMALL else 0.01) * meV

mesh = tz.meshes.lens(14 * nm, 6 * nm, wetting_layer=1 * nm, margin=24 * nm)
materials = {"dot": "In0.4Ga0.6As", "wetting_layer": "In0.4Ga0.6As", "barrier": "GaAs"}
if SMALL:  # degree 2 is quick, and several meV off, as the table shows
    warnings.filterwarnings("ignore", "the mesh is too coarse", tz.AccuracyWarning)
states = tz.eigenstates(tz.heterostructure(mesh, materials, degree=2 if SMALL else 3), 3)
tz.echo(f"\nA lens, on {mesh}. In meV from the band edge of GaAs:\n")
tz.echo("n     level  estimated error  share in the dot  strength from the ground state")
errors, shares = tz.estimate_errors(states).errors, states.region_shares["dot"]
strengths = states.oscillator_strengths[:2, 0].sum(axis=0)
for n, row in enumerate(zip(states.energies / meV, errors / meV, shares, strengths, strict=True)):
    tz.echo("{}  {:8.1f}  {:15.1f}  {:16.3f}  {:30.3f}".format(n, *row))

figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
side = {"x": (-22 * nm, 22 * nm), "y": 0, "z": (-12 * nm, 16 * nm)}
above = {"x": side["x"], "y": side["x"], "z": 2 * nm}
tz.plot.potential(states.system, view=side, units=("nm", "meV"), ax=axes[0, 0])
for n, (view, ax) in enumerate(zip((side, above, above), axes.flat[1:], strict=True)):
    tz.plot.states(states[[n]], view=view, units=("nm", "meV"), ax=ax)
tz.plot.save(figure, "results/quantum_dot.png")
tz.echo("\nFigure: results/quantum_dot.png")
