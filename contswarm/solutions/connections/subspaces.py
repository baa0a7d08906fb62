"""Kernels for invariant subspaces: their projectors, and their transport along an orbit.

A projector comes from the matrix sign function (see Byers, He and Mehrmann). Unlike eigenvectors,
it stays smooth where two eigenvalues on one side meet.
"""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.dense import invert
from contswarm.numerics.kernel import kernel, subkernel

# The iteration is quadratic, so the step that follows a change this small is exact to rounding.
_CONVERGED = 1e-7
_MOST_ITERATIONS = 60
# Inverse iteration is shifted off an eigenvalue by this fraction, so that no pivot vanishes.
_BESIDE = 1e-11


@kernel
def projectors(matrices: FloatArray, shift: float) -> FloatArray:
    """The projector on the modes of `matrices[0]` whose real parts exceed `shift`.

    The other matrices are changes of the first, and give the projector's changes.
    """
    count, n, _ = matrices.shape
    signs, product, inverse = matrices.copy(), np.zeros((n, n)), np.zeros((n, n))
    for a in range(n):
        signs[0, a, a] -= shift
    remaining = _MOST_ITERATIONS
    while remaining:
        remaining -= 1
        _invert_copy(signs[0], product, inverse)
        size = inverse_size = change = 0.0
        for a in range(n):
            for b in range(n):
                size += signs[0, a, b] ** 2
                inverse_size += inverse[a, b] ** 2
                change += (signs[0, a, b] - inverse[a, b]) ** 2
        gain = math.sqrt(math.sqrt(inverse_size / size))
        for c in range(1, count):
            for a in range(n):
                for b in range(n):
                    product[a, b] = 0.0
                    for k in range(n):
                        product[a, b] += inverse[a, k] * signs[c, k, b]
            for a in range(n):
                for b in range(n):
                    total = 0.0
                    for k in range(n):
                        total += product[a, k] * inverse[k, b]
                    signs[c, a, b] = (gain * signs[c, a, b] - total / gain) / 2
        for a in range(n):
            for b in range(n):
                signs[0, a, b] = (gain * signs[0, a, b] + inverse[a, b] / gain) / 2
        if not change > _CONVERGED**2 * size:
            remaining = min(remaining, 1)
    for c in range(count):
        for a in range(n):
            for b in range(n):
                signs[c, a, b] = (signs[c, a, b] + (1.0 if c == 0 and a == b else 0.0)) / 2
    return signs


@kernel
def frames(matrices: FloatArray, shift: float, growing: int) -> FloatArray:
    """Two orthogonal matrices, for the `growing` modes of `matrices[0]` that lie above `shift`.

    Their first rows span those modes' right space, and their left one. This is Gram-Schmidt with
    pivoting, on the projector and then on the identity. NaN if there is no projector.
    """
    projector = projectors(matrices, shift)[0]
    n = len(projector)
    result, rows = np.zeros((2, n, n)), np.zeros((2 * n, n))
    for is_left in range(2):
        for a in range(n):
            for b in range(n):
                rows[a, b] = projector[a, b] if is_left else projector[b, a]
                rows[n + a, b] = a == b
        for k in range(n):
            best, largest, first = 0, 0.0, 0 if k < growing else n
            for r in range(first, first + n):
                square = _dot(rows[r], rows[r])
                if not square <= largest:
                    best, largest = r, square
            unit = result[is_left, k]
            for b in range(n):
                unit[b] = rows[best, b] / math.sqrt(largest)
            for r in range(2 * n):
                overlap = _dot(rows[r], unit)
                for b in range(n):
                    rows[r, b] -= overlap * unit[b]
    return result


@kernel
def simple_mode(matrix: FloatArray, value: float, like: FloatArray) -> FloatArray:
    """The right and left vectors (2, n) of a simple real eigenvalue, by inverse iteration.

    They have unit length and a positive product, as the left one has with `like`.
    """
    n, shifted, vectors = len(matrix), matrix.copy(), np.zeros((2, len(matrix)))
    for a in range(n):
        shifted[a, a] -= value * (1 + _BESIDE)
    inverse = np.zeros((n, n))
    invert(shifted, inverse)
    row = column = 0
    for a in range(n):
        for b in range(n):
            if abs(inverse[a, b]) > abs(inverse[row, column]):
                row, column = a, b
    for a in range(n):
        for b in range(n):
            vectors[0, a] += inverse[a, b] * inverse[b, column]
            vectors[1, a] += inverse[row, b] * inverse[b, a]
    for vector, other in ((vectors[1], like), (vectors[0], vectors[1])):
        length = math.copysign(math.sqrt(_dot(vector, vector)), _dot(vector, other))
        for a in range(n):
            vector[a] /= length
    return vectors


