"""Gaussian elimination on a bundle of square matrices at once, one in each place.

A `matrix` holds its columns one after another, each of `size` bundles. Memory is slower than
arithmetic, so the size is a multiple of three, and three pivots are applied in one pass. The
factors are those of block LU: on and below the diagonal, three columns record the row operations
that made their block the identity. Zeros at the ends of the columns are passed over, so a banded
matrix costs little.

`extents` holds for each three columns their first and their end row, and an unused entry.
`exchanges` holds the index of its own end, and then the pairs of numbers that pivoting exchanged.
"""

from contswarm.numerics.bundles import (
    WIDTH,
    Bundle,
    Part,
    exceeds,
    fetch,
    is_zero,
    less,
    over,
    part,
    put,
    repeated,
    times,
)
from contswarm.numerics.kernel import subkernel

# Rows are exchanged only for a pivot this many times larger, which is rare and safe enough.
_PIVOT_PREFERENCE = 8.0


@subkernel
def decompose(matrix: Part, size: int, extents: Part, exchanges: Part) -> Bundle:
    """Replace the matrices by their factors. Returns the products of the pivots."""
    exchanges[0], product, zero = 1, repeated(1.0), repeated(0.0)
    for start in range(0, size, 3):
        block, top, end = part(matrix, start * size * WIDTH), 0, size
        while top < start and _is_empty(block, top, size):
            top += 3
        for earlier in range(top, start, 3):
            _apply(matrix, size, earlier, earlier, extents[earlier + 1], block, 3)
        while end > start + 3 and _is_empty(block, end - 3, size):
            end -= 3
        extents[start], extents[start + 1] = top, end
        for c in range(3):
            k, own = start + c, part(block, c * size * WIDTH)
            squares = zero
            for r in range(k + 1, end):
                squares = less(squares, fetch(own, r), fetch(own, r))
            preferred = times(fetch(own, k), repeated(_PIVOT_PREFERENCE))
            if exceeds(less(zero, preferred, preferred), squares):
                _exchange_rows(matrix, size, k, end, extents, exchanges)
            product = times(product, fetch(own, k))
            left, right = (c + 1) % 3 * size * WIDTH, (c + 2) % 3 * size * WIDTH
            _clear_column(own, part(block, left), part(block, right), k, start, end)
    return product


@subkernel
def substitute(
    matrix: Part, size: int, extents: Part, exchanges: Part, columns: Part, count: int
) -> None:
    """Replace `count` right-hand sides, which follow each other, with the solutions."""
    for e in range(1, exchanges[0], 2):
        for c in range(0, count * size * WIDTH, size * WIDTH):
            _swap(columns, c + exchanges[e], c + exchanges[e + 1])
    for start in range(0, size, 3):
        _apply(matrix, size, start, start, extents[start + 1], columns, count)
    for start in range(size - 3, 0, -3):
        if extents[start] < start:
            _apply(matrix, size, start, extents[start], start, columns, count)


@subkernel
def substitute_transposed(
    matrix: Part, size: int, extents: Part, exchanges: Part, column: Part
) -> None:
    """Likewise for the transposed matrices, and one right-hand side."""
    for sweep in range(0, 2 * size, 3):
        is_upper = sweep < size
        start = sweep if is_upper else 2 * size - 3 - sweep
        low, high = (extents[start], start) if is_upper else (start, extents[start + 1])
        x = y = z = repeated(0.0)
        if is_upper:
            x, y, z = fetch(column, start), fetch(column, start + 1), fetch(column, start + 2)
        block = part(matrix, start * size * WIDTH)
        for r in range(low, high):
            entry = fetch(column, r)
            x = less(x, fetch(block, r), entry)
            y = less(y, fetch(block, size + r), entry)
            z = less(z, fetch(block, 2 * size + r), entry)
        put(column, start, x)
        put(column, start + 1, y)
        put(column, start + 2, z)
    for e in range(exchanges[0] - 2, 0, -2):
        _swap(column, exchanges[e], exchanges[e + 1])


@subkernel
def _apply(
    matrix: Part, size: int, start: int, low: int, high: int, columns: Part, count: int
) -> None:
    """Apply to some `columns` what those from `start` record, in the rows from `low` to `high`."""
    block, zero = part(matrix, start * size * WIDTH), repeated(0.0)
    for c in range(count):
        column = part(columns, c * size * WIDTH)
        x, y, z = fetch(column, start), fetch(column, start + 1), fetch(column, start + 2)
        if is_zero(x) and is_zero(y) and is_zero(z):
            continue
        if low == start:
            put(column, start, zero)
            put(column, start + 1, zero)
            put(column, start + 2, zero)
        for r in range(low, high):
            entry = less(less(fetch(column, r), fetch(block, r), x), fetch(block, size + r), y)
            put(column, r, less(entry, fetch(block, 2 * size + r), z))


@subkernel
def _clear_column(own: Part, left: Part, right: Part, k: int, start: int, end: int) -> None:
    """Pivot on row k within three columns. The `own` one then records the row operations."""
    reciprocal, x, y = over(repeated(1.0), fetch(own, k)), fetch(left, k), fetch(right, k)
    put(own, k, repeated(-1.0))
    put(left, k, repeated(0.0))
    put(right, k, repeated(0.0))
    for r in range(start, end):
        factor = times(fetch(own, r), reciprocal)
        put(own, r, factor)
        put(left, r, less(fetch(left, r), factor, x))
        put(right, r, less(fetch(right, r), factor, y))


@subkernel
def _exchange_rows(
    matrix: Part, size: int, k: int, end: int, extents: Part, exchanges: Part
) -> None:
    """Exchange row k with a later one, in those matrices that need it."""
    own = part(matrix, k * size * WIDTH)
    for here in range(k * WIDTH, (k + 1) * WIDTH):
        best, largest = here, _PIVOT_PREFERENCE * abs(own[here])
        for below in range(here + WIDTH, end * WIDTH, WIDTH):
            if abs(own[below]) > largest:
                best, largest = below, abs(own[below])
        if best != here:
            for c in range(size):
                column = part(matrix, c * size * WIDTH)
                if c < k and column[here] != 0:
                    extents[c // 3 * 3 + 1] = max(extents[c // 3 * 3 + 1], end)
                _swap(column, here, best)
            e = exchanges[0]
            exchanges[0], exchanges[e], exchanges[e + 1] = e + 2, here, best


@subkernel
def _is_empty(block: Part, row: int, size: int) -> bool:
    """Whether three columns are zero in the three rows from `row`."""
    for r in range(row, row + 3):
        if not (
            is_zero(fetch(block, r))
            and is_zero(fetch(block, size + r))
            and is_zero(fetch(block, 2 * size + r))
        ):
            return False
    return True


@subkernel
def _swap(numbers: Part, first: int, second: int) -> None:
    numbers[first], numbers[second] = numbers[second], numbers[first]
