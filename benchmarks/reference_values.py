"""The known values that no demo prints, each beside ours.

python benchmarks/reference_values.py [CASE]        (a minute or two)
"""

import numpy as np
from clock import check, run_cases
from three_dimensions import PEAK, atom, step

import tdsez_fem as tz
from tdsez_fem.meshes import box, disc, sphere, strong_field, uniform
from tdsez_fem.units import meV, nm

GAAS, BARRIER = tz.Material(mass=0.067), tz.Material(mass=0.092, band_edge=233.7 * meV)


def line(potential, half_width=150, **grading):
    axis = strong_field(-half_width, half_width, energy=3, degree=8, finest=0.7, **grading)
    return tz.System(box(axis), potential=potential, degree=8)


def double_well(width, barrier=BARRIER, outer=50 * nm, **options):
    side = [(barrier, outer), (GAAS, 8 * nm)]
    return tz.layers([*side, (barrier, width), *side[::-1]], **options)


def levels(name, ours, known, tolerance):
    for n, pair in enumerate(zip(ours, known, strict=True)):
        check(f"{name}, level {n}", *pair, tolerance)


def drive(states, E0, omega, steps):
    pulse = tz.Pulse(frequency=omega, peak_field=E0, cycles=4, phase=-np.pi / 2)
    options = {"dt": pulse.end / steps, "method": "magnus4", "record": tz.Record(every=steps // 2)}
    return tz.propagate(states.system, states[0], laser=pulse, project=states, **options)


def soft_cores():
    for core, known in (
        (1, [-0.669777138214, -0.274891348768, -0.151454665389, -0.092679324583]),
        (2, [-0.5, -0.232903337378, -0.133828859140, -0.084777904083]),
    ):
        potential = f"-1/sqrt(x^2 + {core})"
        levels(potential, tz.eigenstates(line(potential), 4).energies, known, 1e-9)
    ion = line("-1/sqrt((x - 1)^2 + 1.472) - 1/sqrt((x + 1)^2 + 1.472)", nuclei=[-1, 1])
    check("1D H2+, |d01|", abs(tz.eigenstates(ion, 2).dipoles[0, 0, 1]), 1.14547551, 1e-8)


def papers_wells():
    """Its table, in meV, with the parameters that reproduce it."""
    barrier = tz.Material(mass=0.0879, band_edge=0.00893)
    table = {2: (36.2058, 47.3476), 4: (40.6076, 43.4688), 6: (41.6823, 42.4156)}
    for width, known in (table | {8: (41.9553, 42.1432), 10: (42.0252, 42.0733)}).items():
        system = double_well(width * nm, barrier, 5 * nm, walls="neumann")
        levels(f"barrier of {width} nm", tz.eigenstates(system, 2).energies / meV, known, 1e-4)


def dots():
    for name, mesh, known, counts, tolerance in (
        ("disc", disc(10 * nm, margin=25 * nm, cell=2 * nm, growth=0.4),
         [23.2994361934, 58.9456787982, 105.1321003348], [1, 2, 2], 1e-4),
        ("sphere", sphere(8 * nm, margin=18 * nm),
         [56.5306576357, 114.4870674504, 184.3617999650], [1, 3, 5], 0.01),
    ):  # fmt: skip
        system = tz.heterostructure(mesh, {"dot": GAAS, "barrier": BARRIER}, degree=4)
        found = tz.eigenstates(system, sum(counts)).energies / meV
        levels(name, found, np.repeat(known, counts), tolerance)


def pulses():
    run = drive(tz.eigenstates(line("-1/sqrt(x^2 + 2)", 400), 1), 0.1, 0.148, 2000)
    check("soft core, P0", run.populations[-1, 0], 0.0773499, 2e-7)
    check("  <x> halfway", run.position[1, 0], 4.439528, 2e-5)
    check("  <x>", run.position[-1, 0], 7.805985, 2e-5)
    check("  acceleration", run.acceleration[-1, 0], 0.00494315, 2e-7)
    run = drive(tz.eigenstates(double_well(4 * nm), 4), 1e-5, 0.00456, 2000)
    for n, known in enumerate([0.79048704, 2.36563e-5, 2.13518e-5, 0.18156394]):
        check(f"double well, P{n}", run.populations[-1, n], known, 1e-7)
    check("  <x> in nm", run.position[-1, 0] / nm, 1.519879, 1e-5)
    trap = tz.eigenstates(tz.System(box(uniform(-10, 10, 20)), potential="x^2/2"), 1)
    options = {"dt": 0.02, "until": 20, "method": "magnus4", "project": trap}
    run = tz.propagate(trap.system, trap[0], perturbations=[("x^2", "0.05*sin(2*t)")], **options)
    check("modulated oscillator, P0", run.populations[-1, 0], 0.8845111995, 1e-8)
    run = step(tz.eigenstates(atom(), 1), PEAK, 100).run
    check("hydrogen at peak field, <z>", run.position[-1, 2], -0.0251811, 2.5e-5)
    check("  P(1s)", run.populations[-1, 0], 0.9972694, 2.7e-6)


if __name__ == "__main__":
    run_cases(soft_cores, papers_wells, dots, pulses)
