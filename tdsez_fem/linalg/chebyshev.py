"""Polynomial interpolation between Chebyshev's nodes."""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..arrays import Array


def nodes(lo: float, hi: float, count: int) -> Array:
    """The zeros of T_count, rising, and moved to an interval."""
    angles = np.pi * (np.arange(count) + 0.5) / count
    return (lo + hi) / 2 - (hi - lo) / 2 * np.cos(angles)


def to_series(count: int) -> Array:
    """The matrix from the values at the nodes to the coefficients of T_0, T_1, ..."""
    matrix = 2 / count * chebvander(nodes(-1, 1, count), count - 1).T
    matrix[0] /= 2
    return matrix


def interpolation(lo: float, hi: float, count: int, x: Array) -> Array:
    """The matrix from the values at the nodes to those at some points: [point, node]."""
    return np.asarray(chebvander((2 * x - lo - hi) / (hi - lo), count - 1) @ to_series(count))


def degree_for_wave(phase: float) -> int:
    """The degree at which a series for exp(i phase x) on [−1, 1] is right to nine digits.

    Its coefficients are Bessel's J_n(phase), which die out soon after n has passed the phase. The
    same holds for a plane wave's series of Legendre polynomials.
    """
    return math.ceil(phase + 7.6 * phase ** (1 / 3)) + 2 if phase > 1e-9 else 0
