"""Brackets: which values change sign between two samples of a curve, and about where."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from contswarm.arrays import ComplexArray
from contswarm.continuation.protocol import REAL, Node, Signal
from contswarm.numerics.matching import SWING, partners, sign_changes

# How well a root's position is found; the same as the solution's own accuracy.
POSITION_TOLERANCE = 2e-10
# A multiplier can cross the whole unit circle within that. Its bracket is split down to this.
FINEST = 1e-14
# A root is fitted in so many iterations, to a place that rounding can tell from the bracket's ends.
_ITERATIONS, _LONGEST_ODDS = 5, 30.0
# A line stands for a value over the first fraction of the way to the next sample, or to another
# value. Its root must be within the second of the parabola's, which is then far better than that.
_NEAR_END, _AGREEMENT = 0.05, 1e-9


@dataclass(slots=True)
class Sample:
    position: float
    node: Node
    signals: dict[str, Signal]


@dataclass(slots=True)
class Crossing:
    """One value's passage between two samples, with its real parts there."""

    name: str
    ends: tuple[Sample, Sample]
    indices: tuple[int, int]
    heights: tuple[float, float]
    reals: int  # how many real values of its signal cross


def changes_between(left: Sample, right: Sample) -> tuple[list[Crossing], list[Crossing], bool]:
    """Each signal's first crossing, the swings of those that have none, and whether a pair parts.

    A pair parts if it is on the axis at one end, and on both sides of it at the other. One of the
    two has then crossed in between, as it does near a Bogdanov-Takens point.
    """
    crossings: list[Crossing] = []
    swings: list[Crossing] = []
    parts, later = False, right.signals
    for name, before in left.signals.items():
        if name in later:
            after, swing = later[name], SWING * before.most_move if before.logarithms else math.inf
            i, j, reals, crosses, parted = sign_changes(
                before.values, before.signs, after.values, after.signs, REAL, swing
            )
            parts |= parted
            if i >= 0:
                heights = before.values.item(i).real, after.values.item(j).real
                found = Crossing(name, (left, right), (i, j), heights, reals)
                (crossings if crosses else swings).append(found)
    return crossings, swings, parts


def _height(signal: Signal, index: int, angle: float) -> float:
    """A value's real part or, for a real multiplier, a smoother function with the same sign.

    That is the characteristic polynomial at +-1, which unlike a single multiplier stays smooth
    where two meet or one passes through zero.
    """
    height = signal.values.item(index).real
    if not signal.logarithms or REAL < angle < math.pi - REAL:
        return height
    critical = math.cos(angle)
    size = math.prod(abs(cmath.exp(value) - critical) for value in signal.values.tolist())
    return size * signal.signs.item(index) if 1e-200 < size < 1e200 else height


def estimate_root(crossing: Crossing, spare: Sample | None) -> float:
    """The root as a fraction of the bracket: of a parabola if there is a third sample."""
    (left, right), (i, j) = crossing.ends, crossing.indices
    before, after = left.signals[crossing.name], right.signals[crossing.name]
    (start, end), angle = crossing.heights, 0.0
    if before.logarithms:
        angle = (before.values.item(i) if abs(start) <= abs(end) else after.values.item(j)).imag
        start, end = _height(before, i, angle), _height(after, j, angle)
    fraction = start / (start - end)
    if spare is not None and crossing.name in spare.signals:
        x = (spare.position - left.position) / (right.position - left.position)
        third, near = spare.signals[crossing.name], after if x > 0 else before
        index = partners(near.values, third.values).item(j if x > 0 else i)
        if index >= 0 and x * (x - 1) > 0:
            bend = (_height(third, index, angle) - start - x * (end - start)) / (x * (x - 1))
            slope = end - start - bend
            root = math.sqrt(max(slope * slope - 4 * bend * start, 0.0))
            denominator = -slope + math.copysign(root, start)
            if denominator != 0 and 0 < 2 * start / denominator < 1:
                fraction = 2 * start / denominator
    # Never so close to an end that the new sample could not be told from it.
    width = right.position - left.position
    margin = min(0.25, 0.25 * (FINEST if before.logarithms else POSITION_TOLERANCE) / width)
    return min(max(fraction, margin), 1 - margin)


