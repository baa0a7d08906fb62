"""Exact location of the points where signals cross the imaginary axis.

A bracket is split at the estimated root, and both halves are searched again. So crossings that
lie close together are separated, and a wrong pairing of eigenvalues cannot lose one.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from contswarm.continuation.corrector import correct, weakest_direction
from contswarm.continuation.outcome import StepFailure
from contswarm.continuation.protocol import (
    BRANCHING,
    REAL,
    Hit,
    Node,
    Signal,
    length,
    scalar_signal,
)
from contswarm.continuation.segment import Segment
from contswarm.numerics.matching import SWING, partners

# How well a root's position is found; the same as the solution's own accuracy.
_POSITION_TOLERANCE = 2e-10
# Values whose roots are closer than this cross together.
_TOGETHER = 1e-6
_MOST_SOLVES = 300

Watcher = Callable[[Node], None]


@dataclass
class _Sample:
    position: float
    node: Node
    signals: dict[str, Signal]


@dataclass
class _Crossing:
    """One value's passage between two samples."""

    name: str
    ends: tuple[_Sample, _Sample]
    indices: tuple[int, int]

    @property
    def heights(self) -> tuple[float, float]:
        (left, right), (i, j) = self.ends, self.indices
        return left.signals[self.name].values[i].real, right.signals[self.name].values[j].real


def branches_between(left: Node, right: Node) -> bool:
    """Whether an odd number of branch points lies between two nodes."""
    if not (left.branches and right.branches and left.linearization and right.linearization):
        return False
    return left.linearization.sign * right.linearization.sign < 0


def locate(segment: Segment, watcher: Watcher, previous: Node | None = None) -> list[Hit]:
    """Every hit on the segment, in order. `watcher` adds signals of its own to a new node.

    The `previous` node of the branch improves the first estimates.
    Raises StepFailure if a smooth signal changes sign without passing zero, which means that
    the step jumped to another branch.
    """
    spare = None
    if previous is not None:
        behind = length(segment.system, segment.left.z - previous.z)
        spare = _Sample(-behind, previous, previous.signals)
    return _Search(segment, watcher).run(spare)


