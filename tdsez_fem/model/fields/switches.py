"""The times at which an expression for a field switches from one formula to another."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ..expressions.expression import Expression

_SAMPLES = 20_000
_HALVINGS = 50


def switches(expression: Expression, start: float, end: float) -> Array:
    """Where the two sides of one of its comparisons cross, however briefly."""
    roots = [_roots(g, np.linspace(start, end, _SAMPLES)) for g in expression.comparisons("t")]
    return np.concatenate([[], *roots])


def _roots(g: Callable[[Array], Array], t: Array) -> Array:
    # Both roots of such a g as |t − 2| − 0.001 may lie between two samples, about a least |g|.
    size = np.abs(g(t))
    dips = np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))
    a, b, sign = t[dips], t[dips + 2], np.sign(g(t[dips]))
    for _ in range(_HALVINGS if len(dips) else 0):
        left, right = 0.55 * a + 0.45 * b, 0.45 * a + 0.55 * b
        falls = sign * g(left) > sign * g(right)
        a, b = np.where(falls, left, a), np.where(falls, b, right)

    t = np.union1d(t, a)
    positive = g(t) > 0
    changes = np.flatnonzero(positive[1:] != positive[:-1])
    a, b = t[changes], t[changes + 1]
    for _ in range(_HALVINGS if len(changes) else 0):
        middle = (a + b) / 2
        later = (g(middle) > 0) == positive[changes]
        a, b = np.where(later, middle, a), np.where(later, b, middle)
    return a