@kernel
def flip_values(
    transfers: FloatArray,
    cut: int,
    is_reversed: bool,
    normals: FloatArray,
    tangents: FloatArray,
    leader: FloatArray,
    flow: FloatArray,
) -> tuple[float, float, float, float]:
    """The tests for an orbit flip and an inclination flip on arrival, each with its squared error.

    `normals` (k, n) vanish on the space in which the orbit arrives, and `tangents` (k, n) span that
    in which it leaves. With the `leader`'s two vectors, they are carried to where the `transfers`
    (count, n, n) are `cut`. The `flow` there is tangent to both manifolds, so its part outside one
    shows that space's error. If time `is_reversed`, leaving counts as arriving.
    """
    (k, n), count = normals.shape, len(transfers)
    back, forth = np.zeros((k + 1, n)), np.zeros((k + 1, n))
    work, inverse = np.zeros((n, n)), np.zeros((n, n))
    for a in range(n):
        forth[k, a], back[k, a] = leader[0, a], leader[1, a]
        for r in range(k):
            back[r, a] = normals[r, a]
            for s in range(len(tangents)):  # so the two frames' orientations cancel
                forth[r, a] += _dot(normals[r], tangents[s]) * tangents[s, a]
    for i in range(count):
        place = i if i < cut else count - 1 - (i - cut)
        if is_reversed:
            _invert_copy(transfers[place], work, inverse)
        is_back = (i < cut) == is_reversed
        rows = back if is_back else forth
        _carry(inverse if is_reversed else transfers[place], is_back, rows, work[0])
    speed, outside, overlaps = math.sqrt(_dot(flow, flow)), flow.copy(), np.zeros((k + 1, k + 1))
    across = 0.0
    for r in range(k):
        across += (_dot(back[r], flow) / speed) ** 2
        along = _dot(forth[r], flow)
        for a in range(n):
            outside[a] -= along * forth[r, a]
    for r in range(k + 1):
        for s in range(k + 1):
            overlaps[r, s] = _dot(back[r], forth[s]) if r < k else _dot(flow, forth[s]) / speed
    stray = _dot(outside, outside) / speed**2
    return _dot(back[k], flow) / speed, across, _regularity(overlaps), stray


@subkernel
def _regularity(matrix: FloatArray) -> float:
    """About the least singular value, with the determinant's sign. `matrix` is overwritten."""
    inverse, square = np.zeros(matrix.shape), 0.0
    sign = invert(matrix, inverse)
    for row in inverse:
        square += _dot(row, row)
    return sign / math.sqrt(square) if square < math.inf else 0.0


@subkernel
def _carry(matrix: FloatArray, is_transposed: bool, rows: FloatArray, moved: FloatArray) -> None:
    """Map the `rows` (k, n), and make them orthonormal again.

    The span of the first few, and its orientation, are the true ones. `moved` (n,) is scratch.
    """
    k, n = rows.shape
    for r in range(k):
        for a in range(n):
            moved[a] = 0.0
            for b in range(n):
                moved[a] += (matrix[b, a] if is_transposed else matrix[a, b]) * rows[r, b]
        for earlier in range(r):
            overlap = _dot(moved, rows[earlier])
            for a in range(n):
                moved[a] -= overlap * rows[earlier, a]
        length = math.sqrt(_dot(moved, moved))
        for a in range(n):
            rows[r, a] = moved[a] / length


@subkernel
def _dot(first: FloatArray, second: FloatArray) -> float:
    total = 0.0
    for a in range(len(first)):
        total += first[a] * second[a]
    return total


@subkernel
def _invert_copy(matrix: FloatArray, work: FloatArray, inverse: FloatArray) -> None:
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            work[a, b] = matrix[a, b]
    invert(work, inverse)
