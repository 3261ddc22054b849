"""Hydrogen in an 800 nm laser field, in full 3D with 857,375 unknowns, on the tensor engine.

i ∂ψ/∂t = [−½ ∇² − 1/r + 0.053 sin(0.057 t) z] ψ,  from 1s, for 100 steps of 0.01.

python demos/hydrogen.py [--small]        (fifteen seconds)
"""

import resource
import sys
import time

import matplotlib.pyplot as plt

import tdsez_fem as tz

SMALL = "--small" in sys.argv
REFERENCE = -4.87363e-4  # ⟨z⟩ at t = 1, from an expansion in partial waves

axis = tz.meshes.hydrogenic(25, r1=0.08, n_lin=1, n_exp=7)
if SMALL:
    axis = tz.meshes.hydrogenic(14, r1=0.2, n_lin=1, n_exp=4)
atom = tz.System(
    tz.meshes.box(axis, axis, axis),
    potential="-1/sqrt(x^2 + y^2 + z^2)",
    degree=4 if SMALL else 6,
    engine="tensor",
)
states = tz.eigenstates(atom, 1 if SMALL else 5)
tz.echo(states)

start = time.perf_counter()
run = tz.propagate(
    atom,
    states[0],
    laser={"z": "0.053*sin(0.057*t)"},
    dt=0.01,
    until=1.0,
    project=states,
    out="results/hydrogen",
)
step = (time.perf_counter() - start) / 100

energy_error, drift = abs(states.energies[0] + 0.5), abs(run.norm - 1).max()
z = run.position[-1, 2]
tz.echo(f"\nground state  {states.energies[0]:.9f} hartree, {energy_error:.1e} from -1/2")
tz.echo(f"norm          kept to {drift:.1e}")
tz.echo(f"<z> at t = 1  {z:.6e} bohr, {abs(z / REFERENCE - 1):.4%} from {REFERENCE:.5e}")
tz.echo(f"cost          {step:.2f} s a step, with every observable recorded and stored")
tz.echo(
    f"memory        {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9:.2f} GB a rank"
)
assert energy_error < (5e-5 if SMALL else 6e-6)
assert drift < 1e-10
assert abs(z / REFERENCE - 1) < 1e-3

figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 4), layout="constrained")
tz.plot.wavefunction(run.final, ax=left)
tz.plot.series(run, "position", ax=right)
right.plot(1, REFERENCE, "ko", clip_on=False, label="partial waves")
right.legend()
tz.plot.save(figure, "results/hydrogen.png")
tz.echo("\nFigure: results/hydrogen.png; data: results/hydrogen")
