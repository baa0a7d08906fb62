"""Removal of the trivial Floquet multiplier by its eigenvector, the flow along the orbit."""

import math

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.kernel import kernel, subkernel

_STIFF = 40.0
_ROUGH_ANGLE = 0.3


@kernel
def deflate_flow(
    transfers: FloatArray,
    pieces: IntArray,
    flows: FloatArray,
    orbit: FloatArray,
    scale: FloatArray,
    stiffness: FloatArray,
) -> tuple[FloatArray, float]:
    """Restrict transfer matrices to the directions across the orbit.

    Mesh interval i is covered by `pieces[i]` of the `transfers` (total, n, n), and
    `flows[i]` is the vector field at its left end. Returns the (total, n - 1, n - 1)
    restrictions, and the sum of the angles by which the transfers fail to carry the flow
    from one mesh point to the next: the size of what was discarded.

    After an interval of great `stiffness` (its duration times its fastest rate), the vector
    field is mostly the orbit's error times that rate. There the carried flow stands in for it,
    and is checked only roughly, against the chord of the last two stages of the `orbit`, which
    alone is not yet divided by `scale`.
    """
    total, n, _ = transfers.shape
    count, last = len(pieces), orbit.shape[1] - 1
    directions, carried, work = np.empty((total + 1, n)), np.empty(n), np.empty(n)
    piece, defect = 0, 0.0
    for i in range(count):
        for a in range(n):
            carried[a] = flows[i, a]
        for _ in range(pieces[i]):
            square = 0.0
            for a in range(n):
                entry = 0.0
                for b in range(n):
                    entry += transfers[piece, a, b] * carried[b]
                work[a], square = entry, square + entry * entry
            piece, factor = piece + 1, 1 / math.sqrt(square)
            for a in range(n):
                directions[piece, a] = carried[a] = work[a] * factor
        stiff, after, square = stiffness[i] > _STIFF, i + 1 if i + 1 < count else 0, 0.0
        for a in range(n):
            work[a] = (
                (orbit[i, last, a] - orbit[i, last - 1, a]) / scale[a] if stiff else flows[after, a]
            )
            square += work[a] ** 2
        miss, factor = 0.0, 1 / math.sqrt(square)
        for a in range(n):
            miss += (work[a] * factor - carried[a]) ** 2
            directions[piece, a] = carried[a] if stiff else work[a] * factor
        if not (stiff and miss < _ROUGH_ANGLE**2):
            defect += math.sqrt(miss)
    # Each direction becomes the v of the reflection I - v v' that takes it to the first axis.
    for piece in range(1, total + 1):
        lead = directions[piece, 0]
        directions[piece, 0] += math.copysign(1.0, lead)
        factor = 1 / math.sqrt(1.0 + abs(lead))
        for a in range(n):
            directions[piece, a] *= factor
    for a in range(n):
        directions[0, a] = directions[total, a]
    return _restrict(transfers, directions), defect


@kernel
def slowest_point(flows: FloatArray) -> tuple[int, float]:
    """Which of the `flows` has the least largest entry, and that as a fraction of the greatest."""
    slowest, least, greatest = 0, math.inf, 0.0
    for i in range(len(flows)):
        speed = 0.0
        for a in range(flows.shape[1]):
            speed = max(speed, abs(flows[i, a]))
        if speed < least:
            slowest, least = i, speed
        greatest = max(greatest, speed)
    return slowest, least / greatest


@subkernel
def _restrict(transfers: FloatArray, reflectors: FloatArray) -> FloatArray:
    """Reflect each transfer at both ends, and drop its first row and column."""
    total, n, _ = transfers.shape
    restricted, work = np.empty((total, n - 1, n - 1)), np.empty((n, n))
    for piece in range(total):
        for a in range(n):
            overlap = 0.0
            for b in range(n):
                overlap += transfers[piece, a, b] * reflectors[piece, b]
            for b in range(1, n):
                work[a, b] = transfers[piece, a, b] - overlap * reflectors[piece, b]
        for b in range(1, n):
            overlap = 0.0
            for a in range(n):
                overlap += reflectors[piece + 1, a] * work[a, b]
            for a in range(1, n):
                restricted[piece, a - 1, b - 1] = work[a, b] - overlap * reflectors[piece + 1, a]
    return restricted
