"""Hydrogen in strong fields, against values from expansions in partial waves.

python benchmarks/hydrogen_pulses.py [CASE]        (ten minutes)
"""

import numpy as np
from clock import check, report, run_cases, timed

import tdsez_fem as tz
from tdsez_fem.meshes import box, cylinder, strong_field

SHORT = tz.Pulse(frequency=0.3, peak_field=0.1, cycles=3, phase=np.pi / 2, polarisation="z")


def atom(radius, lo, hi, energy, finest=0.1, degree=8):
    grading = {"degree": degree, "finest": finest, "growth": 4}
    rho = strong_field(0, radius, energy=energy / 2, **grading)
    z = strong_field(lo, hi, energy=energy, **grading)
    return tz.System(cylinder(rho, z), potential="-1/sqrt(rho^2 + z^2)", degree=degree)


def drive(states, laser, dt, method="magnus4", **options):
    return tz.propagate(
        states.system, states[0], laser=laser, dt=dt, method=method, project=states, **options
    )


def short_pulse_on_a_cylinder():
    """No absorber, since ⟨z⟩ counts the freed electron too."""
    states = tz.eigenstates(atom(100, -120, 120, 1.5, finest=0.03), 3)
    run = drive(states, SHORT, 0.25)
    p_state = 1 + np.abs(states.dipoles[2, 0, 1:]).argmax()
    check("P(1s)", run.populations[-1, 0], 0.7202168, 1e-5)
    check("P(2p0)", run.populations[-1, p_state], 0.0422797, 1e-5)
    check("<z>", run.position[-1, 2], -0.399507, 1e-5)


def short_pulse_in_a_box():
    grading = {"degree": 5, "finest": 0.3, "growth": 4}
    across = strong_field(-20, 20, energy=0.3, **grading)
    along = strong_field(-28, 28, energy=0.6, **grading)
    system = tz.System(box(across, across, along), potential="-1/sqrt(x^2 + y^2 + z^2)", degree=5)
    run = drive(tz.eigenstates(system, 1), SHORT, 0.6, absorber=tz.Absorber(width=12))
    check("P(1s)", run.populations[-1, 0], 0.7202168, 1e-3)


def long_field(amplitude, phase=0.0):
    """At 800 nm and 1e14 W/cm²: an example of SCID-TDSE, by S. Patchkovskii and H. G. Muller."""

    def A(t):
        u = np.minimum(np.abs(t - 250), 244.9)
        s = np.where(u < 170, u, 170 + 150 / np.pi * np.tan(np.pi / 2 * (u - 170) / 75))
        return amplitude * np.exp(-3.5425304363e-5 * s**2) * np.cos(0.05695 * (t - 250) + phase)

    return lambda t: (A(t - 1e-3) - A(t + 1e-3)) / 2e-3


LINEAR = {"z": long_field(0.938582)}


def long_run(system, dt, method, layer, laser=LINEAR):
    absorber = tz.Absorber(width=layer)
    return drive(tz.eigenstates(system, 1), laser, dt, method, until=495, absorber=absorber)


def _survival(system, dt, method, layer):
    check("P(1s)", long_run(system, dt, method, layer).populations[-1, 0], 0.98924, 5e-5)


def long_pulse():
    """The least that meets the tolerance. A smaller box cuts into the Rydberg states."""
    seconds, _ = timed(lambda: _survival(atom(45, -60, 60, 1, 0.2, 6), 0.35, "pade22", 15))
    report("hydrogen at 800 nm, on a cylinder", seconds)


def long_pulse_converged():
    _survival(atom(55, -75, 75, 2.2), 0.45, "magnus4", 25)


def static_field():
    """Once the field is on and the transients have left, the norm decays exponentially."""
    states = tz.eigenstates(atom(30, -40, 30, 3), 1)
    for F, known in (0.1, 0.014538), (0.08, 0.0045397):
        laser = {"z": f"{F}*sin(pi/2*min(t/40, 1))^2"}
        run = drive(states, laser, 0.5, until=110, absorber=tz.Absorber(width=15))
        check(f"decay rate at F = {F}", run.absorption_rate[-1] / run.norm[-1], known, known / 100)


if __name__ == "__main__":
    run_cases(
        short_pulse_on_a_cylinder,
        short_pulse_in_a_box,
        long_pulse,
        long_pulse_converged,
        static_field,
    )
