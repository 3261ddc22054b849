"""Radial cells times spherical harmonics, for a central potential."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from tdsez_fem.arrays import Array
from tdsez_fem.errors import whole_number

from .coordinates import SPHERICAL, R, Side
from .faces import PlaneFace
from .product import ProductMesh, box, product_mesh


class Sphere(PlaneFace):
    """Where the radial axis ends."""

    def closes(self, axis: int, side: Side) -> bool:
        """The outer sphere lies at both ends of x, y and z."""
        return self.side is Side.HIGH


@dataclass(frozen=True, eq=False, repr=False)
class RadialMesh(ProductMesh):
    """Concentric shells, with a range of spherical harmonics on each. Made by `radial`."""

    l_max: int
    m_max: int

    @cached_property
    def frame(self) -> ProductMesh:
        """The cube about the sphere, with the radial breakpoints on both sides of each axis."""
        (r,) = self.axes
        return box(*[np.union1d(-r, r) + 0.0] * 3)

    @property
    def has_partial_waves(self) -> bool:
        return True

    def coordinate_along(self, axis: int) -> int:
        return 0

    def from_frame(self, coordinates: Sequence[Array]) -> Sequence[Array]:
        x, y, z = coordinates
        return [np.sqrt(x**2 + y**2 + z**2)]

    def ends(self, axis: int) -> tuple[PlaneFace, PlaneFace]:
        return Sphere(self, axis, Side.LOW), Sphere(self, axis, Side.HIGH)

    def graded_towards(self, places: Array, shares: Array) -> "RadialMesh":
        graded = super().graded_towards(places, shares)
        return replace(self, axes=graded.axes, interfaces=graded.interfaces)

    def as_unstructured(self) -> NoReturn:
        raise ValueError(
            "a radial mesh has no cells in its angles, so it can neither be written for Gmsh nor "
            "take a UFL term; use meshes.box, meshes.cylinder or meshes.sphere"
        )

    def __repr__(self) -> str:
        ((lo, hi),) = self.bounds
        waves = f"l up to {self.l_max}"
        if self.m_max < self.l_max:
            waves += f" and |m| up to {self.m_max}"
        return f"{self.cell_count} radial cells on [{lo:g}, {hi:g}] bohr, with {waves}"


def radial(
    r: ArrayLike,
    *,
    l_max: int,
    m_max: int | None = None,
    interfaces: Mapping[str, Sequence[float]] | Sequence[float] | None = None,
) -> RadialMesh:
    """A ball, on which ψ = Σ u_lm(r) Y_lm(θ, φ)/r. The potential and the mass depend on `r` alone.

    Args:
        r: Breakpoints from 0, or for a hollow ball from its inner radius.
        l_max: The highest l.
        m_max: The highest |m|; by default `l_max`. A run keeps only the m that it can reach in any
            case, so this saves only the room that wavefunctions take.
        interfaces: The radii at which the potential or the mass jumps.
    """
    l_max = whole_number("l_max", l_max, least=0)
    m_max = l_max if m_max is None else min(whole_number("m_max", m_max, least=0), l_max)
    if not isinstance(interfaces, Mapping | None):
        interfaces = {R.name: interfaces}
    line = product_mesh(SPHERICAL, [r], interfaces)
    return RadialMesh(line.axes, line.interfaces, SPHERICAL, l_max, m_max)
