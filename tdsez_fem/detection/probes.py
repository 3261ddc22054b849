"""Matrices that read a function on one axis from its stored coefficients."""

import math

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from ..meshes.quadrature import gauss_rule
from ..model.system import System
from ..spaces.product import Axis
from .exterior import Face, on_axis, wall_behind

_WINDOW = 1.5  # cells on either side of the surface


def value_and_slope(system: System, axis: Axis, face: Face, radius: float) -> Array:
    """ψ and dψ/dx on a face, as two rows.

    The slope of a finite element is far less accurate than its dispersion, since its error swings
    about zero within each cell. A polynomial of twice the degree, fitted over three cells by least
    squares, averages that out. It gains a digit or more.
    """
    centre, half = face.sign * radius, _smooth_reach(system, axis, face, radius)
    degree = 2 * axis.degree + 2
    x, weights = _rule_within(axis, centre - half, centre + half, degree + 2)
    u = (x - centre) / half
    roots = np.sqrt(weights * (1 - u**2))
    fit = np.linalg.pinv(roots[:, None] * legendre.legvander(u, degree)) * roots  # [degree, point]
    at_centre = np.array([legendre.legval(0, fit), legendre.legval(0, legendre.legder(fit)) / half])
    return np.asarray(at_centre @ axis.design(x))


def _rule_within(axis: Axis, lo: float, hi: float, count: int) -> tuple[Array, Array]:
    """Gauss's rule with `count` points in each cell, or in its part between two places."""
    inner = axis.breakpoints[(lo < axis.breakpoints) & (axis.breakpoints < hi)]
    return gauss_rule(np.concatenate([[lo], inner, [hi]]), count)


def rule_for_waves(axis: Axis, lo: float, hi: float, k: float) -> tuple[Array, Array]:
    """One that integrates the basis times exp(ikx), with the coordinate's volume weight."""
    widest = np.diff(np.clip(axis.breakpoints, lo, hi)).max()
    x, weights = _rule_within(axis, lo, hi, math.ceil(axis.degree / 2 + 0.4 * k * widest) + 6)
    return x, weights * axis.coordinate.volume_weight(x)


def _smooth_reach(system: System, axis: Axis, face: Face, radius: float) -> float:
    """How far to each side of a face ψ has no kink. Beside a jump that is next to nothing."""
    centre = face.sign * radius
    width = np.diff(axis.breakpoints)[np.searchsorted(axis.breakpoints[1:-1], centre)]
    to_interface = np.abs(axis.interfaces - centre).min(initial=np.inf)
    half = min(_WINDOW * width, radius / 2, wall_behind(system, face) - radius, to_interface)
    while half > 1e-2 * width and _has_jump(system, face, radius + half * np.linspace(-1, 1, 41)):
        half /= 2
    return float(max(half, 1e-3 * width))


def _has_jump(system: System, face: Face, distances: Array) -> bool:
    for f in system.V, system.m:
        values = on_axis(f, system, face, distances)
        if np.abs(np.diff(values)).max() > 0.8 * np.ptp(values) + 1e-9 * np.abs(values).max():
            return True
    return False
