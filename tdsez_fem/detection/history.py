"""The integral of a surface's samples s over the time, kept open for any momentum.

Over a *panel* of steps, exp(iΦ) is a polynomial through its values at a few of those steps, the
nodes, for all of a detector's momenta at once. With those nodes' Lagrange polynomials L,

    Σ_step dt exp(iΦ) s = Σ_node exp(iΦ_node) Σ_step dt L_node s.

So only the inner sums are kept. Every step counts in them, and nothing is aliased: s itself may be
as rough as it likes. How many there are depends on the momenta and the duration, and not on dt.
"""

from collections.abc import Collection, Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import bernoulli

from ..arrays import Array
from .volkov import FreeMotion

_NODES = 48
_LENGTHS = np.rint(_NODES * 2 ** (np.arange(16) / 2)).astype(int).tolist()  # that a panel may have
_TOLERANCE = 1e-9  # of exp(iΦ)
END_POINTS = 6
"""The last whole steps, whose weights make the rule accurate up to its end."""


class Panel(NamedTuple):
    first: int
    length: int
    frequency: float
    """The middle one of exp(iΦ). With that taken out, a polynomial follows it twice as far."""

    @property
    def nodes(self) -> Array:
        return self.first + _lagrange(self.length)[0]

    def weights(self, steps: Array, elapsed: Array) -> Array:
        """The matrix that interpolates exp(iΦ) to some of its steps, as [step, node]."""
        at_steps, at_nodes = (
            np.exp(1j * self.frequency * (elapsed[n] - elapsed[self.first]))
            for n in (steps, self.nodes)
        )
        return np.asarray(
            at_steps[:, None] * _lagrange(self.length)[1][steps - self.first] / at_nodes
        )


class History:
    """The sums for the whole steps from `first` to `last`, and for momenta up to `k`."""

    def __init__(
        self, motion: FreeMotion, masses: Collection[float], k: float, first: int, last: int
    ) -> None:
        self._elapsed = motion.elapsed
        self._panels = list(_panels(motion, masses, k, first, last))
        self._firsts = np.array([panel.first for panel in self._panels])
        self.steps = np.concatenate([np.zeros(0, int), *(p.nodes for p in self._panels)])
        self._sums: list[Array] = []

    def add(self, steps: Array, samples: Array) -> None:
        """Samples of consecutive steps, each already times its dt."""
        numbers = np.searchsorted(self._firsts, steps, side="right") - 1
        for number in np.unique(numbers).tolist():
            own = numbers == number
            weights = self._panels[number].weights(steps[own], self._elapsed)
            sums = np.tensordot(weights.T, samples if own.all() else samples[own], 1)
            if number == len(self._sums):
                self._sums.append(sums)
            else:
                self._sums[number] += sums

    def parts(self) -> list[tuple[Array, Array]]:
        """For each panel that has begun, its nodes and their sums."""
        return [(p.nodes, sums) for p, sums in zip(self._panels, self._sums, strict=False)]


def end_weights(places: Array, end: float) -> Array:
    """What turns a plain sum over whole steps into the integral up to an end, by Gregory's rule.

    Everything is in steps, from the last whole one. The weights at some `places` make

        ∫ f = Σ f + Σ weight f(place)

    exact in its upper limit for polynomials. By Euler and Maclaurin, the sum of t^n up to 0
    exceeds the integral by the Bernoulli number B_(n+1)/(n + 1), with B_1 = +½.
    """
    n = np.arange(len(places))
    excess = bernoulli(len(places))[1:] * (-1.0) ** (n + 1)
    return np.linalg.solve(places ** n[:, None], (end ** (n + 1) - excess) / (n + 1))


def _panels(
    motion: FreeMotion, masses: Collection[float], k: float, first: int, last: int
) -> Iterator[Panel]:
    """Each is as long as can be. At a kink in the field, it shrinks until all steps are nodes."""
    momenta, rung = _trial_momenta(motion.A.any(axis=0), k), len(_LENGTHS) - 1
    while first <= last:
        length = min(_LENGTHS[rung], last + 1 - first)
        stretch = motion.at(slice(first, first + length))
        phases = np.hstack([stretch.phases(momenta, mass) for mass in set(masses)])
        phases, elapsed = phases - phases[0], stretch.elapsed - stretch.elapsed[0]
        rates = phases[-1] / (elapsed[-1] or 1)
        frequency = (rates.min() + rates.max()) / 2
        if length > _NODES and not _is_followed(phases - frequency * elapsed[:, None]):
            rung -= 1
            continue
        yield Panel(first, length, frequency)
        first, rung = first + length, min(rung + 1, len(_LENGTHS) - 1)


def _is_followed(phases: Array) -> bool:
    """Whether exp(i phases), indexed [step, momentum], is a polynomial through the nodes."""
    if np.abs(phases[-1]).max() > 2 * _NODES:
        return False
    (nodes, L), waves = _lagrange(len(phases)), np.exp(1j * phases)
    return bool(np.abs((L @ waves[nodes].view(float)).view(complex) - waves).max() < _TOLERANCE)


def _trial_momenta(driven: Array, k: float) -> Array:
    """The rim of a ball of momenta, along the driven axes and between them, and some within."""
    driven = driven if driven.any() else np.arange(len(driven)) == 0
    corners = np.array(
        [c for c in product(*([-1, 0, 1] if on else [0] for on in driven)) if any(c)]
    )
    directions = corners / np.linalg.norm(corners, axis=1, keepdims=True)
    return np.vstack([k * directions, 0.4 * k * directions, 0 * directions[:1]])


@lru_cache(maxsize=8)
def _lagrange(length: int) -> tuple[Array, Array]:
    """The steps nearest to Chebyshev's nodes, and their Lagrange polynomials as [step, node]."""
    if length <= _NODES:
        return np.arange(length), np.eye(length)
    order = np.arange(_NODES)
    ideal = np.rint((length - 1) * np.sin(np.pi / 2 * order / (_NODES - 1)) ** 2).astype(int)
    nodes = np.clip(ideal, order, length - _NODES + order)  # at the ends, each takes the next step

    # The barycentric formula.
    gaps = (np.arange(length)[:, None] - nodes) * (4 / length)
    gaps[nodes, order] = 1
    terms = 1 / (gaps * gaps[nodes].prod(axis=1))
    terms[nodes] = np.eye(_NODES)
    return nodes, terms / terms.sum(axis=1, keepdims=True)
