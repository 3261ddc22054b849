"""The compiled loops: products and solves along one index of an array, and phases.

An array is flat, and stands for one of shape (before, n, after). A *line* runs along its middle
index, and the lines are numbered like the other two. A *tile* is a copy of `LANES` consecutive
lines, as [n, lane]. It stays in the cache, and each of its rows is one pack. A kernel takes the
range of tiles that it is to work on, so that threads can share them.

A matrix for a solve is held by its *envelope*: row i has the columns from first[i] on, without a
gap, and its entry j is at starts[i] + j − first[i]. For Lobatto elements that is just their cells'
blocks, about half of the band. Elimination fills in nothing outside it.
"""

import math

import numpy as np

from ...arrays import Array
from ...linalg.simd import LANES, entry, filled, load, store
from ...runtime.jit import compiled

# It is added before a solve, whose tails would otherwise decay into numbers that processors crawl on.
_NOTHING = 1e-140
_TRUNCATION = 1e-15  # of a Taylor series
_GREATEST_ANGLE = 2.0  # in one such series: beyond it the terms grow, and cancel digits


@compiled
def _locate(tile: int, lines: int, n: int, after: int, heads: Array) -> int:
    """Set where each of a tile's lines starts, and count them. Spare lanes repeat the last."""
    count = min(LANES, lines - tile * LANES)
    before, within = divmod(tile * LANES, after)
    for lane in range(LANES):
        heads[lane] = before * n * after + within
        if lane + 1 < count:
            within += 1
            if within == after:
                before, within = before + 1, 0
    return count


@compiled
def _gather(array: Array, heads: Array, n: int, after: int, tile: Array) -> None:
    if heads[-1] - heads[0] == LANES - 1 and after > 1:  # the lines lie side by side
        head = heads[0]
        for i in range(n):
            store(tile, i * LANES, load(array, head + i * after))
        return
    for lane in range(LANES):
        head = np.uintp(heads[lane])  # unsigned, so that no index is tested for its sign
        for i in range(np.uintp(n)):
            tile[i * np.uintp(LANES) + np.uintp(lane)] = array[head + i * np.uintp(after)]


@compiled
def _scatter(
    tile: Array, heads: Array, count: int, n: int, after: int, array: Array, add: bool
) -> None:
    if heads[-1] - heads[0] == LANES - 1 and after > 1:
        head = heads[0]
        for i in range(n):
            row = load(tile, i * LANES)
            store(array, head + i * after, row + load(array, head + i * after) if add else row)
        return
    for lane in range(count):
        head = np.uintp(heads[lane])
        for i in range(np.uintp(n)):
            place, value = head + i * np.uintp(after), tile[i * np.uintp(LANES) + np.uintp(lane)]
            array[place] = array[place] + value if add else value


@compiled
def _row_times_tile(starts: Array, columns: Array, values: Array, i: int, tile: Array) -> Array:
    total = filled(0.0)
    for k in range(starts[i], starts[i + 1]):
        total += values[k] * load(tile, columns[k] * LANES)
    return total


@compiled
def multiply(
    starts: Array,
    columns: Array,
    values: Array,
    scales: Array,
    source: Array,
    after: int,
    result: Array,
    add: bool,
    tiles: tuple[int, int],
) -> None:
    """Each line of the result becomes, or gains, its scale times A times the source's line.

    A is real, in compressed rows. The scales repeat if there are more lines.
    """
    n = len(starts) - 1
    given, product = np.empty(n * LANES, np.complex128), np.empty(n * LANES, np.complex128)
    heads, own_scales = np.empty(LANES, np.intp), np.empty(LANES, np.complex128)
    for tile in range(*tiles):
        count = _locate(tile, len(source) // n, n, after, heads)
        for lane in range(LANES):
            own_scales[lane] = scales[(tile * LANES + lane) % len(scales)]
        scale = load(own_scales, 0)
        _gather(source, heads, n, after, given)
        for i in range(n):
            store(product, i * LANES, scale * _row_times_tile(starts, columns, values, i, given))
        _scatter(product, heads, count, n, after, result, add)


@compiled
def factorise(starts: Array, first: Array, A: Array) -> None:
    """A = L U in place, for entries indexed [entry, matrix]. The diagonal gets 1/U_ii.

    No pivot is sought. In a step's matrix none can vanish, since its imaginary part is definite.
    """
    for i in range(len(first)):
        row = starts[i] - first[i]
        for k in range(first[i], i):
            above = starts[k] - first[k]
            for m in range(A.shape[1]):
                A[row + k, m] *= A[above + k, m]
            for j in range(k + 1, starts[k + 1] - above):
                for m in range(A.shape[1]):
                    A[row + j, m] -= A[row + k, m] * A[above + j, m]
        for m in range(A.shape[1]):
            pivot = A[row + i, m]
            A[row + i, m] = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))


