"""Hydrogen's levels up to n = 3 in full 3D, and the polarisability of its ground state.

ε_n = −1/(2n²), n² times over.  In a weak field F the 1s level falls by α F²/2, with α = 9/2.

python demos/rydberg.py [--small]        (fifteen seconds)
"""

import sys
from dataclasses import replace

import numpy as np

import tdsez_fem as tz

SMALL = "--small" in sys.argv
HIGHEST, TOLERANCE = (2, 1e-4) if SMALL else (3, 1e-5)
COULOMB, F = "-1/sqrt(x^2 + y^2 + z^2)", 1e-3

half = np.array([0.2, 0.8, 2.7, 8, 22] if SMALL else [0.1, 0.45, 1.7, 5, 12, 24, 45])
axis = np.concatenate([-half[::-1], [0], half])
atom = tz.System(tz.meshes.box(axis, axis, axis), potential=COULOMB, degree=4 if SMALL else 5)

# One state more than the shells hold shows that the last of them is complete.
shells = np.arange(1, HIGHEST + 1)
states = tz.eigenstates(atom, int(np.sum(shells**2)) + 1)

tz.echo("n  exact (hartree)  states  worst error")
for n in shells:
    errors = np.abs(states.energies + 0.5 / n**2)
    errors = errors[errors < 1e-3]
    tz.echo(f"{n}  {-0.5 / n**2:15.9f}  {len(errors):6}  {errors.max():11.1e}")
    assert len(errors) == n**2
    assert errors.max() < TOLERANCE

stark = tz.eigenstates(replace(atom, potential=f"{COULOMB} + {F}*z"), 1)
polarisability = 2 * (states.energies[0] - stark.energies[0]) / F**2
tz.echo(f"\npolarisability {polarisability:.5f} a.u., {abs(polarisability - 4.5):.1e} from 9/2")
assert abs(polarisability - 4.5) < 500 * TOLERANCE

tz.plot.states(states[:-1], save="results/rydberg.png")
tz.echo("\nFigure: results/rydberg.png")
