"""How a 3D step's time and memory grow with the unknowns and the steps, and its share of the peak.

python benchmarks/growth.py [CASE]        (three minutes, 2 GB)
"""

from unittest.mock import patch

import numpy as np
from clock import least, peak_megabytes, report, run_cases, timed
from three_dimensions import RISING, atom, remarks, step, warm_up

import tdsez_fem as tz
from tdsez_fem.meshes import hydrogenic


def _sized(cells):
    """Hydrogen with so many cells on each half axis."""
    warm_up()
    seconds, states = timed(lambda: tz.eigenstates(atom(hydrogenic(25, 0.08, 1, cells - 1)), 1))
    result, size = step(states, count=13), (12 * cells - 1) ** 3
    each = f"{result.seconds / size * 1e9:.0f} ns an unknown"
    report(f"{size:,} unknowns: the ground state", seconds)
    report("  a step", result.seconds, f"{remarks(result)}, {each}")


def small():
    _sized(6)


def usual():
    _sized(8)


def large():
    _sized(12)


def tenfold():
    _sized(17)


def many_steps():
    warm_up()
    states = tz.eigenstates(atom(), 1)
    for count in 100, 1000:
        result = step(states, RISING, count)
        report(f"one of {count} steps", result.seconds, f"{peak_megabytes():.0f} MB")


def share_of_peak():
    """The time that a step's matrix products would take at the speed of a large square one."""
    peaks = {}
    for kind in np.float32, np.float64:
        square = np.random.default_rng(0).random((2000, 2000)).astype(kind)
        peaks[np.dtype(kind)] = 2 * 2000**3 / least(lambda square=square: square @ square, 5)
    warm_up()
    states, flops, matmul = tz.eigenstates(atom(), 1), [], np.matmul

    def counted(a, b, **options):
        c = matmul(a, b, **options)
        flops[-1][c.real.dtype] += (8 if np.iscomplexobj(c) else 2) * c.size * np.shape(a)[-1]
        return c

    seconds = step(states).seconds
    for count in 4, 24:
        flops.append(dict.fromkeys(peaks, 0))
        with patch("numpy.matmul", counted):
            step(states, count=count)
    each = {kind: (flops[1][kind] - flops[0][kind]) / 20 for kind in peaks}
    share = sum(each[kind] / peaks[kind] for kind in peaks) / seconds
    kinds = (
        f"{each[k] / 1e9:.2f} Gflop in {k} (peak {peaks[k] / 1e9:.0f} a second)" for k in peaks
    )
    report("a step", seconds, f"{share:.0%} of the peak: {', '.join(kinds)}")


if __name__ == "__main__":
    run_cases(small, usual, large, tenfold, many_steps, share_of_peak)
