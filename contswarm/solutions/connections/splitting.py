"""The modes of an equilibrium, split into those that an orbit leaves by and the others."""

import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.numerics.complex_matrices import eigenvector_matrices
from contswarm.numerics.eigenvalues import eigenvalues
from contswarm.numerics.kernel import kernel
from contswarm.numerics.vectors import all_finite
from contswarm.solutions.connections.subspaces import frames

# An orbit's two ends, as indices.
SOURCE, TARGET = 0, 1
# Rounding splits a double eigenvalue by less than this, relative to its size.
_REAL = 1e-7
# A matrix is perturbed by this fraction, so that a Jordan block has eigenvectors.
_NUDGE = 1e-10


class Splitting(NamedTuple):
    """An equilibrium's modes, parted at a `shift` of their real parts.

    Each pair is for the space in which an orbit leaves, and then for that in which it arrives.
    """

    matrix: FloatArray  # the scaled Jacobian
    radius: float  # of its largest eigenvalue
    shift: float
    gap: float  # between the real parts on the two sides of the shift
    rates: tuple[list[complex], list[complex]]  # slowest first, and signed so as to be positive
    tangents: tuple[FloatArray, FloatArray]  # orthonormal rows that span the space
    normals: tuple[FloatArray, FloatArray]  # orthonormal rows that vanish on it


def split(matrix: FloatArray, growing: int) -> Splitting:
    """Raises StepFailure if no gap follows that many eigenvalues."""
    if not all_finite(matrix):
        raise StepFailure(Rejection.NOT_FINITE)
    values = _descending(matrix)
    radius = max(map(abs, values))
    if 0 < growing < len(values):
        high, low = values[growing - 1].real, values[growing].real
        shift, gap = (high + low) / 2, high - low
    else:  # any shift beyond all of them will do
        shift, gap = (-1.0 if growing else 1.0) * (1 + 2 * radius), radius or 1.0
    right, left = frames(matrix[None], shift, growing)
    if not (gap > 0 and math.isfinite(right.item(-1))):
        raise StepFailure(Rejection.SINGULAR)
    rates = values[:growing][::-1], [-value for value in values[growing:]]
    tangents, normals = (right[:growing], left[growing:]), (right[growing:], left[:growing])
    return Splitting(matrix, radius, shift, gap, rates, tangents, normals)


def is_real(value: complex) -> bool:
    return abs(value.imag) <= _REAL * abs(value.real)


def eigenvectors(matrix: FloatArray) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Eigenvalues with the largest real part first, right vectors as columns, and their inverse."""
    nudged = _nudged(matrix)
    values = np.array(_descending(nudged))
    return values, *eigenvector_matrices(nudged, values)


def _descending(matrix: FloatArray) -> list[complex]:
    values = eigenvalues(matrix[None])[0].tolist()
    return sorted(values, key=lambda value: (-value.real, -value.imag))


@kernel
def _nudged(matrix: FloatArray) -> FloatArray:
    """With an arbitrary change that parts equal eigenvalues, and zero for what is not finite."""
    n, largest = len(matrix), 0.0
    result = np.zeros((n, n))
    for a in range(n):
        for b in range(n):
            if math.isfinite(matrix[a, b]):
                result[a, b], largest = matrix[a, b], max(largest, abs(matrix[a, b]))
    for a in range(n):
        for b in range(n):
            result[a, b] += _NUDGE * largest * math.sin((1.0 + a * n + b) ** 2)
    return result
