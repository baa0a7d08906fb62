"""Comparison of the spectra at neighbouring points of a branch."""

import math

import numpy as np

from contswarm.arrays import ComplexArray, IntArray, Signs
from contswarm.numerics.kernel import kernel, subkernel

# A parabola through three points can understate a curve's bend; allow for this much more.
_BEND_MARGIN = 3.0
_GRAZE = 2e-3
# A real value that was heading for zero within this fraction of a step, and has not crossed, may
# have bounced off it: the step then changed branch where two cross at a small angle.
_DUE = 1.1
# So may a real value that crosses zero, though it was heading to cover less than this of the way.
_OVERDUE = 0.25
# Two values may be set to close this much of their gap in a step. They may be speeding up.
_CLOSING = 0.55
# A large multiplier can change sign within a step, by diving through the unit circle. Its
# logarithm's imaginary part then changes by more than this many times the move that is allowed.
SWING = 2.5
# If its logarithm exceeds this on both sides, the dive is narrower than a position's error.
UNPLACEABLE = 24.0


@kernel
def folded(values: ComplexArray, lowest: float, highest: float) -> tuple[ComplexArray, Signs]:
    """`values` in the upper half-plane, with their real parts limited, and the signs of those."""
    result, signs = np.empty(len(values), np.complex128), np.empty(len(values), np.int8)
    for i in range(len(values)):
        height = values[i].real
        result[i] = complex(
            lowest if height < lowest else highest if height > highest else height,
            abs(values[i].imag),
        )
        signs[i] = -1 if height < 0 else 1
    return result, signs


@kernel
def count_above(values: ComplexArray, level: float) -> int:
    """How many real parts exceed `level`."""
    count = 0
    for i in range(len(values)):
        count += values[i].real > level
    return count


@kernel
def count_modes(
    values: ComplexArray, signs: Signs, noise: float, real: float, is_crossing: bool
) -> tuple[int, int, int]:
    """The fewest and the most `folded` values that are unstable, and the unstable half turns.

    One within its noise may count or not, unless it is a neutral oscillation and no value
    `is_crossing`. An imaginary part is zero, or half a turn, if it is within `real` of that.
    """
    unstable = undecided = halves = 0
    for i in range(len(values)):
        if values[i].real > noise:
            unstable += 1
            halves += values[i].imag > math.pi - real
        elif values[i].real >= -noise and (signs[i] != 0 or values[i].imag < real or is_crossing):
            undecided += 1
    return unstable, unstable + undecided, halves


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
def sign_changes(
    before: ComplexArray,
    before_signs: Signs,
    after: ComplexArray,
    after_signs: Signs,
    real: float,
    swing: float,
) -> tuple[int, int, int, bool, bool]:
    """The indices at both ends of the first value that crosses the axis, or else that swings.

    They are -1 if there is none. A value swings if its imaginary part changes by more than `swing`,
    while it is unstable at one end, and unstable or on the axis at the other. Also returns how many
    cross with imaginary parts below `real`, whether any value crosses, and whether a pair that is
    on the axis at one end is on both sides of it at the other.
    """
    ahead = partners(before, after)
    first, reals, crosses = -1, 0, False
    for i in range(len(before)):
        j = ahead[i]
        if j >= 0 and before_signs[i] * after_signs[j] < 0:
            first, reals, crosses = first if crosses else i, reals + (before[i].imag < real), True
        elif j >= 0 and first < 0 and before_signs[i] + after_signs[j] > 0:
            first = i if abs(before[i].imag - after[j].imag) > swing else -1
    parts = _parts(before, before_signs, after, after_signs)
    parts |= _parts(after, after_signs, before, before_signs)
    return first, ahead[first] if first >= 0 else -1, reals, crosses, parts


@subkernel
def _parts(near: ComplexArray, near_signs: Signs, far: ComplexArray, far_signs: Signs) -> bool:
    """Whether just one pair is on the axis in `near`, and is on both sides of it in `far`."""
    first = second = count = 0
    for i in range(len(near)):
        if near_signs[i] == 0:
            first, second, count = second, i, count + 1
    if count != 2 or near[first] != near[second]:
        return False
    paired = partners(near, far)
    i, j = paired[first], paired[second]
    return i >= 0 and j >= 0 and far_signs[i] * far_signs[j] < 0


