"""Quesne's oscillator, whose mass varies and whose levels are known: ε_n = ¼ + n/2.

1/m = 1 + x/2,  V = x²/(4 (x + 2)),  for x > −2. The mass is infinite at the left wall.

python demos/quesne.py [--small]        (ten seconds)
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import tdsez_fem as tz

SMALL = "--small" in sys.argv
EXACT = 0.25 + 0.5 * np.arange(10)


def solve(cells, degree):
    mesh = tz.meshes.box(tz.meshes.uniform(-2, 88, cells))
    system = tz.System(mesh, potential="x^2/(4*(x + 2))", mass="1/(1 + x/2)", degree=degree)
    return tz.eigenstates(system, len(EXACT))


def worst_error(cells, degree):
    return np.abs(solve(cells, degree).energies - EXACT).max()


states = solve(120, 10)
tz.echo("n   energy (hartree)     error")
for n, (energy, exact) in enumerate(zip(states.energies, EXACT, strict=True)):
    tz.echo(f"{n}  {energy:.15f}  {energy - exact:8.1e}")
assert np.abs(states.energies - EXACT).max() < 1e-12

figure, (ladder, by_cells, by_degree) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
tz.plot.states(states, ax=ladder, view={"x": (-2, 32)})

# From here on, the first meshes are too coarse on purpose.
warnings.filterwarnings("ignore", "the mesh is too coarse", tz.AccuracyWarning)

tz.echo("\ndegree  order of convergence with the cells (theory: twice the degree)")
counts = np.array([120, 240, 480, 960, 1920])
for degree in (2, 3) if SMALL else (1, 2, 3, 4):
    errors = np.array([worst_error(cells, degree) for cells in counts])
    order = np.log2(errors[-2] / errors[-1])
    tz.echo(f"{degree:6}  {order:.2f}")
    assert abs(order - 2 * degree) < 0.3
    by_cells.loglog(counts, errors, "o-", label=f"degree {degree}")
by_cells.set(xlabel="cells", ylabel="worst error of ten levels (hartree)")
by_cells.set_xticks(counts, map(str, counts))
by_cells.set_xticks([], minor=True)
by_cells.legend()

degrees = (2, 3, 10) if SMALL else range(1, 13)
for cells in 30, 60, 120:
    errors = [worst_error(cells, degree) for degree in degrees]
    by_degree.semilogy(degrees, errors, "o-", label=f"{cells} cells")
by_degree.set(xlabel="degree", ylabel="worst error of ten levels (hartree)")
by_degree.legend()
tz.plot.save(figure, "results/quesne.png")
tz.echo("\nFigure: results/quesne.png")
