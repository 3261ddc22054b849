"""A surface of flat faces: two points, a square, a cube, or a closed cylinder.

Along a face, a wave exp(−ikx) is a polynomial through its values at some Chebyshev nodes. So a
sample need hold only the integrals of the value and the slope with those nodes' Lagrange
polynomials. Its indices are [face, value or slope, node, node].
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..arrays import Array
from ..linalg import chebyshev, slabs
from ..model.system import System
from ..spaces.product import ProductSpace
from . import probes
from .directions import BothWays, CircleGrid, Grid, SphereGrid
from .exterior import Exterior, Face
from .surface import Gauges, Surface

if TYPE_CHECKING:
    from ..operators.basis import Basis

_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Faces(Surface):
    radius: float
    faces: tuple[Face, ...]
    axes: int
    """How many the mesh has."""
    nodes: int
    """Along each axis of a face."""
    azimuthal: int | None = None
    """On a cylinder, whose axes are ρ and z."""

    @property
    def dimension(self) -> int:
        return self.axes if self.azimuthal is None else 3

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.faces), 2, *[self.nodes] * (self.axes - 1)

    def span(self, axis: int) -> tuple[float, float]:
        return (0.0 if self._is_rho(axis) else -self.radius), self.radius

    def across(self, axis: int) -> list[int]:
        """The axes that lie within a face of this one."""
        return [d for d in range(self.axes) if d != axis]

    def reader(self, system: System, basis: "Basis", k: float) -> "FacesReader":
        return FacesReader(self, system, basis, k)

    def shift(self, samples: Array, A: Array) -> None:
        for own, (axis, sign) in zip(samples.swapaxes(0, 1), self.faces, strict=True):
            own[:, 1] -= 1j * A[axis] * own[:, 0]
            waves = (np.exp(1j * A[d] * self._nodes(d)) for d in self.across(axis))
            own *= reduce(np.multiply.outer, waves, np.exp(1j * A[axis] * sign * self.radius))

    def grid(self, degree: int) -> Grid:
        if self.azimuthal is not None:
            return SphereGrid(degree + abs(self.azimuthal), (self.azimuthal,))
        if self.axes == 1:
            return BothWays()
        return CircleGrid(degree) if self.axes == 2 else SphereGrid(degree)

    def integrals(
        self, sizes: Array, samples: Iterable[Array], exterior: Exterior, grid: Grid
    ) -> Iterator[Array]:
        directions = grid.directions.reshape(-1, self.dimension)
        if self.azimuthal is not None:
            directions = directions[:, [0, 2]]
        for size, own in zip(sizes, samples, strict=True):
            yield self.at(own, size * directions).reshape(-1, *grid.directions.shape[:-1])

    def at(self, samples: Array, momenta: Array) -> Array:
        """`integrals` at any momenta [momentum, axis], as [sample, momentum]."""
        factor = (2 * np.pi) ** (-self.dimension / 2)
        if self.axes == 3:
            return factor * self._plane_by_plane(samples, momenta)
        along = [self._wave(d, k, self._nodes(d)) for d, k in enumerate(momenta.T)]
        kernel = self._kernel(self.faces, momenta, along)
        return factor * (samples.reshape(len(samples), -1) @ kernel.T)

    def _kernel(self, faces: tuple[Face, ...], momenta: Array, along: list[Array]) -> Array:
        """What multiplies each entry of a sample in one or two axes, as [momentum, entry].

        Args:
            along: For each axis, its waves at its nodes.
        """
        parts = []
        for face in faces:
            normal = self._normal_factors(face, momenta[:, face.axis])
            if self.axes > 1:
                normal = normal[:, :, None] * along[1 - face.axis][:, None, :]
            parts.append(normal.reshape(len(momenta), -1))
        return np.hstack(parts)

    def _plane_by_plane(self, samples: Array, momenta: Array) -> Array:
        """In a cube. Momenta of one k_z share the sums along z, which leave a square's problem."""
        count, n, nodes = len(samples), self.nodes, self._nodes(0)
        levels, planes = np.unique(momenta[:, 2], return_inverse=True)
        members = np.split(np.argsort(planes, kind="stable"), np.cumsum(np.bincount(planes))[:-1])
        sides, lids = samples[:, :4].reshape(-1, n), samples[:, 4:].reshape(count, 4, -1)
        result = np.empty((count, len(momenta)), complex)
        at_once = max(_ENTRIES_AT_ONCE // (count * n * n), 1)
        for first in range(0, len(levels), at_once):
            k_z = levels[first : first + at_once]
            on_sides = (self._wave(2, k_z, nodes) @ sides.T).reshape(len(k_z), count, -1)
            of_lids = np.hstack([self._normal_factors(face, k_z) for face in self.faces[4:]])
            on_lids = (of_lids @ lids).reshape(count, len(k_z), n, n)
            for plane, own in enumerate(members[first : first + at_once]):
                k = momenta[own, :2]
                x, y = self._wave(0, k[:, 0], nodes), self._wave(1, k[:, 1], nodes)
                result[:, own] = np.einsum("sxk,kx->sk", on_lids[:, plane] @ y.T, x)
                result[:, own] += on_sides[plane] @ self._kernel(self.faces[:4], k, [x, y]).T
        return result

    def _normal_factors(self, face: Face, k: Array) -> Array:
        """∂w/∂n and −w n on a face, which multiply the value and the slope: [momentum, 2]."""
        w = self._wave(face.axis, k, np.array([face.sign * self.radius]))[:, 0]
        if not self._is_rho(face.axis):
            return face.sign * np.column_stack([-1j * k * w, -w])
        assert self.azimuthal is not None
        slope = (-1j) ** self.azimuthal * k * special.jvp(self.azimuthal, k * self.radius)
        return 2 * np.pi * self.radius * np.column_stack([slope, -w])

    def _wave(self, axis: int, k: Array, x: Array) -> Array:
        """One axis's factor of exp(−ik·r), as [momentum, place]. For ρ, its mean over the angle."""
        if self.azimuthal is not None and self._is_rho(axis):
            return np.asarray((-1j) ** self.azimuthal * special.jv(self.azimuthal, np.outer(k, x)))
        if len(x) == 1:
            return np.exp(-1j * np.outer(k, x))
        half = np.exp(-1j * np.outer(k, x[: (len(x) + 1) // 2]))  # the nodes lie in pairs ±x
        return np.hstack([half, half[:, : len(x) // 2][:, ::-1].conj()])

    def _nodes(self, axis: int) -> Array:
        return chebyshev.nodes(*self.span(axis), self.nodes)

    def _is_rho(self, axis: int) -> bool:
        return self.azimuthal is not None and axis == 0


class FacesReader:
    def __init__(self, surface: Faces, system: System, basis: "Basis", k: float) -> None:
        self._surface, self._basis = surface, basis
        self._signs, self._probes, self._along = [], [], []
        pairs = zip(ProductSpace.of(system).axes, basis.stored_factors, strict=True)
        for d, (axis, to_stored) in enumerate(pairs):
            faces = [face for face in surface.faces if face.axis == d]
            rows = [probes.value_and_slope(system, axis, face, surface.radius) for face in faces]
            probe = np.vstack(rows) @ to_stored
            self.probes = probe.reshape(len(faces), 2, probe.shape[1])
            touched = np.flatnonzero(probe.any(axis=0))  # of nodal values, only the nearest
            self._signs.append(np.array([face.sign for face in faces]))
            self._probes.append((touched, np.ascontiguousarray(probe[:, touched])))
            if surface.axes > 1:
                x, weights = probes.rule_for_waves(axis, *surface.span(d), k)
                to_nodes = chebyshev.interpolation(*surface.span(d), surface.nodes, x).T * weights
                to_points = axis.design(x) @ to_stored
                self._along.append((x, to_points, to_nodes, to_nodes @ to_points))

    def cut(self, vectors: Array) -> list[Array]:
        """For each axis, [state, face, value or slope, the other axes' indices]."""
        blocks, cuts = self._basis.as_blocks(vectors), []
        for index, (touched, probe) in enumerate(self._probes, start=1):
            near = blocks if len(touched) == blocks.shape[index] else blocks.take(touched, index)
            cut = np.moveaxis(slabs.along_local(probe, near, index), index, 1)
            cuts.append(cut.reshape(len(cut), len(probe) // 2, 2, *cut.shape[2:]))
        return cuts

    def samples(self, cuts: list[Array], gauges: Gauges) -> Array:
        lacking, parts = gauges.of_field - gauges.of_state, []  # u is exp(−i lacking·r) times ours
        for axis, block in enumerate(cuts):
            for index, d in enumerate(self._surface.across(axis), start=3):
                block = self._integrate(block, index, d, lacking[:, d])
            padding = (...,) + (None,) * (block.ndim - 3)
            both = (gauges.of_field + gauges.of_state)[:, axis, None][padding]
            value, slope = block[:, :, 0], block[:, :, 1]
            places = self._surface.radius * self._signs[axis]
            wave = np.exp(-1j * np.outer(lacking[:, axis], places))[padding]
            parts.append(np.stack([wave * value, wave * (slope + 1j * both * value)], axis=2))
        return np.concatenate(parts, axis=1)

    def _integrate(self, block: Array, index: int, axis: int, lacking: Array) -> Array:
        """∫ exp(−i lacking x) ψ L_node dx along one axis, which is one index of the block."""
        x, to_points, to_nodes, at_once = self._along[axis]
        if not lacking.any():
            return slabs.along_local(at_once, block, index)
        at_points = slabs.along_local(to_points, block, index)
        others = tuple(n for n in range(1, block.ndim) if n != index)
        at_points *= np.expand_dims(np.exp(-1j * np.outer(lacking, x)), others)
        return slabs.along_local(to_nodes, at_points, index)
