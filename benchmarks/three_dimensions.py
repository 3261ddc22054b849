"""Ground states and Crank-Nicolson steps of 0.01 in 3D, with every observable recorded.

python benchmarks/three_dimensions.py [CASE]        (four minutes, 6 GB)
"""

import warnings
from dataclasses import replace

import numpy as np
from clock import least, peak_megabytes, report, run_cases, steps, timed

import tdsez_fem as tz
from tdsez_fem.meshes import box, hydrogenic

AXIS = hydrogenic(25, r1=0.08, n_lin=1, n_exp=7)
PAPER = {"axis": hydrogenic(25, 0.05, 20, 27), "degree": 3, "basis": "bspline", "walls": "neumann"}
RISING, PEAK = {"z": "0.053*sin(0.057*t)"}, {"z": "0.053*cos(0.057*t)"}


def atom(axis=AXIS, degree=6, **options):
    mesh = box(axis, axis, axis)
    return tz.System(mesh, potential="-1/sqrt(x^2 + y^2 + z^2)", degree=degree, **options)


def step(states, laser=PEAK, count=23, **options):
    return steps(
        states.system, states[0], laser=laser, dt=0.01, until=count / 100, project=states, **options
    )


def warm_up(**options):
    """Load the libraries and the compiled forms, on a mesh too small to count."""
    with warnings.catch_warnings(action="ignore", category=tz.AccuracyWarning):
        return step(tz.eigenstates(atom(**options | {"axis": hydrogenic(14, 1, 1, 1)}), 1), count=8)


def remarks(result):
    return f"{result.iterations:.1f} iterations, {peak_megabytes():.0f} MB"


def hydrogen():
    warm_up()
    seconds = least(lambda: tz.eigenstates(atom(), 1), 3)
    states = tz.eigenstates(atom(), 1)
    error = abs(states.energies[0] + 0.5)
    assert error < 6e-6
    report("hydrogen, 857,375 unknowns: the ground state", seconds, f"error {error:.1e}")
    for name, laser, known in ("a step", RISING, -4.87363e-4), ("at peak field", PEAK, -0.0251811):
        result = step(states, laser, 100)
        error = abs(result.run.position[-1, 2] / known - 1)
        assert error < 1e-3
        report(f"  {name}", result.seconds, f"{remarks(result)}, <z> within {error:.3%}")
    absorbed = step(states, count=100, absorber=tz.Absorber(width=10))
    ratio = absorbed.seconds / result.seconds
    report("  with an absorber", absorbed.seconds, f"{remarks(absorbed)}, {ratio:.2f} times")
    tilted = step(states, dict.fromkeys("xyz", "0.0306*cos(0.057*t)"))
    report("  in a field along (1, 1, 1), with no mirror left", tilted.seconds, remarks(tilted))


def variable_mass():
    warm_up()
    plain = step(tz.eigenstates(atom(), 1))
    states = tz.eigenstates(atom(mass="1 + 0.5*exp(-(x^2 + y^2 + z^2)/4)"), 1)
    result = step(states)
    ratio = result.seconds / plain.seconds
    report("  with a variable mass", result.seconds, f"{remarks(result)}, {ratio:.1f} times")


def splines():
    warm_up(**PAPER)
    states = tz.eigenstates(atom(**PAPER), 1)
    assert states[0].space.shape == (97, 97, 97)
    error = abs(states.energies[0] + 0.5)
    assert error < 2e-5
    result = step(states)
    report("97³ cubic B-splines: a step", result.seconds, f"{remarks(result)}, error {error:.1e}")


def engines():
    """The assembled engine's solver is, at this size, the paper's: GMRES with ASM and ILU(0)."""
    warm_up(degree=3, engine="assembled")
    system = atom(hydrogenic(14, 0.15, 1, 7), 3, walls="neumann")
    states = tz.eigenstates(system, 1)
    assert states[0].space.shape == (49, 49, 49)
    ours = step(states, count=13)
    report("117,649 unknowns of degree 3: a step", ours.seconds, remarks(ours))
    stored = replace(states, system=replace(system, engine="assembled"))
    in_all, theirs = timed(lambda: step(stored, count=13))
    assert np.allclose(ours.run.position, theirs.run.position, rtol=0, atol=1e-9)
    ratio = theirs.seconds / ours.seconds
    report("  on the assembled engine", theirs.seconds, f"{remarks(theirs)}, {ratio:.0f} times")
    report("  its set-up, with every operator", in_all - 13 * theirs.seconds)


def sphere():
    """Curved tetrahedra. The levels are roots of Bessel functions, as in demos/quantum_dot.py."""
    meV, nm = tz.units.meV, tz.units.nm
    dot, barrier = tz.Material(mass=0.067), tz.Material(mass=0.092, band_edge=233.7 * meV)

    def levels():
        mesh = tz.meshes.sphere(8 * nm, margin=11 * nm)
        system = tz.heterostructure(mesh, {"dot": dot, "barrier": barrier}, degree=4)
        return tz.eigenstates(system, 4).energies / meV

    levels()
    seconds, found = timed(levels)
    error = np.abs(found - [56.5306576357, *[114.4870674504] * 3]).max()
    assert error < 0.01
    report("the spherical dot: mesh and four states", seconds, f"error {error:.4f} meV")


if __name__ == "__main__":
    run_cases(hydrogen, variable_mass, splines, engines, sphere)
