"""Comparison of the spectra at neighbouring points of a branch."""

import math

import numpy as np

from contswarm.arrays import ComplexArray, IntArray
from contswarm.numerics.kernel import kernel

# A parabola through three points can understate a curve's bend; allow for this much more.
_BEND_MARGIN = 3.0
_GRAZE = 2e-3
# A large multiplier can change sign within a step, by diving through the unit circle. Its
# logarithm's imaginary part then changes by more than this many times the reach.
SWING = 2.5
# An exact zero is kept to mean "has no sign", so a computed one is nudged by this.
NUDGE = 1e-150


@kernel
def partners(first: ComplexArray, second: ComplexArray) -> IntArray:
    """For each of `first`, the index of its partner in `second`, or -1. Closest pairs go first."""
    partner, taken = np.empty(len(first), np.int64), np.empty(len(second), np.int64)
    for i in range(len(first)):
        partner[i] = -1
    for j in range(len(second)):
        taken[j] = 0
    progress = True
    while progress:
        progress = False
        for i in range(len(first)):
            if partner[i] >= 0:
                continue
            nearest, shortest = -1, math.inf
            for j in range(len(second)):
                gap = first[i] - second[j]
                if taken[j] == 0 and gap.real**2 + gap.imag**2 < shortest:
                    nearest, shortest = j, gap.real**2 + gap.imag**2
            for rival in range(len(first)):
                if nearest >= 0 and rival != i and partner[rival] < 0:
                    gap = first[rival] - second[nearest]
                    if gap.real**2 + gap.imag**2 < shortest * (1.0 - 1e-14):
                        nearest = -1
            if nearest >= 0:
                partner[i], taken[nearest], progress = nearest, 1, True
    return partner


@kernel
def compare(
    earlier: ComplexArray,
    left: ComplexArray,
    right: ComplexArray,
    spacing: float,
    noise: float,
    reach: float,
) -> tuple[int, float, bool, bool]:
    """Judge the step from `left` to `right`, which followed one `spacing` times as long.

    Returns how many values cross the imaginary axis or swing; the largest move as a fraction of the
    allowed one, which is `reach` plus the distance from the axis; whether a value may have
    crossed and come back within the step; and whether one ends almost exactly on the axis.

    A real part within `noise` has no sign of its own, and is overwritten to keep its last one
    for a step. If it stays there it is neutral, and becomes zero. Neither way does it cross.
    """
    ahead, behind = partners(left, right), partners(left, earlier)
    crossings, strain, dips, grazes = 0, 0.0, False, False
    for i in range(len(left)):
        if ahead[i] < 0:
            continue
        start, end = left[i].real, right[ahead[i]].real
        grazes |= abs(end) < _GRAZE * abs(start) and abs(start) > 100 * noise
        if abs(end) <= noise and (start * end <= 0 or abs(start) <= noise):
            end = math.copysign(NUDGE, start) if abs(start) > noise else 0.0
            right[ahead[i]] = complex(end, right[ahead[i]].imag)
        nearer = min(abs(start), abs(end))
        if start * end < 0:
            crossings += 1
        if min(start, end) > 0 and abs(left[i].imag - right[ahead[i]].imag) > SWING * reach:
            crossings += 1
        clearance = nearer if start * end > 0 else 0.0
        strain = max(strain, abs(right[ahead[i]] - left[i]) / (reach + clearance))
        if clearance > noise and behind[i] >= 0:
            slope_before = (start - earlier[behind[i]].real) / spacing
            bend = _BEND_MARGIN * (end - start - slope_before) / (1.0 + spacing)
            # The chord less bend * x * (1 - x) has a root in (0, 1) exactly when this holds.
            if bend * start > 0 and abs(bend) > (math.sqrt(abs(start)) + math.sqrt(abs(end))) ** 2:
                dips = True
    return crossings, strain, dips, grazes
