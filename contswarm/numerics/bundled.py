"""Gaussian elimination on a bundle of square matrices at once, one in each place.

Memory is slower than arithmetic, so the size is a multiple of three, and three pivots are applied
in one pass. The factors are those of block LU: on and below the diagonal, three columns record
the row operations that made their block the identity. Zeros at the ends of the columns are passed
over.

A `matrix` has its columns `stride` bundles apart. For a banded one the stride is less than the
size, and the columns overlap where they are zero. From its diagonal block, a column then has
room for (stride - 3) / 3 rows below, and for twice that above, since pivoting may fill those.

For each three columns, `records` holds where their exchanges are listed, and their first and their
end row. After where the list ends, the list follows: pairs of places in a column.
"""

from contswarm.numerics.bundles import (
    WIDTH,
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
from contswarm.numerics.kernel import subkernel, variable

# Rows are exchanged only for a pivot this many times larger, which is rare and safe enough.
_PIVOT_PREFERENCE = 8.0


@subkernel
def decompose(matrix: Part, size: int, stride: int, records: Part, signs: Part) -> None:
    """Replace the matrices by their factors, and the bundle `signs` by their determinants.

    Only the sign of those is sound, since they may overflow.
    """
    records[0], reach, zero = size + 1, stride // 3 - 1 if stride < size else size, repeated(0.0)
    put(signs, 0, repeated(1.0))
    for start in range(0, size, 3):
        own = part(matrix, start * stride * WIDTH)
        left, right = part(own, stride * WIDTH), part(own, 2 * stride * WIDTH)
        top, end = max(start - 2 * reach, 0), min(start + 3 + reach, size)
        _eliminate(matrix, stride, records, top, start, own, variable(3), stride)
        while top < start and _is_empty(own, top, stride):
            top += 3
        while end > start + 3 and _is_empty(own, end - 3, stride):
            end -= 3
        records[start + 1], records[start + 2], records[start + 3] = top, end, records[start]
        for k in range(start, start + 3):
            squares, preferred = zero, times(fetch(own, k), repeated(_PIVOT_PREFERENCE))
            for r in range(k + 1, end):
                squares = less(squares, fetch(own, r), fetch(own, r))
            if exceeds(less(zero, preferred, preferred), squares):
                _exchange_rows(own, left, right, k, end, records, signs)
            put(signs, 0, times(fetch(signs, 0), fetch(own, k)))
            _clear_column(own, left, right, k, start, end)
            own, left, right = left, right, own


@subkernel
def substitute(
    matrix: Part, size: int, stride: int, records: Part, columns: Part, count: int
) -> None:
    """Replace `count` right-hand sides, which follow each other, with the solutions."""
    _eliminate(matrix, stride, records, variable(0), size, columns, count, size)
    for start in range(size - 3, 0, -3):
        _apply(matrix, stride, start, records[start + 1], start, columns, count, size)


@subkernel
def substitute_transposed(
    matrix: Part, size: int, stride: int, records: Part, column: Part
) -> None:
    """Likewise for the transposed matrices, and one right-hand side."""
    for sweep in range(0, 2 * size, 3):
        is_upper = sweep < size
        start = sweep if is_upper else 2 * size - 3 - sweep
        low, high = (records[start + 1], start) if is_upper else (start, records[start + 2])
        x = y = z = repeated(0.0)
        if is_upper:
            x, y, z = fetch(column, start), fetch(column, start + 1), fetch(column, start + 2)
        block = part(matrix, start * stride * WIDTH)
        for r in range(low, high):
            entry = fetch(column, r)
            x = less(x, fetch(block, r), entry)
            y = less(y, fetch(block, stride + r), entry)
            z = less(z, fetch(block, 2 * stride + r), entry)
        put(column, start, x)
        put(column, start + 1, y)
        put(column, start + 2, z)
        if not is_upper:
            for e in range(records[start + 3] - 2, records[start] - 1, -2):
                _swap(column, records[e], records[e + 1])


@subkernel
def _eliminate(
    matrix: Part,
    stride: int,
    records: Part,
    first: int,
    end: int,
    columns: Part,
    count: int,
    apart: int,
) -> None:
    """Repeat on `count` other columns the row operations of the pivots from `first` to `end`."""
    for start in range(first, end, 3):
        for e in range(records[start], records[start + 3], 2):
            for c in range(count):
                _swap(part(columns, c * apart * WIDTH), records[e], records[e + 1])
        _apply(matrix, stride, start, start, records[start + 2], columns, count, apart)


@subkernel
def _apply(
    matrix: Part,
    stride: int,
    start: int,
    low: int,
    high: int,
    columns: Part,
    count: int,
    apart: int,
) -> None:
    """Apply to some `columns` what those from `start` record, in the rows from `low` to `high`."""
    block, zero = part(matrix, start * stride * WIDTH), repeated(0.0)
    for c in range(count):
        column = part(columns, c * apart * WIDTH)
        x, y, z = fetch(column, start), fetch(column, start + 1), fetch(column, start + 2)
        if is_zero(x) and is_zero(y) and is_zero(z):
            continue
        if low == start and high > start:
            put(column, start, zero)
            put(column, start + 1, zero)
            put(column, start + 2, zero)
        for r in range(low, high):
            entry = less(less(fetch(column, r), fetch(block, r), x), fetch(block, stride + r), y)
            put(column, r, less(entry, fetch(block, 2 * stride + r), z))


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
    own: Part, left: Part, right: Part, k: int, end: int, records: Part, signs: Part
) -> None:
    """Exchange row k of three columns with a later one, in those matrices that need it."""
    listed = part(records, k // 3 * 3 + 3)
    for here in range(k * WIDTH, (k + 1) * WIDTH):
        best, largest = here, _PIVOT_PREFERENCE * abs(own[here])
        for below in range(here + WIDTH, end * WIDTH, WIDTH):
            if abs(own[below]) > largest:
                best, largest = below, abs(own[below])
        if best != here:
            _swap(own, here, best)
            _swap(left, here, best)
            _swap(right, here, best)
            records[listed[0]], records[listed[0] + 1] = here, best
            listed[0] += 2
            signs[here - k * WIDTH] *= -1.0


@subkernel
def _is_empty(block: Part, row: int, stride: int) -> bool:
    """Whether three columns are zero in the three rows from `row`."""
    for r in range(row, row + 3):
        if not (
            is_zero(fetch(block, r))
            and is_zero(fetch(block, stride + r))
            and is_zero(fetch(block, 2 * stride + r))
        ):
            return False
    return True


@subkernel
def _swap(numbers: Part, first: int, second: int) -> None:
    numbers[first], numbers[second] = numbers[second], numbers[first]