def estimate_dive(swing: Crossing, spare: Sample | None) -> float:
    """Where a large multiplier that changes sign is zero, as a fraction of the bracket.

    It is a line times an exponential, which a `spare` sample with the sign of the end beside it
    determines. Without one, the exponential is taken to explain half of the change in size.
    """
    (left, right), sizes = swing.ends, swing.heights
    if spare is not None and swing.name in spare.signals:
        x = (spare.position - left.position) / (right.position - left.position)
        side = int(x > 0)
        own = swing.ends[side].signals[swing.name].values.item(swing.indices[side])
        values = spare.signals[swing.name].values.tolist()
        third = min(values, key=lambda value: abs(value.real - own.real), default=0j)
        if third.imag == own.imag and third.real > 0 and x * (x - 1) > 0:
            return _root_of_growing_line(*sizes, x, third.real)
    return 1 / (1 + math.exp((sizes[1] - sizes[0]) / 2))


def _root_of_growing_line(start: float, end: float, x: float, third: float) -> float:
    """The r in (0, 1) such that a (s - r) exp(b s) has these logarithms at s = 0, 1 and `x`.

    Less log |s - r|, they lie on a line. That condition is convex in the logarithm of r / (1 - r),
    so Newton's method cannot fail.
    """
    root, odds = 0.5, 0.0
    for _ in range(_ITERATIONS):
        bend = (x - 1) * (start - math.log(root)) - x * (end - math.log1p(-root))
        bend += third - math.log(abs(x - root))
        odds = min(max(odds + bend * (x - root) / (x * (x - 1)), -_LONGEST_ODDS), _LONGEST_ODDS)
        root = 1 / (1 + math.exp(-odds))
    return root


def extrapolated(
    crossing: Crossing, side: int, spare: Sample, position: float
) -> tuple[Node, ComplexArray] | None:
    """The node and the values at a root that a parabola puts just beside one end of the bracket.

    They lie on the line through that end and its nearest neighbour. None unless the line has the
    same root, which shows that a fresh sample would add nothing.
    """
    near, far = crossing.ends[side], crossing.ends[1 - side]
    other = min(far, spare, key=lambda sample: abs(sample.position - near.position))
    signal, theirs = near.signals[crossing.name], other.signals.get(crossing.name)
    offset = position - near.position
    share = offset / (other.position - near.position)
    if not (theirs and len(theirs.values) == len(signal.values) and abs(share) < _NEAR_END):
        return None
    own, index = signal.values.tolist(), crossing.indices[side]
    paired = partners(signal.values, theirs.values).tolist()
    moves = [theirs.values.item(j) - value for value, j in zip(own, paired, strict=True)]
    # Two values that are about to meet move as a square root does.
    if not abs(moves[index]) < _NEAR_END * _gap(own, own[index], signal.logarithms):
        return None
    values = [value + share * move for value, move in zip(own, moves, strict=True)]
    if not abs(values[index].real * offset) < _AGREEMENT * abs(own[index].real):
        return None
    start, end = near.node, other.node
    node = Node(
        start.system,
        start.z,
        start.tangent + share * (end.tangent - start.tangent),
        start.signals,
        start.linearization,
    )
    node.stable, node.caveat, node.findings = start.stable, start.caveat, start.findings
    return node, np.array(values)


def _gap(values: list[complex], value: complex, logarithms: bool) -> float:
    """From one of the `values` to the nearest other, its own conjugate included."""
    gaps = [abs(value - other) for other in values if other != value]
    if len(gaps) < len(values) - 1:
        gaps += [2 * value.imag, 2 * (math.pi - value.imag) if logarithms else math.inf]
    return min(gaps, default=math.inf)