class _Search:
    def __init__(self, segment: Segment, watcher: Watcher) -> None:
        self.segment, self.watcher = segment, watcher
        self.hits: list[Hit] = []
        self.solves = 0
        self.branching = branches_between(segment.left, segment.right)
        self.first = _Sample(0.0, segment.left, _copied(segment.left.signals))
        self.last = _Sample(segment.span, segment.right, _copied(segment.right.signals))
        self._silence_neutral_ends()
        self.sizes: dict[str, tuple[float, float]] = {}
        if self.branching:
            self._measure_branching_at_ends()
        real: dict[str, int] = {}
        for crossing in _crossings(self.first, self.last):
            self._first_heights(crossing)
            value = self.first.signals[crossing.name].values[crossing.indices[0]]
            real[crossing.name] = real.get(crossing.name, 0) + (value.imag < REAL)
        # Two real values that cross together mark a branch point, with no change of sign.
        self.singular = self.branching or max(real.values(), default=0) > 1

    def run(self, spare: _Sample | None) -> list[Hit]:
        self._search(self.first, self.last, spare, math.inf)
        return sorted(self.hits, key=lambda hit: hit.position)

    def _search(self, left: _Sample, right: _Sample, spare: _Sample | None, best: float) -> None:
        """`spare` is a sample outside the bracket, and `best` the height before the last split."""
        while crossings := _crossings(left, right):
            crossing = crossings[0]
            if not self._settle(crossing):
                break
            best = math.inf
        else:
            if right.position - left.position > _TOGETHER and _pair_parts(left, right):
                middle = self._sample(left, right, 0.5)
                self._search(left, middle, None, math.inf)
                self._search(middle, right, None, math.inf)
            else:
                self._follow_swing(left, right, best)
            return
        nearest = min(map(abs, crossing.heights))
        fraction = _estimate_root(crossing, spare) if nearest < 0.7 * best else 0.5
        middle = self._sample(left, right, fraction)
        if fraction == 0.5:
            nearest = math.inf
        self._search(left, middle, right, nearest)
        self._search(middle, right, left, nearest)

    def _follow_swing(self, left: _Sample, right: _Sample, best: float) -> None:
        """Look for the place where a large multiplier that has changed sign is small."""
        swing = next(_swings(left, right), None)
        if swing is None:
            return
        if right.position - left.position < _POSITION_TOLERANCE:
            raise StepFailure
        start, end = swing.heights
        nearest = min(start, end)
        fraction = 1 / (1 + math.exp(end - start)) if nearest < best - 0.5 else 0.5
        middle = self._sample(left, right, min(max(fraction, 1e-4), 1 - 1e-4))
        self._search(left, middle, None, math.inf if fraction == 0.5 else nearest)
        self._search(middle, right, None, math.inf if fraction == 0.5 else nearest)

    def _settle(self, crossing: _Crossing) -> bool:
        """Record or dismiss a crossing, if its bracket is good enough to tell."""
        heights = np.abs(crossing.heights)
        side = int(heights[1] < heights[0])
        sample, height = crossing.ends[side], heights[side]
        signal = sample.signals[crossing.name]
        width = crossing.ends[1].position - crossing.ends[0].position
        slope = heights.sum() / width
        lower_end, span = self._first_heights(crossing)
        vanishes = height <= max(10 * signal.noise, 1e-3 * lower_end, 1e-9 * span)
        close = height <= max(slope * _POSITION_TOLERANCE, 1e-4 * signal.noise)
        if vanishes and close:
            slope = min(slope, 10 * span / self.segment.span)
            together = np.abs(signal.values.real) <= max(2 * height, slope * _TOGETHER)
            together &= signal.values.real != 0
            values, approach = signal.values[together], (lower_end, span)
            self.hits.append(Hit(crossing.name, sample.node, sample.position, values, approach))
            signal.values.real[together] = 0.0
            if sample is self.last and crossing.name in sample.node.signals:
                sample.node.signals[crossing.name].values.real[together] = 0.0
            return True
        pole = height > span and width < 1e-4 * self.segment.span
        if not pole and width > _POSITION_TOLERANCE:
            return False
        if signal.smooth:
            raise StepFailure
        signal.values.real[crossing.indices[side]] = 0.0
        return True

    def _first_heights(self, crossing: _Crossing) -> tuple[float, float]:
        """The lesser height and their sum, when this signal was first seen to cross."""
        start, end = map(abs, crossing.heights)
        return self.sizes.setdefault(crossing.name, (min(start, end), start + end))

    def _sample(self, left: _Sample, right: _Sample, fraction: float) -> _Sample:
        self.solves += 1
        if self.solves > _MOST_SOLVES:
            raise StepFailure
        position = left.position + fraction * (right.position - left.position)
        if self.singular:
            node = self.segment.interpolate(position)
        else:
            node = self.segment.solve(position, left.node, right.node)
        self.watcher(node)
        sample = _Sample(position, node, node.signals)
        for name in _shared(sample, self.first, self.last):
            values, noise = sample.signals[name][:2]
            neutral = np.abs(values.real) <= noise
            if neutral.any():
                # What is neutral at an end of the step, and here too, is not passing a root.
                for end in (self.first, self.last):
                    others = end.signals[name].values
                    idle = np.abs(others[partners(values, others)].real) <= noise
                    values.real[neutral & idle] = 0.0
        if self.branching:
            sample.signals[BRANCHING] = _branching_signal(node)
        return sample

    def _silence_neutral_ends(self) -> None:
        """A value that is within its noise at both ends has no sign to change."""
        for name in _shared(self.first, self.last):
            left, right = self.first.signals[name], self.last.signals[name]
            noise = max(left.noise, right.noise)
            for i, j in enumerate(partners(left.values, right.values)):
                if j >= 0 and max(abs(left.values[i].real), abs(right.values[j].real)) <= noise:
                    left.values.real[i] = right.values.real[j] = 0.0

    def _measure_branching_at_ends(self) -> None:
        """Both ends are examined again, since the mesh or scaling may have changed."""
        system, direction = self.segment.system, self.segment.direction
        for end in (self.first, self.last):
            z = correct(system, end.node.z, system.weights * direction, self.segment.span)
            end.signals[BRANCHING] = _branching_signal(system.node(z, direction, watch=False))


