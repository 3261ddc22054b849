"""A 3D harmonic oscillator driven at resonance, whose motion is known in closed form.

i ∂ψ/∂t = [−½ ∇² + r²/2 + E₀ x sin t] ψ,  from the ground state up to t = 50.

python demos/driven_oscillator.py [--small]        (two minutes)
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import poisson

import tdsez_fem as tz

SMALL = "--small" in sys.argv
UNTIL, AMPLITUDES = (5, [0.2]) if SMALL else (50, [0.1, 0.2])
STEPS = [("cn", 0.04), ("cn", 0.02), ("cn", 0.01), ("magnus4", 0.025)]
SHELLS = np.array([0, 1, 1, 1, 2, 2, 2, 2, 2, 2])


def exact(E0, t):
    """⟨x⟩, ⟨H⟩, and the populations of the three lowest shells."""
    quanta = E0**2 / 8 * (t**2 + np.sin(t) ** 2 - t * np.sin(2 * t))
    energy = 1.5 + E0**2 / 8 * (t**2 + t * np.sin(2 * t) - 3 * np.sin(t) ** 2)
    return E0 / 2 * (t * np.cos(t) - np.sin(t)), energy, poisson.pmf(range(3), quanta[:, None])


along = tz.meshes.uniform(-7, 7, 24) if SMALL else tz.meshes.uniform(-11, 11, 88)
across = tz.meshes.uniform(-5, 5, 11)
oscillator = tz.System(
    tz.meshes.box(along, across, across), potential="(x^2 + y^2 + z^2)/2", basis="bspline", degree=7
)
states = tz.eigenstates(oscillator, len(SHELLS))

figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
(energy_ax, shell_ax), (position_ax, error_ax) = axes
tz.echo(" E0  method      dt  greatest error in:  <x>   energy   shells")
for E0 in AMPLITUDES:
    worst = []
    for method, dt in STEPS:
        run = tz.propagate(
            oscillator,
            states[0],
            laser={"x": f"{E0}*sin(t)"},
            dt=dt,
            until=UNTIL,
            method=method,
            project=states,
            record=tz.Record(
                every=round(0.2 / dt), observables=["position", "energy", "populations"]
            ),
        )
        ours = run.position[:, 0], run.energy, run.populations @ np.eye(3)[SHELLS]
        errors = [np.abs(a - b) for a, b in zip(ours, exact(E0, run.time), strict=True)]
        row = "{}  {:7} {:6} {:24.1e} {:8.1e} {:8.1e}"
        tz.echo(row.format(E0, method, dt, *map(np.max, errors)))
        worst.append(errors[0].max())
        if E0 == 0.2:
            error_ax.semilogy(run.time, errors[0], label=f"{method}, dt = {dt}")
    orders = np.log2(np.divide(worst[:2], worst[1:3]))
    tz.echo(f"     Crank-Nicolson's orders: {orders[0]:.2f}, {orders[1]:.2f}\n")
    assert np.abs(orders - 2).max() < 0.1
    assert worst[-1] < 1e-5

    for ax, computed, known in zip(
        (position_ax, energy_ax, shell_ax), ours, exact(E0, run.time), strict=True
    ):
        label = f"$E_0$ = {E0}"
        ax.plot(
            run.time,
            computed,
            label=[f"{label}, shell {n}" for n in range(3)] if ax is shell_ax else label,
        )
        ax.plot(run.time[::4], known[::4], "k.", markersize=3)

energy_ax.set(ylabel="⟨H⟩ (hartree)", title="Lines: Magnus. Dots: exact.")
shell_ax.set(ylabel="population")
position_ax.set(ylabel="⟨x⟩ (bohr)")
error_ax.set(ylabel="error in ⟨x⟩ at $E_0$ = 0.2 (bohr)", ylim=(1e-11, 1))
for ax in axes.flat:
    ax.set_xlabel("t (a.u.)")
    ax.legend(fontsize="small")
tz.plot.save(figure, "results/driven_oscillator.png")
tz.echo("Figure: results/driven_oscillator.png")
