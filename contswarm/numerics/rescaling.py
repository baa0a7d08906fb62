"""The arithmetic of the scales that is repeated along a branch. `scaling` gives the rule."""

import math

import numpy as np
from numpy.typing import NDArray

from contswarm.arrays import FloatArray
from contswarm.numerics.kernel import kernel

# A state below the first fraction of the size that its inputs could give it is zero by
# cancellation, and gets the second fraction as its size.
CANCELLED, COUPLING_FLOOR = 1e-6, 1e-3
# The scales change once a size leaves the first two, and then shrink by the third at most.
SMALL, LARGE, SHRINKAGE = 0.25, 1.5, 0.4
# However flat a state is at present, its scale keeps this fraction of its largest so far.
MEMORY = 1e-6


@kernel
def are_outgrown(
    z: FloatArray,
    tangent: FloatArray,
    free: int,
    unseen: float,
    is_angle: NDArray[np.bool_],
    sizes: FloatArray,
) -> bool:
    """Fill the `sizes` (n,) of the scaled states, and say whether one is far from 1.

    A size is the value, or the change for a unit of the `free` parameters if that is more. An
    angle, and a size below `unseen`, count as 1.
    """
    n, square, is_far = len(sizes), 1e-300, False
    for i in range(n, n + free):
        square += tangent[i] ** 2
    for i in range(n):
        size = max(abs(z[i]), min(abs(tangent[i]) / math.sqrt(square), 1.0))
        sizes[i] = 1.0 if is_angle[i] or size < unseen else size
        is_far |= not SMALL < sizes[i] < LARGE
    return is_far


@kernel
def raise_cancelled(sizes: FloatArray, coupling: FloatArray, rates: FloatArray) -> None:
    """Raise those `sizes` that are only the rounding of their inputs.

    `coupling` (n, n) is the Jacobian, and `rates` say how fast each state responds.
    """
    n, before = len(sizes), np.empty(len(sizes))
    for _ in range(n):
        is_done = True
        for i in range(n):
            before[i] = sizes[i]
        for i in range(n):
            driven = 0.0
            for j in range(n):
                driven += abs(coupling[i, j]) * before[j]
            driven /= rates[i]
            if before[i] < CANCELLED * driven < math.inf:
                sizes[i], is_done = COUPLING_FLOOR * driven, False
        if is_done:
            break


@kernel
def fitted_scale(
    sizes: FloatArray, jacobian: FloatArray, scale: FloatArray, peak: FloatArray
) -> FloatArray | None:
    """The powers of two for states with these scaled `sizes`; None if they are `scale` still.

    `peak` holds the largest scales so far. `sizes` is overwritten.
    """
    n, fastest, is_changed = len(sizes), 0.0, False
    result = np.empty(n)
    for i in range(n):
        sizes[i] = max(sizes[i], SHRINKAGE, MEMORY * peak[i] / scale[i])
        for j in range(n):
            fastest = max(fastest, abs(jacobian[i, j]))
    for i in range(n):
        result[i] = fastest if fastest > 0 else 1.0
    raise_cancelled(sizes, jacobian, result)
    for i in range(n):
        result[i] = scale[i] * 2.0 ** np.rint(math.log2(sizes[i]))
        is_changed |= result[i] != scale[i]
    return result if is_changed else None


@kernel
def coupling_and_rates(jacobians: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean magnitudes (n, n) of the finite entries of `jacobians`, and each state's rate.

    That is how fast it responds, by itself or with one partner. No unit of a state enters.
    """
    count, n, _ = jacobians.shape
    coupling, rates = np.empty((n, n)), np.empty(n)
    for a in range(n):
        for b in range(n):
            total = 0.0
            for k in range(count):
                total += abs(jacobians[k, a, b]) if math.isfinite(jacobians[k, a, b]) else 0.0
            coupling[a, b] = total / count
    for a in range(n):
        rates[a] = 0.0
        for b in range(n):
            rates[a] = max(rates[a], math.sqrt(coupling[a, b]) * math.sqrt(coupling[b, a]))
    return coupling, rates


@kernel
def keep_largest_change(
    before: FloatArray, after: FloatArray, share: float, load: FloatArray
) -> bool:
    """Raise each entry of `load` (n,) to the largest change in its column, with that one's sign.

    Returns whether `share` of each is then within the largest of that column `before`. A change
    that is NaN counts as the largest.
    """
    is_slight = True
    for a in range(len(load)):
        largest = 0.0
        for k in range(len(before)):
            change, largest = after[k, a] - before[k, a], max(largest, abs(before[k, a]))
            if abs(change) > abs(load[a]) or change != change:
                load[a] = change
        is_slight &= share * abs(load[a]) <= largest
    return is_slight
