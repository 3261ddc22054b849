"""Coefficients on the grid of Gauss points: whether they are a sum over the axes, or even."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...linalg import slabs
from ...linalg.parity_blocks import is_even
from ...model.coefficient import PointFunction, Points
from ...runtime import parallel
from .axis import Line

_POINTS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Samples:
    """f = constant + Σ lines[d](x_d) if `dense` is None, and otherwise f = dense.

    `dense` is indexed [y, x, z], since the ranks share y. Along an even axis it has the left half.
    """

    constant: float
    lines: list[Array]
    dense: Array | None = None
    even: frozenset[int] = frozenset()
    """The axes about whose middle f is known to be even."""

    @property
    def is_zero(self) -> bool:
        return self.dense is None and not self.constant and not any(map(np.any, self.lines))

    def unfolding(self, axis: int, length: int) -> Any:
        """The sparse matrix from `dense` to all the points of an axis."""
        places = np.arange(length)
        held = np.minimum(places, places[::-1]) if axis in self.even else places
        return sparse.csr_array((np.ones(length), (places, held)))


class Grid:
    """The product of the axes' Gauss points. It is visited a few planes at a time."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self._weights = [line.weights for line in lines]
        self._mirrored = [d for d, line in enumerate(lines) if line.mirrored]
        self._lines = [line.points for line in lines]

    def sample(self, f: PointFunction) -> Samples:
        """Sample f, with its lines through a point where it is small.

        They are then all of f if any sum over the axes is, and no huge value rounds the rest away.
        """
        with parallel.agreed():
            coarse = [x[:: 1 + len(x) // 24] for x in self._lines]
            trial = _values(f, coarse)
            anchor = np.unravel_index(np.abs(trial).argmin(), trial.shape)
            through = [x[i : i + 1] for x, i in zip(coarse, anchor, strict=True)]
            constant = float(trial[anchor])
            lines = [
                _values(f, [*through[:d], x, *through[d + 1 :]]).ravel() - constant
                for d, x in enumerate(self._lines)
            ]
            even = {d for d in self._mirrored if is_even(lines[d] + constant)}
            additive = self._survey(f, constant, lines, even)
        verdicts = parallel.collect((additive, even))
        even = even.intersection(*(theirs for _, theirs in verdicts))
        if not all(theirs for theirs, _ in verdicts):
            return replace(self.dense(f, frozenset(even)), constant=constant, lines=lines)
        for d in even:  # to the last bit, which taking away the constant has magnified
            lines[d] = (lines[d] + lines[d][::-1]) / 2
        return Samples(constant, lines, None, frozenset(even))

    def dense(self, f: PointFunction, even: frozenset[int] = frozenset()) -> Samples:
        y, x, *z = points = self._held(self._lines, even)
        values = np.empty([len(axis) for axis in points])
        with parallel.agreed():
            for part in _batches(values.shape):
                values[part] = f(_planes(y[part], x, *z))
        return Samples(0.0, [np.zeros_like(x) for x in self._lines], values, even)

    def integrate(self, f: PointFunction, matrices: Sequence[Any]) -> tuple[Array, float]:
        """f with a matrix applied to each axis's Gauss points, and the integral of |f|²."""
        (y, x, *z), (wy, *weights) = (self._held(a, ()) for a in (self._lines, self._weights))
        planes = np.empty((len(y), *(m.shape[0] for m in (matrices[0], *matrices[2:]))), complex)
        norm = np.zeros(())
        with parallel.agreed():
            for part in _batches([len(axis) for axis in (y, x, *z)]):
                points = _planes(y[part], x, *z)
                values = np.broadcast_to(f(points), points.shape)
                squares = np.abs(values) ** 2
                for w in (*weights[::-1], wy[part]):
                    squares = squares @ w
                norm += squares
                for d, matrix in enumerate((matrices[0], *matrices[2:]), 1):
                    values = slabs.along_local(matrix, values, d)
                planes[part] = values
        planes = slabs.along_local(matrices[1], slabs.to_columns(planes, len(self._lines[1])), 0)
        return np.ascontiguousarray(planes.swapaxes(0, 1)), float(parallel.total(norm))

    def spread(self, lines: Sequence[Array], like: Samples) -> tuple[Array, ...]:
        """An array for each axis, cut and shaped to broadcast against some dense samples."""
        y, x, *z = np.ix_(*self._held(lines, like.even))
        return x, y, *z

    def coordinate(self, axis: int) -> Samples:
        """x, y or z."""
        lines = [x if d == axis else np.zeros_like(x) for d, x in enumerate(self._lines)]
        return Samples(0.0, lines, even=frozenset(self._mirrored) - {axis})

    def profile(self, f: Samples, axis: int) -> Array:
        """The mean of f over the other axes."""
        shares = [weights / weights.sum() for weights in self._weights]
        others = [d for d in range(len(shares)) if d != axis]
        if f.dense is None:
            return f.constant + f.lines[axis] + sum(shares[d] @ f.lines[d] for d in others)
        mean, held = f.dense, self._held(shares, f.even)
        for place, d in reversed(list(enumerate([1, 0, 2][: len(shares)]))):
            if d != axis:
                mean = slabs.along_local(held[place][None] * (1 + (d in f.even)), mean, place)
        mean = slabs.whole(mean.ravel()) if axis == 1 else parallel.total(mean.ravel())
        return f.unfolding(axis, len(shares[axis])) @ mean

    def split(self, f: Samples) -> tuple[list[Array], Samples]:
        """The sum over the axes that is closest to f, and what is left."""
        nothing = [np.zeros_like(line) for line in f.lines]
        if f.dense is None:
            return [f.lines[0] + f.constant, *f.lines[1:]], Samples(0.0, nothing)
        lines = [self.profile(f, d) for d in range(len(nothing))]
        mean = np.average(lines[0], weights=self._weights[0])
        lines[1:] = [line - mean for line in lines[1:]]
        *first, last = self.spread(lines, f)
        rest = f.dense - last
        rest -= sum(first)
        return lines, Samples(0.0, nothing, rest, f.even)

    def split_along(self, f: Samples, axis: int) -> tuple[Array, Samples]:
        """The function of one coordinate that is closest to f, and what is left."""
        profile = self.profile(f, axis)
        if f.dense is not None:
            lines = [profile if d == axis else line for d, line in enumerate(f.lines)]
            return profile, replace(f, constant=0.0, dense=f.dense - self.spread(lines, f)[axis])
        lines = [
            line - np.average(line, weights=w) if np.ptp(line) else 0 * line
            for line, w in zip(f.lines, self._weights, strict=True)
        ]
        lines[axis] = np.zeros_like(profile)
        return profile, Samples(0.0, lines)

    def extremes(self, f: Samples) -> tuple[float, float]:
        if f.dense is None:
            return f.constant + sum(map(np.min, f.lines)), f.constant + sum(map(np.max, f.lines))
        ends = np.array(
            parallel.collect((f.dense.min(initial=np.inf), f.dense.max(initial=-np.inf)))
        )
        return ends[:, 0].min(), ends[:, 1].max()

    def _held(self, lines: Sequence[Array], even: Any) -> list[Array]:
        """This rank's part of an array for each axis, in the order of `Samples.dense`."""
        x, y, *z = (line[: len(line) // 2] if d in even else line for d, line in enumerate(lines))
        return [y[slabs.share(len(y))], x, *z]

    def _survey(
        self, f: PointFunction, constant: float, lines: Sequence[Array], even: set[int]
    ) -> bool:
        """Whether f is the sum of its lines on this rank's planes. It strikes axes from `even`."""
        x, y, *z = self._lines
        left, additive = np.arange((len(y) + 1) // 2)[slabs.share((len(y) + 1) // 2)], True
        for part in _batches([len(left), 2, *map(len, (x, *z))]):
            if not additive and not even:
                break
            mirrored = np.append(left[part], len(y) - 1 - left[part][::-1])
            values = np.asarray(f(_planes(y[mirrored], x, *z)))
            values = values.reshape((1,) * (len(lines) - values.ndim) + values.shape)
            if additive:
                spread = np.ix_(lines[1][mirrored], lines[0], *lines[2:])
                terms = [term for term in spread if term.any()]
                error = np.abs(values - sum(terms, constant))
                size = sum(map(np.abs, terms), abs(constant)) + np.abs(values)
                additive = bool(np.all(error <= 2e-15 * size))
            if not additive:
                even -= {d for d in even if not is_even(values, (1, 0, 2)[d])}
        return additive


def _batches(shape: Sequence[int]) -> Iterator[slice]:
    count = max(1, _POINTS_AT_ONCE // math.prod(shape[1:]))
    return (slice(start, start + count) for start in range(0, shape[0], count))


def _planes(y: Array, x: Array, *z: Array) -> Points:
    y, x, *rest = np.ix_(y, x, *z)
    return Points([x, y, *rest])


def _values(f: PointFunction, lines: Sequence[Array]) -> Array:
    points = Points(np.ix_(*lines))
    return np.broadcast_to(f(points), points.shape)