@compiled
def solve(
    starts: Array,
    first: Array,
    factors: Array,
    array: Array,
    after: int,
    cayley: bool,
    tiles: tuple[int, int],
) -> None:
    """In place on each line, for each of some matrices A in turn: c ← A⁻¹c, or c ← 2A⁻¹c − c.

    The second is Cayley's form (1 + zK)⁻¹(1 − zK) c, for A = 1 + zK.

    Args:
        factors: From `factorise`, as [1, matrix, entry] if all lines share them, and otherwise as
            [tile, matrix, entry, lane].
    """
    n = len(first)
    c, x = np.empty(n * LANES, np.complex128), np.empty(n * LANES, np.complex128)
    heads = np.empty(LANES, np.intp)
    for tile in range(*tiles):
        count = _locate(tile, len(array) // n, n, after, heads)
        _gather(array, heads, n, after, c)
        for matrix in range(factors.shape[1]):
            LU = factors[min(tile, len(factors) - 1), matrix]
            # In both sweeps the nearest row comes last, since it is the last to be ready.
            for i in range(n):
                total, row = load(c, i * LANES) + filled(_NOTHING), starts[i] - first[i]
                for j in range(first[i], i):
                    total -= entry(LU, np.uintp(row + j)) * load(x, j * LANES)
                store(x, i * LANES, total)
            for i in range(n - 1, -1, -1):
                total, row = load(x, i * LANES), starts[i] - first[i]
                for j in range(starts[i + 1] - row - 1, i, -1):
                    total -= entry(LU, np.uintp(row + j)) * load(x, j * LANES)
                total = entry(LU, np.uintp(row + i)) * total
                store(x, i * LANES, total)
                store(c, i * LANES, total + total - load(c, i * LANES) if cayley else total)
        _scatter(c, heads, count, n, after, array, False)


@compiled
def exponentiate(
    starts: Array,
    columns: Array,
    values: Array,
    bound: float,
    angles: Array,
    array: Array,
    tiles: tuple[int, int],
) -> None:
    """c ← exp(−i a N) c along the last index, where each line has its own angle a, and ‖N‖ ≤ bound.

    Taylor's series is summed to rounding by Horner's rule, y ← c + (−i a/k) N y for k = …, 2, 1.
    """
    n = len(starts) - 1
    c = np.empty(n * LANES, np.complex128)
    y, next_y = np.empty_like(c), np.empty_like(c)
    heads, own = np.empty(LANES, np.intp), np.empty(LANES, np.complex128)
    for tile in range(*tiles):
        count = _locate(tile, len(angles), n, 1, heads)
        largest = bound * np.abs(angles[tile * LANES : tile * LANES + count]).max()
        parts = max(math.ceil(largest / _GREATEST_ANGLE), 1)
        terms, size = 0, largest / parts
        while size > _TRUNCATION:
            terms += 1
            size *= largest / parts / (terms + 1)
        for lane in range(LANES):
            own[lane] = -1j * angles[tile * LANES + min(lane, count - 1)] / parts
        _gather(array, heads, n, 1, c)
        for _ in range(parts if terms else 0):
            last = c
            for k in range(terms, 0, -1):
                factor = (1 / k) * load(own, 0)
                for i in range(n):
                    image = _row_times_tile(starts, columns, values, i, last)
                    store(next_y, i * LANES, load(c, i * LANES) + factor * image)
                y, next_y = next_y, y
                last = y
            c, y = y, c
        _scatter(c, heads, count, n, 1, array, False)


@compiled
def multiply_by_phases(
    source: Array, dense: Array, by_line: Array, along_line: Array, result: Array
) -> None:
    """result[i, j] = source[i, j] dense[i, j] by_line[i] along_line[j]. `dense` may be empty."""
    n = source.shape[1]
    in_packs = n - n % LANES
    for i in range(len(source)):
        for j in range(0, in_packs, LANES):
            value = (by_line[i] * load(along_line, j)) * load(source, i * n + j)
            store(result, i * n + j, load(dense, i * n + j) * value if len(dense) else value)
        for j in range(in_packs, n):
            number = by_line[i] * along_line[j] * source[i, j]
            result[i, j] = dense[i, j] * number if len(dense) else number


@compiled
def multiply_by_diagonal(diagonal: Array, source: Array, result: Array, add: bool) -> None:
    """For a real diagonal, and rows that are seen as their real and imaginary parts in turn."""
    for row in range(len(source)):
        given, product = source[row], result[row]
        if add:
            for i in range(len(diagonal)):
                product[2 * i] += diagonal[i] * given[2 * i]
                product[2 * i + 1] += diagonal[i] * given[2 * i + 1]
        else:
            for i in range(len(diagonal)):
                product[2 * i] = diagonal[i] * given[2 * i]
                product[2 * i + 1] = diagonal[i] * given[2 * i + 1]


@compiled
def weighted_norms(diagonal: Array, source: Array) -> Array:
    """Σ diagonal |c|² for each row c, which is seen as above."""
    result = np.empty(len(source))
    for row in range(len(source)):
        given, total = source[row], 0.0
        for i in range(len(diagonal)):
            total += diagonal[i] * (given[2 * i] ** 2 + given[2 * i + 1] ** 2)
        result[row] = total
    return result
