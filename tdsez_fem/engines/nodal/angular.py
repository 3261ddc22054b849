"""The angular factors of an operator's terms between partial waves.

With ψ = u(r) Y/r, and U_a the part of n_a = x_a/r that raises l,

    r ∂ψ/∂x_a = (N_a u′ + K_a u/r) Y,    N_a = U_a + U_a†,    K_a = U_a† l − U_a (l + 1).

So a term ∫ f (∂φ)* (∂ψ) with a central f is a sum of up to four products of a matrix between waves
and a radial integral. Each coordinate in f adds a factor r N_a. Summed over a, the terms of the
kinetic energy come to ½ ∫ μ [(w′ − w/r)* (u′ − u/r) + l (l + 1) w* u/r²], so the centrifugal
term needs no formula of its own.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model.coefficient import PointFunction
from ...operators.terms import Coordinate, Term, TimesCoordinates, one
from ...spaces.harmonics import Waves
from .matrices import without_rounding

_BEYOND = 2  # the most by which l strays from both ends, within a term's chain of four factors


class RadialIntegral(NamedTuple):
    """∫ f r^power w* u dr, with w or u differentiated as asked."""

    f: PointFunction
    power: int
    on_phi: bool
    on_psi: bool


class AngularAlgebra:
    """It multiplies in a wider set of waves, so that no product is cut off halfway."""

    def __init__(self, waves: Waves) -> None:
        self._wider = waves.widened(_BEYOND)
        self._embedding = self._wider.from_other(waves)
        self._N, self._K = cache(self._make_N), cache(self._make_K)

    def separate(self, terms: Iterable[Term]) -> dict[RadialIntegral, sparse.csr_array]:
        """The matrix between waves that goes with each radial integral of some terms."""
        parts = defaultdict(list)
        for term in terms:
            f, axes = _central_part(term.f)
            for psi_slope, psi_power, right in self._gradient(term.on_psi):
                for axis in axes:
                    right = self._N(axis) @ right
                for phi_slope, phi_power, left in self._gradient(term.on_phi):
                    power = len(axes) + phi_power + psi_power
                    integral = RadialIntegral(f, power, phi_slope, psi_slope)
                    parts[integral].append(term.weight * (left.conj().T @ right))
        return {
            integral: without_rounding(sum(each[1:], each[0]), max(_largest(A) for A in each))
            for integral, each in parts.items()
        }

    def leads_out(self, axis: int) -> sparse.csr_array:
        """The part of N_a that takes each wave to those that the basis lacks."""
        N, E = self._N(axis), self._embedding
        return sparse.csr_array(N @ E - E @ (E.T @ N @ E))

    def _gradient(self, axis: int | None) -> list[tuple[bool, int, sparse.csr_array]]:
        """For each part of ∂_a: whether it takes u′, its power of r, and its matrix."""
        if axis is None:
            return [(False, 0, self._embedding)]
        N, K = self._N(axis), self._K(axis)
        return [(True, 0, N @ self._embedding), (False, -1, K @ self._embedding)]

    def _make_N(self, axis: int) -> sparse.csr_array:
        U = self._wider.raising(axis)
        return sparse.csr_array(U + U.conj().T)

    def _make_K(self, axis: int) -> sparse.csr_array:
        U, l = self._wider.raising(axis), self._wider.l
        return sparse.csr_array(U.conj().T * l - U * (l + 1))


def _central_part(f: PointFunction) -> tuple[PointFunction, tuple[int, ...]]:
    """A function of r, and the axes of the coordinates that multiply it."""
    if isinstance(f, Coordinate):
        return one, (f.axis,)
    return (f.f, f.axes) if isinstance(f, TimesCoordinates) else (f, ())


def _largest(matrix: sparse.csr_array) -> float:
    return float(np.abs(matrix.data).max(initial=0))