def _branching_signal(node: Node) -> Signal:
    """Roughly the smallest singular value, with the determinant's sign."""
    assert node.linearization is not None
    response = length(node.system, weakest_direction(node.system, node.linearization))
    value = node.linearization.sign / response if 0 < response < math.inf else 0.0
    return scalar_signal(value, smooth=True)


def _copied(signals: dict[str, Signal]) -> dict[str, Signal]:
    return {name: signal._replace(values=signal.values.copy()) for name, signal in signals.items()}


def _shared(first: _Sample, *others: _Sample) -> list[str]:
    """The signals that every sample has, and that are not empty."""
    samples = (first, *others)
    return [
        name
        for name in first.signals
        if all(name in sample.signals and len(sample.signals[name].values) for sample in samples)
    ]


def _crossings(left: _Sample, right: _Sample) -> list[_Crossing]:
    found = []
    for name in _shared(left, right):
        before, after = left.signals[name].values, right.signals[name].values
        starts, ends = before.real.tolist(), after.real.tolist()
        for i, j in enumerate(partners(before, after).tolist()):
            if j >= 0 and (starts[i] < 0 < ends[j] or ends[j] < 0 < starts[i]):
                found.append(_Crossing(name, (left, right), (i, j)))
    return found


def _pair_parts(left: _Sample, right: _Sample) -> bool:
    """Whether a complex pair on the axis at one end lies on both sides of it at the other.

    One of the two has then crossed in between, as it does near a Bogdanov-Takens point.
    """
    for name in _shared(left, right):
        for near, far in ((left, right), (right, left)):
            values, others = near.signals[name].values, far.signals[name].values
            pair = np.flatnonzero(values.real == 0)
            if len(pair) == 2 and values[pair[0]] == values[pair[1]]:
                first, second = partners(values, others)[pair]
                if min(first, second) >= 0 and others[first].real * others[second].real < 0:
                    return True
    return False


def _swings(left: _Sample, right: _Sample) -> Iterator[_Crossing]:
    for name in _shared(left, right):
        before, _, reach, _, logarithms = left.signals[name]
        if logarithms and before.real.max() > 0:
            after = right.signals[name].values
            for i, j in enumerate(partners(before, after).tolist()):
                unstable = j >= 0 and min(before[i].real, after[j].real) > 0
                if unstable and abs(before[i].imag - after[j].imag) > SWING * reach:
                    yield _Crossing(name, (left, right), (i, j))


def _height(signal: Signal, index: int, angle: float) -> float:
    """A value's real part or, for a real multiplier, a smoother function with the same sign.

    That is the characteristic polynomial at +-1, which unlike a single multiplier stays smooth
    where two meet or one passes through zero.
    """
    height = signal.values[index].real
    if not signal.logarithms or REAL < angle < math.pi - REAL:
        return height
    critical = math.cos(angle)
    size = math.prod(abs(cmath.exp(value) - critical) for value in signal.values.tolist())
    return math.copysign(size, height) if 1e-200 < size < 1e200 else height


def _estimate_root(crossing: _Crossing, spare: _Sample | None) -> float:
    """The root as a fraction of the bracket: of a parabola if there is a third sample."""
    (left, right), (i, j) = crossing.ends, crossing.indices
    before, after = left.signals[crossing.name], right.signals[crossing.name]
    angle = min(before.values[i], after.values[j], key=lambda value: abs(value.real)).imag
    start, end = _height(before, i, angle), _height(after, j, angle)
    fraction = start / (start - end)
    if spare is not None and crossing.name in spare.signals:
        x = (spare.position - left.position) / (right.position - left.position)
        third, near = spare.signals[crossing.name], after if x > 0 else before
        index = partners(near.values, third.values)[j if x > 0 else i]
        if index >= 0 and x * (x - 1) > 0:
            bend = (_height(third, index, angle) - start - x * (end - start)) / (x * (x - 1))
            slope = end - start - bend
            root = math.sqrt(max(slope * slope - 4 * bend * start, 0.0))
            denominator = -slope + math.copysign(root, start)
            if denominator != 0 and 0 < 2 * start / denominator < 1:
                fraction = 2 * start / denominator
    # Never so close to an end that the new sample could not be told from it.
    margin = min(0.25, 0.25 * _POSITION_TOLERANCE / (right.position - left.position))
    return min(max(fraction, margin), 1 - margin)
