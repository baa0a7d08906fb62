"""The bordered problem of a neutral mode, in the pieces that `BorderedSolver` takes.

A complex problem has 2 `parts`. Each of its numbers stands as two real ones, and each of its rows
or columns v as two: v and i v.
"""

import math

import numpy as np

from contswarm.arrays import AnyArray, FloatArray
from contswarm.numerics.kernel import kernel, long_kernel, subkernel


@long_kernel
def mode_problem(
    columns: FloatArray,
    rows: FloatArray,
    coupled: tuple[int, int],
    column: AnyArray,
    row: AnyArray,
    wave: AnyArray,
    parts: int,
) -> tuple[FloatArray, FloatArray]:
    """The `coupled` ones (a first, and a count) of the cycle's own borders, and one more of each.

    The coupled unknowns oscillate as `wave` does, which has an entry for each of the orbit's, or
    else is empty. The last `row` is filled up with zeros.
    """
    (first, count), size = coupled, columns.shape[1]
    sides = np.empty(((count + 1) * parts, size * parts))
    bottoms = np.zeros(((count + 1) * parts, (size + count + 1) * parts))
    for r in range(count):
        for c in range(size):
            turn = wave[c] if len(wave) else 1.0
            _put(sides, r, c, columns[first + r, c] * turn, parts)
            _put(bottoms, r, c, rows[first + r, c] * turn, parts)
        for c in range(count):
            _put(bottoms, r, size + c, rows[first + r, size + first + c], parts)
    for c in range(size):
        _put(sides, count, c, column[c], parts)
    for c in range(len(row)):
        _put(bottoms, count, c, row[c].conjugate(), parts)
    return sides, bottoms


@kernel
def twisted(multiplier: complex, n: int, parts: int) -> FloatArray:
    """The twist of a perturbation that ends as `multiplier` times its start."""
    twist = np.zeros((n * parts, n * parts))
    for a in range(n):
        _put(twist, a, a, multiplier.conjugate(), parts)
    return twist


@long_kernel
def next_borders(
    weights: FloatArray, size: int, left: AnyArray, right: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """A column and a row of unit length along the first `size` entries of the null vectors."""
    left_square = right_square = 0.0
    for c in range(size):
        left_square += (left[c] * left[c].conjugate()).real
        right_square += (right[c] * right[c].conjugate()).real * weights[c]
    column, row = np.empty(size, left.dtype), np.empty(size, right.dtype)
    to_column, to_row = 1 / math.sqrt(left_square), 1 / math.sqrt(right_square)
    for c in range(size):
        column[c] = left[c].conjugate() * to_column
        row[c] = right[c].conjugate() * (weights[c] * to_row)
    return column, row


@subkernel
def _put(matrix: FloatArray, r: int, c: int, value: complex, parts: int) -> None:
    matrix[r * parts, c * parts] = value.real
    if parts == 2:
        matrix[2 * r, 2 * c + 1] = value.imag
        matrix[2 * r + 1, 2 * c], matrix[2 * r + 1, 2 * c + 1] = -value.imag, value.real
