"""The eigenvalues of small matrices, for which a call to LAPACK is mostly overhead."""

import math

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray, Signs
from contswarm.numerics.hessenberg import split_into_blocks
from contswarm.numerics.kernel import kernel, subkernel

# From this size, LAPACK is the faster.
_LAPACK_SIZE = 40
# Within this factor of 1, no product of the entries overflows or underflows.
_EXTREME = 1e60


def eigenvalues(matrices: FloatArray) -> ComplexArray:
    """Of each of the finite `matrices` (count, n, n). A pair are exact conjugates."""
    if matrices.shape[2] < _LAPACK_SIZE:
        values = _of_small(np.ascontiguousarray(matrices))
        if values is not None:
            return values
    return np.linalg.eigvals(matrices).astype(complex)


@kernel
def against_axis(
    values: ComplexArray, rounding: float, upper: ComplexArray, signs: Signs
) -> tuple[float, float, int, float]:
    """Fill `upper` and `signs` as `folded` does, for `values` with this relative `rounding`.

    Returns their noise, the least size of one whose real part is within that (infinite if none
    is), how many are unstable, and the sum of the real parts.
    """
    largest, least, unstable, total = 0.0, math.inf, 0, 0.0
    for i in range(len(values)):
        largest = max(largest, abs(values[i]))
    noise = rounding * largest
    for i in range(len(values)):
        value = values[i]
        if abs(value.real) <= noise:
            least = min(least, abs(value))
        unstable, total = unstable + (value.real > noise), total + value.real
        upper[i], signs[i] = complex(value.real, abs(value.imag)), -1 if value.real < 0 else 1
    return noise, least, unstable, total


@kernel
def _of_small(matrices: FloatArray) -> ComplexArray | None:
    """None if a matrix is of an extreme size, or the iteration fails."""
    count, n, _ = matrices.shape
    matrix, work, values = np.empty((n, n)), np.empty(n), np.empty((count, n), np.complex128)
    for k in range(count):
        size = 0.0
        for a in range(n):
            for b in range(n):
                matrix[a, b], size = matrices[k, a, b], size + abs(matrices[k, a, b])
        if not 1 / _EXTREME < size < _EXTREME:
            return None
        _balance(matrix)
        if not split_into_blocks(matrix, work):
            return None
        for a in range(n):
            values[k, a] = matrix[a, a]
            if a and matrix[a, a - 1]:
                coupling = matrix[a - 1, a] * matrix[a, a - 1]
                values[k, a - 1], values[k, a] = _pair(matrix[a - 1, a - 1], matrix[a, a], coupling)
    return values


@subkernel
def _balance(matrix: FloatArray) -> None:
    """Scale the states so that each row is about as large as its column.

    If either has nothing off the diagonal, the other is cleared too. That changes no eigenvalue,
    and keeps those of a chain of equal stages from being split by rounding.
    """
    n, is_changed = len(matrix), True
    while is_changed:
        is_changed = False
        for a in range(n):
            row = column = 0.0
            for b in range(n):
                if b != a:
                    row, column = row + abs(matrix[a, b]), column + abs(matrix[b, a])
            if row > 4 * column or column > 4 * row:
                up = math.sqrt(row) / math.sqrt(column) if row and column else 0.0
                down, is_changed = 1 / up if up else 0.0, True
                for b in range(n):
                    if b != a:
                        matrix[a, b], matrix[b, a] = matrix[a, b] * down, matrix[b, a] * up


@subkernel
def _pair(first: float, second: float, coupling: float) -> tuple[complex, complex]:
    """Of a 2 x 2 matrix, from its diagonal and the product of its other two entries."""
    half_gap = (first - second) / 2
    square = half_gap * half_gap + coupling
    if square < 0:
        mean, frequency = (first + second) / 2, math.sqrt(-square)
        return complex(mean, frequency), complex(mean, -frequency)
    far = half_gap + math.copysign(math.sqrt(square), half_gap)
    return complex(second + far), complex(second - coupling / far if far else second)
