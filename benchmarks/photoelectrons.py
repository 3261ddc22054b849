"""Photoelectron spectra: their accuracy at full size, and what a detector adds to a run.

python benchmarks/photoelectrons.py [CASE]        (a quarter of an hour)
"""

from functools import partial

import numpy as np
from clock import check, peak_megabytes, report, run_cases, timed
from hydrogen_pulses import LINEAR

import tdsez_fem as tz
from tdsez_fem.analysis import photoelectrons
from tdsez_fem.meshes import box, radial, strong_field, uniform


def hydrogen(radius, l_max, energy, **options):
    r = strong_field(0, radius, energy=energy, degree=8, finest=1.5, growth=3)
    return tz.System(radial(r, l_max=l_max, **options), potential="-1/r")


def from_2p():
    """An example of SCID-TDSE, by S. Patchkovskii and H. G. Muller, with their results."""

    def spectrum():
        atom = hydrogen(185, 170, 3.2, m_max=0)
        run = tz.propagate(
            atom,
            tz.eigenstates(atom, 1, l=1, m=0)[0],
            laser=LINEAR,
            dt=0.1,
            until=495,
            method="split",
            absorber=tz.Absorber(width=35),
            detector=tz.Detector(radius=150, k_max=2.1),
            record=tz.Record(every=20),
        )
        return photoelectrons(run)

    seconds, electrons = timed(spectrum)
    report("hydrogen from 2p at 800 nm, to its spectrum", seconds, f"{peak_megabytes():.0f} MB")
    check("the total, over theirs", electrons.probability / 0.766, 1, 0.05)
    edges = 0.1, 0.2, 0.4, 0.8, 1.2, 1.6, 2.0
    known = 0.1247, 0.0575, 0.0241, 2.84e-3, 5.19e-4, 1.13e-4
    for lo, hi, theirs in zip(edges, edges[1:], known, strict=False):
        energies = np.linspace(lo, hi, 1001)
        check(
            f"from {lo} to {hi}",
            np.trapezoid(electrons.spectrum(energies), energies) / theirs,
            1,
            0.05,
        )


def cost(name, system, detector, repeats=1, **options):
    """The same run without a detector and with one, in turn. Every default series is recorded."""
    run = partial(tz.propagate, system, tz.eigenstates(system, 1)[0], **options)
    run(until=2 * options["dt"], laser=dict.fromkeys(system.mesh.directions, 1e-09))
    pairs = [(timed(run), timed(partial(run, detector=detector))) for _ in range(repeats)]
    without, watched = np.min([[seconds for seconds, _ in pair] for pair in pairs], axis=0)
    last = pairs[-1][1][1]
    analysis, _ = timed(partial(photoelectrons, last))
    kept = f"{last.flux.samples.nbytes / 1e6:.2g} MB"
    report(name, without, f"{watched / without - 1:+.0%} for {kept}; analysis {analysis:.2g} s")


def line():
    mesh = box(uniform(-200, 200, 160))
    atom = tz.System(mesh, potential="-exp(-(x/40)^4)/sqrt(x^2 + 2)")
    options = {"laser": tz.Pulse(frequency=0.057, peak_field=0.0534, cycles=4)}
    options |= {"absorber": tz.Absorber(width=100), "dt": 0.25, "method": "magnus4"}
    cost("1D, 800 nm", atom, tz.Detector(radius=80, k_max=2.5), 5, **options)


def _plane(name, basis, cycles, **options):
    axis = strong_field(-40, 40, energy=1.6, degree=7, finest=1.5)
    atom = tz.System(box(axis, axis), potential="-2*exp(-(x^2 + y^2)/2)", basis=basis, degree=7)
    options["laser"] = tz.Pulse(
        frequency=0.3, peak_field=0.1, cycles=cycles, ellipticity=1, polarisation="xy"
    )
    cost(name, atom, tz.Detector(radius=18, k_max=2), absorber=tz.Absorber(width=20), **options)


def plane():
    _plane("2D, six circular cycles, split", "lobatto", 6, dt=0.05, method="split", repeats=2)
    _plane("2D, two circular cycles, split", "lobatto", 2, dt=0.05, method="split", repeats=2)
    _plane("2D, two circular cycles, magnus4", "lagrange", 2, dt=0.4, method="magnus4")


def waves():
    options = {"absorber": tz.Absorber(width=30), "dt": 0.1, "method": "split"}
    pulse = partial(tz.Pulse, frequency=0.4, peak_field=0.08, cycles=8)
    detector = tz.Detector(radius=90, k_max=1.6)
    atom = hydrogen(120, 26, 1.6)
    cost("partial waves, linear", atom, detector, 3, laser=pulse(polarisation="z"), **options)
    cost(
        "partial waves, circular",
        atom,
        detector,
        laser=pulse(ellipticity=1, polarisation="xy"),
        **options,
    )


def cube():
    axis = uniform(-20, 20, 10)
    atom = tz.System(
        box(axis, axis, axis), potential="-3*exp(-(x^2 + y^2 + z^2)/3)", basis="lobatto", degree=7
    )
    options = {
        "laser": tz.Pulse(frequency=1.8, peak_field=0.2, cycles=8, ellipticity=1, polarisation="xy")
    }
    options |= {"absorber": tz.Absorber(width=10), "dt": 0.04, "method": "split"}
    cost("3D box, eight circular cycles, split", atom, tz.Detector(radius=9, k_max=2), **options)


def many_states():
    """As the decks of the paper's 2D atom ask for them, and then with no mirror."""
    core = np.append(np.linspace(0, 0.4, 5), [0.6, 0.95, 1.4])
    half = np.append(core, np.linspace(2, 64, 125))
    axis = np.union1d(-half, half)
    for name, V in {
        "200 states in 2D": "-1/sqrt(x^2 + y^2 + 0.64)",
        "  with no mirror": "-1/sqrt((x - 0.2)^2 + (y - 0.1)^2 + 0.64)",
    }.items():
        atom = tz.System(box(axis, axis), potential=V, basis="bspline", degree=6, walls="neumann")
        seconds, states = timed(partial(tz.eigenstates, atom, 200))
        check("the ground level", states.energies[0], -0.4991094, 1e-7)
        report(
            name, seconds, f"{np.prod(states[0].space.shape):,} unknowns, {peak_megabytes():.0f} MB"
        )


if __name__ == "__main__":
    run_cases(from_2p, line, plane, waves, cube, many_states)
