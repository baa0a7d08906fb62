"""Multipliers from the whole product of the transfer matrices, less the trivial one.

Deflating the flow first leaves in them the flow's own error, which is the larger near a fold.
"""

import math

import numpy as np

from contswarm.arrays import ComplexArray, IntArray
from contswarm.numerics.kernel import kernel, subkernel

# A multiplier whose logarithm has a real part below this may be about to cross.
NEAR_CRITICAL = 0.5
# A mode that decays by exp(-this) has no effect on the large multipliers.
DEAD = 20.0


@kernel
def sharpened(
    rough: ComplexArray, defect: float, whole: ComplexArray, matched: IntArray, every: bool
) -> tuple[ComplexArray, float]:
    """The logarithms and their error, without the `defect` that an inexact flow leaves.

    The `rough` ones, which are `matched` in the product's `whole` spectrum, tell which of those is
    the trivial one. Its distance from 1 is then the error that the others share.
    """
    logs, left_over = np.empty(len(rough), np.complex128), len(rough)
    for i in range(len(whole)):
        if not math.isfinite(whole[i].real) or (i < len(rough) and matched[i] < 0):
            return rough, defect
    for i in range(len(rough)):
        logs[i], left_over = whole[matched[i]], left_over + i - matched[i]
    trivial = whole[left_over]
    first, second = _meeting(logs, trivial)
    if first < 0 and trivial.imag != 0:
        return rough, defect
    error, change, shift = abs(trivial), 0.0, 0.0
    for i in range(len(logs)):
        if i in (first, second):
            error *= min(1.0, 3 * max(abs(trivial), abs(logs[i])))
            shift += logs[i].real - rough[i].real
        else:
            floor = -math.inf if every else -DEAD
            change = max(change, abs(max(logs[i].real, floor) - max(rough[i].real, floor)))
    # At a fold two multipliers meet, and at an R1 three. Each loses most of its digits, but the
    # polynomial that has them as its roots keeps them all, and zero is divided out of that.
    if second >= 0:
        both = logs[first] + logs[second]
        mean = (both + trivial).real / 2
        square = mean**2 - (logs[first] * logs[second] + trivial * both).real
        half_gap = complex(math.sqrt(max(square, 0.0)), math.sqrt(max(-square, 0.0)))
        logs[first], logs[second] = mean + half_gap, mean - half_gap
    elif first >= 0:
        logs[first] = logs[first].real + trivial.real
    agrees = max(change, abs(shift + trivial.real * (first >= 0))) < 100 * defect
    return (logs, error) if agrees and error < defect else (rough, defect)


@subkernel
def _meeting(logs: ComplexArray, trivial: complex) -> tuple[int, int]:
    """Up to two of the nearest to zero that make a real polynomial with `trivial`. -1 for none."""
    first = second = -1
    for i in range(len(logs)):
        if abs(logs[i]) < (abs(logs[first]) if first >= 0 else NEAR_CRITICAL):
            first, second = i, first
        elif abs(logs[i]) < (abs(logs[second]) if second >= 0 else NEAR_CRITICAL):
            second = i
    if second >= 0 and logs[first].imag + logs[second].imag != -trivial.imag:
        second = -1
    if second < 0 and logs[first].imag != -trivial.imag:
        first = -1
    return first, second
