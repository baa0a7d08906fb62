"""The largest eigenvalues of J^-1 D, for a factorised collocation matrix J and a change D of it.

J + s D is singular where s is minus the reciprocal of such an eigenvalue. Arnoldi's method is
started from two vectors, so that it sees both of a double one.
"""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.bordered import solve_factored
from contswarm.numerics.kernel import kernel, subkernel
from contswarm.numerics.vectors import inner

# A vector that orthogonalisation cuts to the first fraction of its length needs it once more. At
# the second, it is rounding.
_CANCELLED, _SPENT = 1e-2, 1e-10
# The two arbitrary vectors have been mapped three times each before any verdict on them.
_FIRST_LOOK = 5


@kernel
def projected_pencil(
    parts: tuple,
    steps: FloatArray,
    jacobians: FloatArray,
    columns: FloatArray,
    rows: FloatArray,
    weights: FloatArray,
    count: int,
    least: float,
) -> tuple[FloatArray, FloatArray, float]:
    """J^-1 D in a basis that is orthonormal with `weights`, that basis, and the matrix's norm.

    `parts` are the solver's. D is given by the changes of the stages' `jacobians` and of the
    borders. Its last row is zero. The basis has `count` vectors, or ends once what is new in
    them is too small for another eigenvalue as large as `least`.
    """
    intervals, m, n, _ = jacobians.shape
    size, total = columns.shape[1], len(weights)
    basis, matrix = np.zeros((count + 4, total)), np.zeros((count + 4, count + 2))
    seed = 1
    for j in range(2):
        for c in range(total):
            seed = seed * 48271 % 2147483647
            basis[j, c] = seed / 2147483647 - 0.5
    load = np.zeros(total)
    for j in range(count + 2):
        for c in range(total):
            load[c] = 0.0
        for i in range(intervals):
            for stage in range(m):
                place = (i * (m + 1) + stage + 1) * n
                for a in range(n):
                    for b in range(n):
                        load[place + a] -= (
                            steps[i] * jacobians[i, stage, a, b] * basis[j, place + b]
                        )
        for r in range(len(rows)):
            for c in range(size):
                load[c] += columns[r, c] * basis[j, size + r]
            overlap = 0.0
            for c in range(total if r + 1 < len(rows) else 0):
                overlap += rows[r, c] * basis[j, c]
            load[size + r] = overlap
        image = solve_factored(*parts, load)  # type: ignore[call-arg]
        _extend(basis, matrix, j, image, weights)
        beyond = matrix[j + 1, j - 1] ** 2 + matrix[j + 1, j] ** 2 + matrix[j + 2, j] ** 2
        if j >= _FIRST_LOOK and beyond < (least / 2) ** 2:
            break
    square = 0.0
    for r in range(2, j + 1):
        for c in range(2, j + 1):
            square += matrix[r, c] ** 2
    return matrix[2 : j + 1, 2 : j + 1], basis[2 : j + 1], math.sqrt(square)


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
