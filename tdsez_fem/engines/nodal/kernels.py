"""The compiled loops: products and solves along one index of an array, and phases.

An array is flat, and stands for one of shape (before, n, after). A *line* runs along its middle
index, and the lines are numbered like the other two. A *tile* is a copy of `LANES` consecutive
lines, as [n, lane]. It stays in the cache, and each of its rows is one pack. A kernel takes the
range of tiles that it is to work on, so that threads can share them.

A matrix for a solve is held by its *envelope*: row i has the columns from first[i] to last[i]. For
j ≤ i, A_ij is lower[offsets[i] + j], and A_ji is upper[offsets[i] + j]. For Lobatto elements that
is just their cells' blocks, about half of the band. Elimination fills in nothing outside it.
"""

import math

import numpy as np

from ...arrays import Array
from ...linalg.simd import LANES, entry, filled, imag_times, load, real_times, store, times_i
from ...runtime.jit import compiled

# It is added before a solve, whose tails would otherwise decay into subnormal numbers: a slow kind.
NOTHING = 1e-140
_TRUNCATION = 1e-15  # of a Taylor series
_GREATEST_ANGLE = 2.0  # in one such series: beyond it the terms grow, and cancel digits


@compiled
def aligned(size: int) -> Array:
    """An empty complex array that starts on a line of the cache, so that no load straddles two."""
    room = np.empty(size + 4, np.complex128)
    skipped = (-room.ctypes.data % 64) // 16
    return room[skipped : skipped + size]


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
    given, product = aligned(n * LANES), aligned(n * LANES)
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
def factorise(offsets: Array, first: Array, lower: Array, upper: Array, symmetric: bool) -> None:
    """A = L D U in place, with ones on the diagonals of L and U. `lower` gets 1/D on its own.

    The entries are indexed [entry, matrix]. No pivot is sought: in a step's matrix none can
    vanish, since its imaginary part is definite. If A is symmetric, `upper` is `lower`.
    """
    for i in range(len(first)):
        row = offsets[i]
        # First (L D)_ij = A_ij − Σ_k (L D)_ik U_kj, and likewise (D U)_ji.
        for j in range(first[i], i):
            for k in range(max(first[i], first[j]), j):
                _subtract_product(lower, row + j, lower, row + k, upper, offsets[j] + k)
                if not symmetric:
                    _subtract_product(upper, row + j, upper, row + k, lower, offsets[j] + k)
        for m in range(lower.shape[1]):
            pivot = lower[row + i, m]
            for j in range(first[i], i):
                L_ij = lower[row + j, m] * lower[offsets[j] + j, m]
                pivot -= L_ij * upper[row + j, m]
                upper[row + j, m] *= lower[offsets[j] + j, m]
                lower[row + j, m] = L_ij
            lower[row + i, m] = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))


@compiled
def _subtract_product(A: Array, a: int, B: Array, b: int, C: Array, c: int) -> None:
    for m in range(A.shape[1]):
        A[a, m] -= B[b, m] * C[c, m]


@compiled
def _less_product(real: Array, imag: Array, a: complex, z: Array) -> tuple[Array, Array]:
    """A sum less a z. The sum is held as real + i imag, of two packs."""
    return real - real_times(a, z), imag - imag_times(a, z)


@compiled
def solve(
    offsets: Array,
    first: Array,
    last: Array,
    lower: Array,
    upper: Array,
    array: Array,
    after: int,
    cayley: bool,
    tiles: tuple[int, int],
) -> None:
    """In place on each line, for each of some matrices A in turn: c ← A⁻¹c, or c ← 2A⁻¹c − c.

    The second is Cayley's form (1 + zK)⁻¹(1 − zK) c, for A = 1 + zK.

    Args:
        lower, upper: From `factorise`, as [1, matrix, entry] if all lines share them, and
            otherwise as [tile, matrix, entry, lane].
    """
    n = len(first)
    c, x, heads = aligned(n * LANES), aligned(n * LANES), np.empty(LANES, np.intp)
    for tile in range(*tiles):
        count = _locate(tile, len(array) // n, n, after, heads)
        _gather(array, heads, n, after, c)
        for matrix in range(lower.shape[1]):
            L, U = (
                lower[min(tile, len(lower) - 1), matrix],
                upper[min(tile, len(lower) - 1), matrix],
            )
            # Each row waits for the one before, which is therefore taken last, and from a register.
            x_i = filled(0.0)
            for i in range(n):
                real, imag = load(c, i * LANES) + filled(NOTHING), filled(0.0)
                for j in range(first[i], i - 1):
                    L_ij, x_j = entry(L, np.uintp(offsets[i] + j)), load(x, j * LANES)
                    real, imag = _less_product(real, imag, L_ij, x_j)
                if first[i] < i:
                    L_ij = entry(L, np.uintp(offsets[i] + i - 1))
                    real, imag = _less_product(real, imag, L_ij, x_i)
                x_i = real + times_i(imag)
                store(x, i * LANES, x_i)
            for i in range(n - 1, -1, -1):
                real, imag = entry(L, np.uintp(offsets[i] + i)) * load(x, i * LANES), filled(0.0)
                for j in range(last[i], i + 1, -1):
                    U_ij, x_j = entry(U, np.uintp(offsets[np.uintp(j)] + i)), load(x, j * LANES)
                    real, imag = _less_product(real, imag, U_ij, x_j)
                if last[i] > i:
                    U_ij = entry(U, np.uintp(offsets[i + 1] + i))
                    real, imag = _less_product(real, imag, U_ij, x_i)
                x_i = real + times_i(imag)
                store(x, i * LANES, x_i)
                store(c, i * LANES, x_i + x_i - load(c, i * LANES) if cayley else x_i)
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
    c = aligned(n * LANES)
    y, next_y = aligned(n * LANES), aligned(n * LANES)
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
