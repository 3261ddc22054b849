"""Grids of directions, each with the harmonics that its points determine.

The harmonics are orthonormal over all directions, and come in the order of rising degree. So those
of a coarser grid are the first ones of a finer grid.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import fft
from scipy.special import sph_legendre_p_all

from ..arrays import Array
from ..meshes.quadrature import reference_rule
from ..spaces import harmonics


class Grid(Protocol):
    @property
    def directions(self) -> Array:
        """Unit vectors, indexed [..., axis]."""

    @property
    def l(self) -> Array:
        """The degree of each harmonic."""

    def expand(self, values: Array) -> Array:
        """From a function at the directions to the coefficients of the harmonics."""

    def harmonics(self, directions: Array) -> Array:
        """Their values in any directions [point, axis], as [point, harmonic]."""


class BothWays:
    """The two directions of a line. Each harmonic is 1 in one of them."""

    directions = np.array([[-1.0], [1.0]])
    l = np.zeros(2, int)

    def expand(self, values: Array) -> Array:
        return values

    def harmonics(self, directions: Array) -> Array:
        return np.hstack([directions < 0, directions > 0]).astype(float)


class CircleGrid:
    """Even angles in a plane, for exp(imφ)/√(2π) with m = 0, −1, 1, −2, ..., `degree`."""

    def __init__(self, degree: int) -> None:
        count = 2 * degree + 2
        self._angles = 2 * np.pi * np.arange(count) / count
        self.directions = np.column_stack([np.cos(self._angles), np.sin(self._angles)])
        self.l = np.arange(1, count) // 2
        self.m = self.l * (-1) ** np.arange(count - 1)

    def expand(self, values: Array) -> Array:
        return np.sqrt(2 * np.pi) * fft.fft(values, norm="forward")[..., self.m]

    def harmonics(self, directions: Array) -> Array:
        angles = np.arctan2(directions[:, 1], directions[:, 0])
        return np.asarray(np.exp(1j * np.outer(angles, self.m)) / np.sqrt(2 * np.pi))


class SphereGrid:
    """Gauss's points in cos θ times even ones in φ, for the Y_lm up to a degree.

    Values on it are indexed [..., θ, φ].

    Args:
        orders: The only m that occur, in a problem that keeps each of them. The last index then
            runs over these, and holds each one's part at φ = 0.
    """

    def __init__(self, degree: int, orders: tuple[int, ...] | None = None) -> None:
        self._orders = orders
        self._cosines, self._weights = reference_rule(degree + 1)
        self._columns = len(orders) if orders else fft.next_fast_len(2 * degree + 1)
        highest = degree if orders is None else min(max(map(abs, orders)), degree)
        waves = harmonics.Waves(degree, highest)
        kept = np.isin(waves.m, orders or waves.m)
        self.l, self.m = waves.l[kept], waves.m[kept]
        self._tables: dict[tuple[int, int], Array] = {}

    @cached_property
    def directions(self) -> Array:
        phi = np.zeros(1) if self._orders else np.arange(self._columns) * 2 * np.pi / self._columns
        z = self._cosines[:, None]
        across = np.sqrt(1 - z**2)
        return np.stack(np.broadcast_arrays(across * np.cos(phi), across * np.sin(phi), z), -1)

    def holds(self, l: Array, m: Array) -> Array:
        """Whether each of its harmonics is one of some waves."""
        return np.isin(self.l * (self.l + 1) + self.m, l * (l + 1) + m)

    def values(self, coefficients: Array, l: Array, m: Array) -> Array:
        """Σ c Y_lm on the grid, for coefficients [..., wave] of waves of any degree."""
        legendre, leading = self._legendre(l, m), coefficients.shape[:-1]
        by_wave = np.ascontiguousarray(coefficients.reshape(-1, len(l)).T, complex)
        by_m = np.zeros((self._columns, len(self._cosines), by_wave.shape[1]), complex)
        for order in np.unique(m).tolist():
            own = np.flatnonzero(m == order)
            table = legendre[l[own], order].T  # [θ, wave], which is real
            by_m[self._column(order)] += (table @ by_wave[own].view(float)).view(complex)
        on_grid = by_m.T if self._orders else fft.ifft(by_m.T, norm="forward")
        return np.asarray(on_grid.reshape(*leading, *on_grid.shape[1:]))

    def coefficients(self, values: Array, l: Array, m: Array) -> Array:
        """∫ Y_lm* f dΩ for some waves, as [..., wave]."""
        legendre, leading = self._legendre(l, m), values.shape[:-2]
        values = values.reshape(-1, *values.shape[-2:])
        by_m = values if self._orders else fft.fft(values, norm="forward")
        by_m = np.ascontiguousarray(by_m.T, complex)  # [m, θ, row]
        result = np.empty((len(l), len(values)), complex)
        for order in np.unique(m).tolist():
            own = np.flatnonzero(m == order)
            table = 2 * np.pi * self._weights * legendre[l[own], order]  # [wave, θ]
            result[own] = (table @ by_m[self._column(order)].view(float)).view(complex)
        return result.T.reshape(*leading, len(l))

    def expand(self, values: Array) -> Array:
        return self.coefficients(values, self.l, self.m)

    def harmonics(self, directions: Array) -> Array:
        x, y, z = directions.T
        return harmonics.values(self.l, self.m, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))

    def _column(self, order: int) -> int:
        return self._orders.index(order) if self._orders else order % self._columns

    def _legendre(self, l: Array, m: Array) -> Array:
        """Y_lm at φ = 0, indexed [l, m, θ]. A negative m counts from the end."""
        l_max, m_max = int(l.max()), int(np.abs(m).max())
        for (has_l, has_m), table in self._tables.items():
            if has_l >= l_max and has_m >= m_max:
                return table
        table = sph_legendre_p_all(l_max, m_max, np.arccos(self._cosines))[0]
        self._tables = {(l_max, m_max): table}
        return np.asarray(table)
