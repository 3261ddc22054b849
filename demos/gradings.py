"""The six gradings of an axis, and what each makes of hydrogen's ground state at equal cost.

[−½ ∇² − 1/r] ψ = ε ψ,  with ε = −½ and a cusp at the nucleus, which wants small cells.

python demos/gradings.py [--small]        (ten seconds)
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import tdsez_fem as tz
from tdsez_fem import meshes

L, CELLS, DEGREE = (12, 12, 3) if "--small" in sys.argv else (12, 16, 4)

AXES = {
    "uniform": meshes.uniform(-L, L, CELLS),
    "symexp": meshes.symexp(-L, L, CELLS, strength=4),
    "symtan": meshes.symtan(-L, L, CELLS, strength=8),
    "symtann": meshes.symtann(-L, L, CELLS, strength=1),
    "symtanu": meshes.symtanu(-L, L, CELLS, strength=4),
    "hydrogenic": meshes.hydrogenic(L, r1=0.1, n_lin=1, n_exp=CELLS // 2 - 1),
}

# The worst gradings are too coarse on purpose.
warnings.filterwarnings("ignore", "the mesh is too coarse", tz.AccuracyWarning)

figure, (places, spacings, bars) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
tz.echo(f"{CELLS}³ cells of degree {DEGREE}; lengths in bohr, errors in hartree\n")
tz.echo("grading      central cell  outer cell    error")
errors = {}
for name, axis in AXES.items():
    atom = tz.System(
        meshes.box(axis, axis, axis), potential="-1/sqrt(x^2 + y^2 + z^2)", degree=DEGREE
    )
    errors[name] = abs(tz.eigenstates(atom, 1).energies[0] + 0.5)
    widths = np.diff(axis)
    tz.echo(f"{name:12} {widths[CELLS // 2]:12.3f} {widths[0]:11.3f}  {errors[name]:.1e}")
    places.plot(axis, [name] * len(axis), "|-", markersize=14, linewidth=0.5)
    spacings.semilogy(axis[:-1] + widths / 2, widths, ".-", label=name)
    bars.barh(name, errors[name], log=True)
assert max(errors["symexp"], errors["hydrogenic"]) < errors["uniform"] / 10 < errors["symtann"] / 10

places.set(xlabel="breakpoints (bohr)")
spacings.set(xlabel="x (bohr)", ylabel="cell width (bohr)")
spacings.legend(fontsize="small")
bars.set(xlabel="error of the 1s level (hartree)")
tz.plot.save(figure, "results/gradings.png")
tz.echo("\nFigure: results/gradings.png")
