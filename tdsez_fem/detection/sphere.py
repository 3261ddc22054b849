"""The surface on a radial mesh. A sample's indices are [1, value or slope, partial wave].

Where the exterior has a charge, its incoming Coulomb waves stand for the plane waves.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..model.system import System
from ..spaces.harmonics import Waves
from ..spaces.radial import RadialSpace
from . import probes
from .coulomb import coulomb_waves
from .directions import Grid, SphereGrid
from .exterior import Exterior, Face
from .surface import Gauges, Surface

if TYPE_CHECKING:
    from ..operators.basis import Basis

_VALUES_AT_ONCE = 1_000_000
_OUT_OF_REACH = 1e-10  # of the greatest F_l: a smaller one lies under the centrifugal barrier


@dataclass(frozen=True)
class Sphere(Surface):
    radius: float
    l_max: int
    orders: tuple[int, ...] | None
    """The only m that occur, if the field is along z. None for all."""
    faces = (Face(0, 1),)

    @property
    def dimension(self) -> int:
        return 3

    @cached_property
    def waves(self) -> tuple[Array, Array]:
        """The l and the m of each."""
        grid = SphereGrid(self.l_max, self.orders)
        return grid.l, grid.m

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, 2, len(self.waves[0])

    def reader(self, system: System, basis: "Basis", k: float) -> "SphereReader":
        return SphereReader(self, system, basis)

    def taken_from(self, other: "Sphere", samples: Array) -> Array:
        """Samples of a sphere with other waves, in these."""
        return _in_waves(samples, other.waves, self.waves)

    def shift(self, samples: Array, A: Array) -> None:
        at_once = max(_VALUES_AT_ONCE // self.own_grid.directions.size, 1)
        for first in range(0, len(samples), at_once):
            some = samples[first : first + at_once]
            each = np.broadcast_to(-A, (len(some), 3))
            some[...] = self.gauged(some, self.waves, each, each)

    def gauged(
        self, samples: Array, waves: tuple[Array, Array], of_wave: Array, of_slope: Array
    ) -> Array:
        """exp(−i of_wave·r) times the value, and times the slope + i of_slope·n value.

        The samples come in any waves, and each has its own two vectors [sample, axis].
        """
        if not (of_wave.any() or of_slope.any()):
            return _in_waves(samples, waves, self.waves)
        grid = self.own_grid
        values = grid.values(samples[:, 0], *waves)  # [sample, value or slope, θ, φ]
        values[:, 1] += 1j * np.inner(of_slope, grid.directions) * values[:, 0]
        if of_wave.any():
            values *= np.exp(-1j * self.radius * np.inner(of_wave, grid.directions))[:, None]
        return grid.coefficients(values, *self.waves)[:, None]

    @cached_property
    def own_grid(self) -> SphereGrid:
        return SphereGrid(self.l_max, self.orders)

    def grid(self, degree: int) -> Grid:
        return SphereGrid(degree + min(map(abs, self.orders or [0])), self.orders)

    def integrals(
        self, sizes: Array, samples: Iterable[Array], exterior: Exterior, grid: Grid
    ) -> Iterator[Array]:
        """Its w is √(2/π) Σ (−i)^l exp(iσ_l) Y_lm(k̂) Y_lm*(r̂) F_l(kr)/kr."""
        assert isinstance(grid, SphereGrid)
        (l, m), R = self.waves, self.radius
        waves = coulomb_waves(self.l_max, -exterior.charge * exterior.mass / sizes, R * sizes)
        for n, (k, own) in enumerate(zip(sizes, samples, strict=True)):
            F, slope = waves.regular[n], waves.regular_slope[n]
            size = np.hypot(F, slope)
            highest = max(np.flatnonzero(size >= _OUT_OF_REACH * size.max())[-1], l[0])
            count = np.searchsorted(l, highest, side="right")
            factors = np.sqrt(2 / np.pi) * waves.phases[n] * [R * slope - F / k, -R * F / k]
            of_value, of_slope = factors[:, l[:count]]
            by_wave = of_value * own[:, 0, 0, :count] + of_slope * own[:, 0, 1, :count]
            yield grid.values(by_wave, l[:count], m[:count])


def sphere_for(basis: "Basis", radius: float, A: Array, push: float) -> Sphere:
    """The fewest waves that hold a run's states on a sphere, in the Volkov waves' gauge.

    Args:
        A: The field's vector potential, as [time, axis].
        push: The greatest momentum by which a state is shifted on its way into that gauge.
    """
    l, m = _occupied(basis)[1]
    # The shift reaches a little beyond l + push R, but only from the last waves, which are faint.
    l_max = int(l.max() + 1 + push * radius + 3 * (push * radius) ** (1 / 3) + 1)
    return Sphere(radius, l_max, None if A[:, :2].any() else tuple(np.unique(m).tolist()))


class SphereReader:
    def __init__(self, surface: Sphere, system: System, basis: "Basis") -> None:
        assert isinstance(basis.space, RadialSpace)
        self._surface, self._basis, R = surface, basis, surface.radius
        u, slope = probes.value_and_slope(system, basis.space.axis, surface.faces[0], R)
        probe = np.array([u / R, slope / R - u / R**2]) @ basis.stored_factors[0]  # ψ = u/r
        self.probes = probe[None]
        self._touched = np.flatnonzero(probe.any(axis=0))
        self._probe = probe[:, self._touched]
        self._to_waves, self._waves = _occupied(basis, surface.orders)

    def cut(self, vectors: Array) -> list[Array]:
        return [self._probe @ self._basis.as_blocks(vectors)[:, self._touched]]

    def samples(self, cuts: list[Array], gauges: Gauges) -> Array:
        (cut,) = cuts
        samples = (self._to_waves @ cut.reshape(2 * len(cut), -1).T).T.reshape(len(cut), 1, 2, -1)
        lacking, both = gauges.of_field - gauges.of_state, gauges.of_field + gauges.of_state
        return self._surface.gauged(samples, self._waves, lacking, both)


def _occupied(
    basis: "Basis", orders: tuple[int, ...] | None = None
) -> tuple[sparse.csr_array, tuple[Array, Array]]:
    """The matrix from a sector's waves to the complex harmonics in them, with their l and m."""
    assert isinstance(basis.space, RadialSpace)
    matrix, waves = sparse.csr_array(basis.stored_factors[1]), basis.space.waves
    kept = np.flatnonzero((np.diff(matrix.indptr) > 0) & np.isin(waves.m, orders or waves.m))
    return matrix[kept], (waves.l[kept], waves.m[kept])


def _in_waves(samples: Array, given: tuple[Array, Array], wanted: tuple[Array, Array]) -> Array:
    """Those that both have are taken over, and the others are zero."""
    l_max = int(max(given[0].max(), wanted[0].max()))
    ours, theirs = (Waves(l_max, l_max).place(*waves) for waves in (given, wanted))
    _, source, target = np.intersect1d(ours, theirs, return_indices=True)
    result = np.zeros((*samples.shape[:-1], len(wanted[0])), complex)
    result[..., target] = samples[..., source]
    return result
