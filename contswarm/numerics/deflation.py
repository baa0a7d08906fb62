"""Removal of the trivial Floquet multiplier by its eigenvector, the flow along the orbit."""

import math

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.kernel import kernel, subkernel

_STIFF = 40.0
_ROUGH_ANGLE = 0.3
# A jump is a change in a rate of the first fraction of its greatest, that is also the second
# times what the slopes give. The mesh crowds at a jump, so there the slopes give next to nothing.
_JUMP, _JUMP_MARGIN = 1e-3, 10.0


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
    directions = np.zeros((total, n))
    carried, work = np.zeros(n), np.zeros(n)
    first, defect = 0, 0.0
    for i in range(count):
        for a in range(n):
            carried[a] = flows[i, a]
        for piece in range(first, first + pieces[i]):
            for a in range(n):
                work[a] = 0.0
                for b in range(n):
                    work[a] += transfers[piece, a, b] * carried[b]
            _normalise(work, carried)
            for a in range(n):
                directions[(piece + 1) % total, a] = carried[a]
        first += pieces[i]
        stiff = stiffness[i] > _STIFF
        for a in range(n):
            chord = (orbit[i, last, a] - orbit[i, last - 1, a]) / scale[a]
            work[a] = chord if stiff else flows[(i + 1) % count, a]
        _normalise(work, work)
        miss = 0.0
        for a in range(n):
            miss += (work[a] - carried[a]) ** 2
            directions[first % total, a] = carried[a] if stiff else work[a]
        if not (stiff and miss < _ROUGH_ANGLE**2):
            defect += math.sqrt(miss)
    # Each direction becomes the v of the reflection I - v v' that takes it to the first axis.
    for piece in range(total):
        lead = directions[piece, 0]
        directions[piece, 0] += math.copysign(1.0, lead)
        for a in range(n):
            directions[piece, a] /= math.sqrt(1.0 + abs(lead))
    return _restrict(transfers, directions), defect


@kernel
def trace_integrals(
    steps: FloatArray, weights: FloatArray, jacobians: FloatArray
) -> tuple[float, float]:
    """The integrals of the trace and of its magnitude.

    The first is the logarithm of the product of all multipliers, by Liouville's formula.
    """
    total = magnitude = 0.0
    for i in range(len(steps)):
        for j in range(jacobians.shape[1]):
            share = 0.0
            for a in range(jacobians.shape[2]):
                share += steps[i] * weights[j + 1] * jacobians[i, j, a, a]
            total, magnitude = total + share, magnitude + abs(share)
    return total, magnitude


@kernel
def flow_jumps(steps: FloatArray, jacobians: FloatArray, flows: FloatArray) -> bool:
    """Whether the vector field changes across an interval by far more than its slopes allow."""
    count, m, n, _ = jacobians.shape
    for a in range(n):
        fastest = 0.0
        for i in range(count):
            fastest = max(fastest, abs(flows[i, a]))
        for i in range(count):
            after, allowed = (i + 1) % count, 0.0
            for j in range(m):
                for b in range(n):
                    speed = abs(flows[i, b]) + abs(flows[after, b])
                    allowed += steps[i] * abs(jacobians[i, j, a, b]) * speed
            if abs(flows[after, a] - flows[i, a]) > _JUMP * fastest + _JUMP_MARGIN * allowed:
                return True
    return False


@subkernel
def _normalise(vector: FloatArray, unit: FloatArray) -> None:
    square = 0.0
    for a in range(len(vector)):
        square += vector[a] ** 2
    for a in range(len(vector)):
        unit[a] = vector[a] / math.sqrt(square)


@subkernel
def _restrict(transfers: FloatArray, reflectors: FloatArray) -> FloatArray:
    """Reflect each transfer at both ends, and drop its first row and column."""
    total, n, _ = transfers.shape
    restricted, work = np.zeros((total, n - 1, n - 1)), np.zeros((n, n))
    for piece in range(total):
        after = (piece + 1) % total
        for a in range(n):
            overlap = 0.0
            for b in range(n):
                overlap += transfers[piece, a, b] * reflectors[piece, b]
            for b in range(n):
                work[a, b] = transfers[piece, a, b] - overlap * reflectors[piece, b]
        for b in range(1, n):
            overlap = 0.0
            for a in range(n):
                overlap += reflectors[after, a] * work[a, b]
            for a in range(1, n):
                restricted[piece, a - 1, b - 1] = work[a, b] - overlap * reflectors[after, a]
    return restricted