@kernel
def compare(
    earlier: ComplexArray,
    left: ComplexArray,
    left_signs: Signs,
    right: ComplexArray,
    right_signs: Signs,
    spacing: float,
    noise: float,
    most_move: float,
    logarithms: bool,
) -> tuple[int, float, bool, bool, bool, Signs | None]:
    """Judge the step from `left` to `right`, with `earlier` from `spacing` steps before it.

    Returns how many values cross the imaginary axis or swing; the largest move as a fraction of the
    allowed one, which is `most_move` plus the distance from the axis; whether a value may have
    crossed and come back within the step; whether one may have bounced off the axis; and whether
    a crossing is in doubt, because a value ends almost exactly on the axis or crosses it long
    before it was due.

    The angle of a multiplier is known only up to whole turns and reflection. So its move is taken
    to be no less than its earlier speed predicts, which keeps it from turning unseen.

    A real part within `noise` has no sign of its own, and keeps its last one for a step. If it
    stays there it is neutral, and has none. Neither way does it cross. The last result holds the
    signs that `right` should have instead of its own, or is None if those stand.
    """
    ahead, behind = partners(left, right), partners(left, earlier)
    crossings, strain, bounces, is_doubtful = 0, 0.0, False, False
    signs, is_changed = np.empty(len(right), np.int8), False
    for j in range(len(right)):
        signs[j] = right_signs[j]
    dips = _pair_may_part(earlier, left, right, behind, ahead, spacing, noise, logarithms)
    for i in range(len(left)):
        if ahead[i] < 0:
            continue
        start, end = left[i].real, right[ahead[i]].real
        is_doubtful |= abs(end) < _GRAZE * abs(start) and abs(start) > 100 * noise
        if abs(end) < noise and (left_signs[i] != signs[ahead[i]] or abs(start) <= noise):
            signs[ahead[i]] = left_signs[i] if abs(start) > noise else 0
            end, is_changed = 0.0, True
        sides = left_signs[i] * signs[ahead[i]]
        nearer = min(abs(start), abs(end))
        if sides < 0:
            crossings += 1
        if (
            sides > 0
            and left_signs[i] > 0
            and abs(left[i].imag - right[ahead[i]].imag) > SWING * most_move
        ):
            crossings += 1
        clearance = nearer if sides > 0 else 0.0
        move = abs(complex(end, right[ahead[i]].imag) - left[i])
        if behind[i] >= 0:
            before = earlier[behind[i]]
            if logarithms and 0 < left[i].imag < math.pi and 0 < before.imag < math.pi:
                move = max(move, abs((left[i].imag - before.imag) / spacing))
            if clearance > noise:
                dips |= _may_dip(before.real, start, end, spacing, noise)
                drop = (before.real - start - math.copysign(noise, start * spacing)) / spacing
                bounces |= left[i].imag == 0 and abs(start) < most_move and _DUE * drop / start > 1
            elif sides < 0 and left[i].imag == 0 and 100 * noise < abs(start) < most_move:
                is_doubtful |= (before.real - start) / (spacing * start) < _OVERDUE
        strain = max(strain, move / (most_move + clearance))
    return crossings, strain, dips, bounces, is_doubtful, signs if is_changed else None


@subkernel
def _may_dip(before: float, start: float, end: float, spacing: float, noise: float) -> bool:
    """Whether a smooth function with one sign at both ends of a step may have the other inside."""
    bend = (end - start - (start - before) / spacing) / (1.0 + spacing)
    approaches = min((start - before) / spacing * start, (end - start - bend) * start) < 0
    # The chord less bend * x * (1 - x) has a root in (0, 1) exactly when bend exceeds this.
    least = (math.sqrt(abs(start)) + math.sqrt(abs(end))) ** 2
    return (
        approaches and bend * start > 0 and abs(bend) > least / _BEND_MARGIN + noise / abs(spacing)
    )


@subkernel
def _pair_may_part(
    earlier: ComplexArray,
    left: ComplexArray,
    right: ComplexArray,
    behind: IntArray,
    ahead: IntArray,
    spacing: float,
    noise: float,
    logarithms: bool,
) -> bool:
    """Whether two values may meet within the step, part across the axis, and meet again.

    That is a resonance. The two are d +- sqrt(g**2 - x**2), plus an imaginary part that they
    share, where x is the detuning. Outside it neither real part shows anything, but the product
    of the real parts plus the square of half the imaginary gap is the parabola
    d**2 - g**2 + x**2, which is negative exactly while one of them is across the axis.
    A value meets another one, or its own conjugate at the angle 0 or pi.
    """
    for i in range(len(left)):
        for j in range(i):
            if min(ahead[i], ahead[j], behind[i], behind[j]) < 0:
                continue
            a, b, c = earlier[behind[i]], left[i], right[ahead[i]]
            p, q, r = earlier[behind[j]], left[j], right[ahead[j]]
            twins = a == p or b == q or c == r
            if not twins and not (_is_complex(b, logarithms) and _is_complex(q, logarithms)):
                continue
            if b.real * c.real < 0 or q.real * r.real < 0:  # a crossing, which is seen anyway
                continue
            for side in range(2 if twins and logarithms else 1):
                sign, angle = 1.0 if twins else -1.0, side * math.pi
                before = a.real * p.real + ((a.imag + sign * p.imag) / 2 - angle) ** 2
                start = b.real * q.real + ((b.imag + sign * q.imag) / 2 - angle) ** 2
                end = c.real * r.real + ((c.imag + sign * r.imag) / 2 - angle) ** 2
                error = noise * (noise + abs(b.real) + abs(q.real) + math.sqrt(abs(start)))
                if min(start, end) <= error:
                    continue
                closing = (math.sqrt(abs(before)) - math.sqrt(start)) / spacing
                is_headlong = closing > _CLOSING * math.sqrt(start) + noise / abs(spacing)
                if is_headlong or _may_dip(before, start, end, spacing, error):
                    return True
    return False


@subkernel
def _is_complex(value: complex, logarithms: bool) -> bool:
    return value.imag > 0 and not (logarithms and value.imag >= math.pi)
