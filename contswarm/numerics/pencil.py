"""The largest eigenvalues of J^-1 D, for a factorised collocation matrix J and a change D of it.

J + s D is singular where s is minus the reciprocal of such an eigenvalue. Arnoldi's method is
started from two vectors, so that it sees both of a double one.
"""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.bordered import solve_into
from contswarm.numerics.kernel import long_kernel, subkernel
from contswarm.numerics.vectors import inner

# A vector that orthogonalisation cuts to the first fraction of its length needs it once more. At
# the second, it is rounding.
_CANCELLED, _SPENT = 1e-2, 1e-10
# The two arbitrary vectors have been mapped three times each before any verdict on them.
_FIRST_LOOK = 5


@long_kernel
def projected_pencil(
    parts: tuple, change: tuple, weights: FloatArray, tangent: FloatArray, count: int, least: float
) -> tuple[FloatArray, FloatArray, float, float]:
    """J^-1 D in a basis that is orthonormal with `weights`, that basis, and the matrix's norm.

    `parts` are the solver's, and `change` is D. The basis has `count` vectors, or ends once what is
    new in them is too small for another eigenvalue as large as `least`. The last result is what D
    does to the last entry of the unit `tangent`, J's null vector but for its last row.
    """
    basis, matrix = np.zeros((count + 4, len(weights))), np.zeros((count + 4, count + 2))
    seed = 1
    for j in range(2):
        for c in range(len(weights)):
            seed = seed * 48271 % 2147483647
            basis[j, c] = seed / 2147483647 - 0.5
    for j in range(count + 2):
        _extend(basis, matrix, j, _image(parts, change, basis[j]), weights)
        beyond = matrix[j + 1, j - 1] ** 2 + matrix[j + 1, j] ** 2 + matrix[j + 2, j] ** 2
        if j >= _FIRST_LOOK and beyond < (least / 2) ** 2:
            break
    square = 0.0
    for r in range(2, j + 1):
        for c in range(2, j + 1):
            square += matrix[r, c] ** 2
    turn = _image(parts, change, tangent)
    bend = inner(weights, tangent, turn) * tangent[-1] - turn[-1]
    return matrix[2 : j + 1, 2 : j + 1], basis[2 : j + 1], math.sqrt(square), bend


@subkernel
def _image(parts: tuple, change: tuple, vector: FloatArray) -> FloatArray:
    """D has the intervals' durations, and the changes of the stages' Jacobians and of the borders.

    Its last row is zero.
    """
    steps, jacobians, columns, rows = change
    intervals, m, n, _ = jacobians.shape
    size, load = columns.shape[1], np.zeros(len(vector))
    for i in range(intervals):
        for stage in range(m):
            place = (i * (m + 1) + stage + 1) * n
            for a in range(n):
                total = 0.0
                for b in range(n):
                    total += jacobians[i, stage, a, b] * vector[place + b]
                load[place + a] = -steps[i] * total
    for r in range(len(rows)):
        for c in range(size):
            load[c] += columns[r, c] * vector[size + r]
        total = 0.0
        for c in range(len(vector) if r + 1 < len(rows) else 0):
            total += rows[r, c] * vector[c]
        load[size + r] = total
    image = np.empty(len(load))
    solve_into(*parts, load, image)  # type: ignore[call-arg]
    return image


@subkernel
def _extend(
    basis: FloatArray, matrix: FloatArray, j: int, image: FloatArray, weights: FloatArray
) -> None:
    """Add what is new in the `image` of vector j to the basis, which starts at vector 2."""
    before = after = inner(weights, image, image)
    for _ in range(2):
        for k in range(2, j + 2):
            overlap = inner(weights, basis[k], image)
            for c in range(len(image)):
                image[c] -= overlap * basis[k, c]
            matrix[k, j] += overlap
        after = inner(weights, image, image)
        if after > _CANCELLED**2 * before:
            break
    if after > _SPENT**2 * before:
        matrix[j + 2, j], factor = math.sqrt(after), 1 / math.sqrt(after)
        for c in range(len(image)):
            basis[j + 2, c] = factor * image[c]
