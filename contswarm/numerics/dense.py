"""The inverse of a dense matrix. For a small one, numpy's routines are mostly overhead."""

import math
from collections.abc import Callable

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.kernel import in_place, long_kernel

# From this size, LAPACK's blocked elimination is the faster.
LAPACK_SIZE = 40


class Inverse:
    """A `Linearization` that is a matrix's inverse, and its determinant's sign."""

    __slots__ = ("sign", "solve")

    def __init__(self, inverse: FloatArray, sign: float) -> None:
        self.solve: Callable[[FloatArray], FloatArray] = inverse.dot
        self.sign = sign


class DenseSolver(Inverse):
    """A matrix, inverted once its rows have been brought to one size. NaN if it is singular."""

    def __init__(self, matrix: FloatArray) -> None:
        if len(matrix) < LAPACK_SIZE:
            inverse = np.empty(matrix.shape)
            super().__init__(inverse, invert(matrix.copy(), inverse))
        else:
            super().__init__(*_inverse_by_lapack(matrix))


@in_place
@long_kernel
def invert(matrix: FloatArray, inverse: FloatArray) -> float:
    """Fill `inverse` by Gauss-Jordan elimination, and return the sign. `matrix` is overwritten."""
    n, sign = len(matrix), 1.0
    for i in range(n):
        largest = 0.0
        for j in range(n):
            largest, inverse[i, j] = max(largest, abs(matrix[i, j])), 0.0
        inverse[i, i] = factor = 1.0 / largest if largest > 0 else 1.0
        for j in range(n):
            matrix[i, j] *= factor
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            best = i if abs(matrix[i, k]) > abs(matrix[best, k]) else best
        pivot = matrix[best, k] if matrix[best, k] != 0 else math.nan
        sign *= (int(pivot > 0) - int(pivot < 0)) * (1 if best == k else -1)
        for j in range(n):
            matrix[best, j], matrix[k, j] = matrix[k, j], matrix[best, j] / pivot
            inverse[best, j], inverse[k, j] = inverse[k, j], inverse[best, j] / pivot
        for i in range(n):
            factor = matrix[i, k]
            if i != k:
                for j in range(n):
                    matrix[i, j] -= factor * matrix[k, j]
                    inverse[i, j] -= factor * inverse[k, j]
    return sign


def _inverse_by_lapack(matrix: FloatArray) -> tuple[FloatArray, float]:
    from scipy.linalg.lapack import dgetrf, dgetri

    sizes = np.abs(matrix).max(axis=1)
    sizes[sizes == 0] = 1.0
    factors, pivots, singular = dgetrf(matrix / sizes[:, None], overwrite_a=True)
    if singular:
        return np.full(matrix.shape, np.nan), 0.0
    flips = ((pivots != np.arange(len(matrix))) != (factors.diagonal() < 0)).sum()
    inverse, _ = dgetri(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)
    return inverse / sizes, -1.0 if flips % 2 else 1.0
