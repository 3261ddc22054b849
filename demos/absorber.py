"""How much Manolopoulos's absorber reflects at each wavenumber, and where the norm goes.

    i ∂ψ/∂t = [−½ d²/dx² − iW] ψ,  for packets that run into a layer with k_min = 1.

The reflection is the spectrum of what comes back, over that of what was sent. The known answer is
the stationary equation, integrated outwards from the wall.

    python demos/absorber.py [--small]        (ten seconds)
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import cumulative_simpson, solve_ivp

import tdsez_fem as tz

MOMENTA = [1.0] if "--small" in sys.argv else [0.5, 1.0, 2.0]
absorber = tz.Absorber(k_min=1, faces=["x+"])
warnings.filterwarnings("ignore", "the absorber is too thin")  # which is the point


def stationary_reflection(k):
    """ψ ~ exp(−ikd) + r exp(ikd) at a distance d from the wall, beyond the layer."""

    def equation(d, y):
        return y[1], -(k**2 + 2j * absorber.profile(d)) * y[0]

    span = 1e-3, absorber.width
    psi, slope = solve_ivp(equation, span, [0j, 1], "DOP853", rtol=1e-10, atol=1e-14).y[:, -1]
    return abs((1j * k * psi + slope) / (1j * k * psi - slope)) ** 2


figure, (left, right) = plt.subplots(1, 2, figsize=(10.5, 4), layout="constrained")
tz.echo("k/k_min  reflection  stationary   norm lost  flux absorbed")
for k0 in MOMENTA:
    free = np.linspace(-300 / k0, 0, 151)
    layer = np.linspace(0, absorber.width, 17)[1:]
    system = tz.System(tz.meshes.box(np.concatenate([free, layer])))
    packet = tz.Gaussian(centre=-35 / k0, momentum=k0, width=4 / k0)
    run = tz.propagate(
        system,
        packet,
        dt=0.1 / k0**2,
        until=170 / k0**2,
        absorber=absorber,
        record=tz.Record(observables=["norm", "absorption_rate"]),
    )

    x, k = np.linspace(free[0], 0, 3000), k0 * np.linspace(0.7, 1.3, 7)
    waves = np.exp(1j * np.outer(k, x))
    reflection = np.abs(waves @ run.final(x)) ** 2 / np.abs(waves.conj() @ packet(x)) ** 2
    known = np.array([stationary_reflection(wavenumber) for wavenumber in k])
    absorbed = cumulative_simpson(run.absorption_rate, x=run.time, initial=0)
    lost = 1 - run.norm
    tz.echo(
        f"{k0:7}  {reflection[3]:10.3e}  {known[3]:10.3e}  {lost[-1]:10.7f}  {absorbed[-1]:13.7f}"
    )
    assert np.abs(reflection / known - 1).max() < 0.01
    assert np.abs(absorbed - lost).max() < 1e-4

    left.plot(k, reflection, "o", label=f"packet at k = {k0}")
    right.plot(run.time, lost, label=f"norm lost, k = {k0}")
    right.plot(run.time[::40], absorbed[::40], "k.", markersize=4)

k = np.linspace(0.25, 2.75, 60)
left.semilogy(k, [stationary_reflection(q) for q in k], "k", linewidth=1, label="stationary")
left.set(xlabel=r"$k/k_\mathrm{min}$", ylabel="share of the norm reflected")
right.set(xlabel="t (a.u.)", ylabel="norm", title="Dots: ∫ 2⟨W⟩ dt")
left.legend()
right.legend()
tz.plot.save(figure, "results/absorber.png")
tz.echo("\nFigure: results/absorber.png")
