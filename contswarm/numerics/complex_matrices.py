"""Small complex matrices, for which a call to LAPACK is mostly overhead."""

import math

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.numerics.kernel import kernel, subkernel

# Inverse iteration is shifted off an eigenvalue by this fraction of the largest entry, so that no
# pivot vanishes.
_BESIDE = 1e-14


@kernel
def eigenvector_matrices(
    matrix: FloatArray, values: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """The unit right vectors of all the distinct eigenvalues, as columns, and their inverse."""
    n, largest = len(matrix), 0.0
    for a in range(n):
        for b in range(n):
            largest = max(largest, abs(matrix[a, b]))
    system, both = np.zeros((n, n + 1), np.complex128), np.zeros((n, 2 * n), np.complex128)
    right, left = np.zeros((n, n), np.complex128), np.zeros((n, n), np.complex128)
    for k in range(n):
        for a in range(n):
            system[a, n] = math.sin((1.0 + a + k * n) ** 2)
        for _ in range(2):
            for a in range(n):
                for b in range(n):
                    system[a, b] = matrix[a, b]
                system[a, a] -= values[k] + (_BESIDE * largest if largest else 1.0)
            eliminate(system)
            total = 0.0
            for a in range(n):
                total += square(system[a, n])
            for a in range(n):
                system[a, n] = both[a, k] = right[a, k] = system[a, n] * (1 / math.sqrt(total))
        both[k, n + k] = 1.0
    eliminate(both)
    for a in range(n):
        for b in range(n):
            left[a, b] = both[a, n + b]
    return right, left


@subkernel
def square(value: complex) -> float:
    return value.real**2 + value.imag**2


@subkernel
def eliminate(system: ComplexArray) -> None:
    """Gauss-Jordan elimination with row pivoting. Columns beyond the square become solutions."""
    n, width = system.shape
    for k in range(n):
        best = k
        for r in range(k + 1, n):
            if square(system[r, k]) > square(system[best, k]):
                best = r
        reciprocal = system[best, k].conjugate() * (1.0 / square(system[best, k]))
        for c in range(k, width):
            entry = system[best, c] * reciprocal
            system[best, c] = system[k, c]
            system[k, c] = entry
        for r in range(n):
            if r != k:
                for c in range(width - 1, k - 1, -1):
                    system[r, c] -= system[r, k] * system[k, c]
