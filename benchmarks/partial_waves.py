"""Hydrogen at 800 nm on a radial mesh, beside the cylinder. Every default series is recorded.

python benchmarks/partial_waves.py [CASE]        (a quarter of an hour, most of it the cylinder's)
"""

import warnings

import hydrogen_pulses
import numpy as np
from clock import check, least, peak_megabytes, report, run_cases, steps, timed
from hydrogen_pulses import long_field, long_run

import tdsez_fem as tz
from tdsez_fem.meshes import radial, strong_field


def atom(radius=80, l_max=31, energy=1.5, **options):
    r = strong_field(0, radius, energy=energy, degree=8, finest=1.5, growth=3)
    return tz.System(radial(r, l_max=l_max, **options), potential="-1/r")


def linear():
    def survival():
        return long_run(atom(), 0.3, "split", 25).populations[-1, 0]

    check("P(1s)", survival(), 0.98924, 2e-5)
    report("hydrogen at 800 nm, in partial waves", least(survival, 5))
    hydrogen_pulses.long_pulse()


def elliptical():
    laser = {"z": long_field(0.933893), "x": long_field(0.0937018, np.pi / 2)}
    long_run(atom(), 0.3, "split", 25)  # which loads the compiled code
    seconds, run = timed(lambda: long_run(atom(l_max=25), 0.3, "split", 25, laser))
    check("P(1s)", run.populations[-1, 0], 0.98964, 5e-5)
    report("hydrogen in an elliptical pulse", seconds, f"{peak_megabytes():.0f} MB")


def harmonics():
    """Up to the cut-off, at order 21, and five orders beyond."""
    orders = np.arange(1, 28, 2)
    runs = (
        long_run(atom(75, 50, 2.2, m_max=0), 0.1, "split", 25),
        long_run(hydrogen_pulses.atom(55, -75, 75, 2.2), 0.45, "magnus4", 25),
    )
    spectra = [tz.analysis.spectrum(run, fundamental=0.05695) for run in runs]
    assert spectra[0].cutoff / 0.05695 + 5 < orders[-1]
    radial_bands, cylinder_bands = (np.log10(spectrum.bands(orders)) for spectrum in spectra)
    for q, ours, theirs in zip(orders, radial_bands, cylinder_bands, strict=True):
        check(f"log10 S at order {q}", ours, theirs, 0.05)


def _sized(radius, l_max):
    def step(system):
        options = {"absorber": tz.Absorber(width=25), "dt": 0.1, "until": 30, "method": "split"}
        return steps(system, tz.eigenstates(system, 1)[0], laser={"z": "0.01*sin(t)"}, **options)

    warnings.simplefilter("ignore", tz.AccuracyWarning)
    step(atom(l_max=2))
    libraries, result = peak_megabytes(), step(atom(radius, l_max, m_max=0))
    size = np.prod(result.run.final.space.shape)
    memory = (peak_megabytes() - libraries) / size * 1e6
    each = f"{result.seconds / size * 1e9:.0f} ns and {memory:.0f} bytes an unknown"
    report(f"{size:,} unknowns: a step", result.seconds, each)


def small():
    _sized(500, 63)


def tenfold():
    _sized(2500, 127)


if __name__ == "__main__":
    run_cases(linear, elliptical, harmonics, small, tenfold)
