"""Francis's QR algorithm for one small matrix, without its vectors (Golub and Van Loan, 7.5).

`periodic_schur` would do as well, but its rotations take twice as long as these reflections.
"""

import math

from contswarm.arrays import FloatArray
from contswarm.numerics.kernel import subkernel
from contswarm.numerics.periodic_schur import PATIENCE, ROUNDING, SWEEPS_PER_EIGENVALUE

# A column shorter than this is negligible in a matrix of moderate size, and its square is inexact.
_TINY = 1e-140


@subkernel
def split_into_blocks(matrix: FloatArray, work: FloatArray) -> bool:
    """Leave the eigenvalues in diagonal blocks of one row or two. False if that fails.

    Entries above those blocks mean nothing. `work` (n,) is scratch.
    """
    n = len(matrix)
    for j in range(n - 2):
        _reflect(matrix, work, j + 1)
    high, sweeps = n - 1, 0
    while high >= 0:
        low = high
        while low > 0:
            diagonal = abs(matrix[low, low]) + abs(matrix[low - 1, low - 1])
            if abs(matrix[low, low - 1]) <= ROUNDING * diagonal:
                matrix[low, low - 1] = 0.0
                break
            low -= 1
        sweeps += 1
        if high - low < 2:
            high, sweeps = low - 1, 0
        elif sweeps > SWEEPS_PER_EIGENVALUE:
            return False
        else:
            _sweep(matrix, low, high, sweeps)
    return True


@subkernel
def _reflect(matrix: FloatArray, v: FloatArray, first: int) -> None:
    """The similarity that clears the column before `first`, below that row. `v` is scratch."""
    n, square = len(matrix), 0.0
    for i in range(first + 1, n):
        v[i], square = matrix[i, first - 1], square + matrix[i, first - 1] ** 2
    if square < _TINY**2:
        return
    lead = matrix[first, first - 1]
    length = math.copysign(math.sqrt(square + lead * lead), lead)
    v[first], matrix[first, first - 1] = lead + length, -length
    factor = 1 / (length * v[first])
    for j in range(first, n):
        overlap = 0.0
        for i in range(first, n):
            overlap += v[i] * matrix[i, j]
        for i in range(first, n):
            matrix[i, j] -= factor * overlap * v[i]
    for i in range(n):
        overlap = 0.0
        for j in range(first, n):
            overlap += v[j] * matrix[i, j]
        for j in range(first, n):
            matrix[i, j] -= factor * overlap * v[j]
        if i > first:
            matrix[i, first - 1] = 0.0


@subkernel
def _sweep(h: FloatArray, low: int, high: int, sweeps: int) -> None:
    """Chase a bulge down the rows from `low` to `high`, shifted by the last two's eigenvalues."""
    first, second = h[high - 1, high - 1] - h[low, low], h[high, high] - h[low, low]
    x = first * second - h[high - 1, high] * h[high, high - 1] + h[low, low + 1] * h[low + 1, low]
    y = h[low + 1, low] * (h[low + 1, low + 1] - h[low, low] - first - second)
    z = h[low + 1, low] * h[low + 2, low + 1]
    if sweeps % PATIENCE == 0:  # an arbitrary start breaks the cycle that a permutation falls into
        x, y, z = math.cos(sweeps), math.sin(sweeps), 0.5
    for k in range(low, high):
        third = k + 2 if k + 2 <= high else k + 1  # the last reflection has two rows
        if k > low:
            x, y, z = h[k, k - 1], h[k + 1, k - 1], h[third, k - 1] if third > k + 1 else 0.0
        length = math.copysign(math.sqrt(x * x + y * y + z * z), x)
        if abs(length) < _TINY:
            continue
        if k > low:
            h[k, k - 1], h[k + 1, k - 1], h[third, k - 1] = -length, 0.0, 0.0
        weight, y, z = (x + length) / length, y / (x + length), z / (x + length)
        for j in range(k, high + 1):
            overlap = weight * (h[k, j] + y * h[k + 1, j] + z * h[third, j])
            h[k, j] -= overlap
            h[k + 1, j] -= overlap * y
            h[third, j] -= overlap * z
        for i in range(low, (k + 3 if k + 3 < high else high) + 1):
            overlap = weight * (h[i, k] + y * h[i, k + 1] + z * h[i, third])
            h[i, k] -= overlap
            h[i, k + 1] -= overlap * y
            h[i, third] -= overlap * z
