"""Lagrange elements beside B-splines: the error for a given number of unknowns.

    [−½ d²/dx² − 1/√(x² + 2)] ψ = ε ψ,  whose lowest level is exactly −½.

Both converge at twice the degree. A cell adds `degree` Lagrange unknowns, but only one spline.

    python demos/parity.py [--small]        (ten seconds)
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import tdsez_fem as tz

DEGREES = (3,) if "--small" in sys.argv else (2, 3, 5, 7)


def error(basis, degree, cells):
    mesh = tz.meshes.box(tz.meshes.uniform(-24, 24, cells))
    atom = tz.System(mesh, potential="-1/sqrt(x^2 + 2)", degree=degree, basis=basis)
    return abs(tz.eigenstates(atom, 1).energies[0] + 0.5)


# Each curve begins with a mesh that is too coarse on purpose.
warnings.filterwarnings("ignore", "the mesh is too coarse", tz.AccuracyWarning)

figure, ax = plt.subplots(layout="constrained")
tz.echo("The ground state's error in hartree\n\ndegree  unknowns  Lagrange  unknowns  B-splines")
for n, degree in enumerate(DEGREES):
    cells = 2 * np.round(np.geomspace(30, 480, 9) / (2 * degree)).astype(int)
    lagrange = cells * degree - 1, [error("lagrange", degree, c) for c in cells]
    cells = cells * degree - 2 * (degree // 2)  # as many unknowns, or one fewer
    splines = cells + degree - 2, [error("bspline", degree, c) for c in cells]
    for row in list(zip(*lagrange, *splines, strict=True))[::4]:
        tz.echo("{:6}  {:8}  {:8.1e}  {:8}  {:9.1e}".format(degree, *row))
    assert splines[1][4] < lagrange[1][4] < 1e-3
    ax.loglog(*lagrange, "o--", color=f"C{n}", fillstyle="none", label=f"Lagrange, degree {degree}")
    ax.loglog(*splines, "s-", color=f"C{n}", label=f"B-splines, degree {degree}")
ax.set(xlabel="unknowns", ylabel="error of the ground state (hartree)", ylim=(1e-16, 0.1))
ax.set_xticks([30, 60, 120, 240, 480], ["30", "60", "120", "240", "480"])
ax.set_xticks([], minor=True)
ax.legend(fontsize="small")
tz.plot.save(figure, "results/parity.png")
tz.echo("\nFigure: results/parity.png")
