"""Splits H into Λ, which is a sum over the axes and is diagonalised on each, and the rest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...linalg import slabs
from ...model.system import System
from ...spaces.product import ProductSpace
from ..ceiling import tallest_wall
from .axis import Modes, lines_of
from .gauss import SampledTerm
from .samples import Grid, Samples


class Separation(NamedTuple):
    grid: Grid
    V: Samples
    mu: Samples
    modes: list[Modes]
    rest: list[SampledTerm]
    least_potential: float
    inverse_masses: tuple[float, float]
    """The least and the greatest."""
    leftover: float
    """The range of the potential's part of the rest."""


def separate(system: System, space: ProductSpace) -> Separation:
    grid = Grid(lines := lines_of(space, system.gauss_points))
    V, mu = grid.sample(system.V), grid.sample(system.inverse_mass)
    effective = V
    if system.azimuthal:
        effective = grid.sample(lambda r: system.V(r) + system.centrifugal(r))
    effective = _capped(effective, tallest_wall(system, grid.extremes(mu)[1]), grid)
    potentials, leftover = grid.split(effective)
    rest, modes = [SampledTerm(leftover)], []
    for d, line in enumerate(lines):
        profile, remainder = grid.split_along(mu, d)
        symmetric = d in effective.even & mu.even
        modes.append(Modes.solve(line, profile, potentials[d], symmetric=symmetric))
        rest.append(SampledTerm(remainder, d, d, 0.5))

    least, most = grid.extremes(mu)
    terms = [term for term in rest if not term.f.is_zero]
    spread = float(np.ptp(grid.extremes(leftover)))
    return Separation(grid, V, mu, modes, terms, grid.extremes(V)[0], (least, most), spread)


def outer_sum(energies: Sequence[Array]) -> Array:
    """This rank's slab of λ_i + λ_j + λ_k."""
    first, *others = np.ix_(energies[0][slabs.share(len(energies[0]))], *energies[1:])
    return sum(others, first)


def _capped(V: Samples, height: float, grid: Grid) -> Samples:
    """V up to a height above its least value."""
    if V.dense is None:
        return replace(V, lines=[np.minimum(line, line.min() + height) for line in V.lines])
    least, most = grid.extremes(V)
    return V if most < least + height else replace(V, dense=np.minimum(V.dense, least + height))
