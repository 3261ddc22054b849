"""A spectrum is made of parts: one, or on a line one for each side."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...detection.directions import Grid
from .table import Table


class Part(NamedTuple):
    """Electrons of one mass, whose energy has one zero."""

    table: Table
    grid: Grid
    """It names the table's harmonics, and perhaps more."""
    mass: float
    side: int
    """On a line, the only sign of k that it holds. Otherwise 0."""


def total(parts: Sequence[Part]) -> float:
    return float(sum(part.table.probabilities[1].sum() for part in parts))


def by_energy(parts: Sequence[Part]) -> tuple[Array, Array]:
    """Energies that cover a spectrum, in rising order, and the probability that each stands for."""
    energies = np.concatenate([p.table.probabilities[0] ** 2 / (2 * p.mass) for p in parts])
    shares = np.concatenate([p.table.probabilities[1].sum(axis=1) for p in parts])
    order = np.argsort(energies)
    return energies[order], shares[order]


def mean_energy(parts: Sequence[Part]) -> float:
    energies, shares = by_energy(parts)
    return float(energies @ shares / (shares.sum() or 1))
