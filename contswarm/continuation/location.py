"""Exact location of the points where signals cross the imaginary axis.

A bracket is split at the estimated root, and both halves are searched again. So crossings that
lie close together are separated, and a wrong pairing of eigenvalues cannot lose one.
"""

import math
from collections.abc import Callable

import numpy as np

from contswarm.arrays import ComplexArray
from contswarm.continuation.brackets import (
    FINEST,
    POSITION_TOLERANCE,
    Crossing,
    Sample,
    changes_between,
    estimate_dive,
    estimate_root,
    extrapolated,
)
from contswarm.continuation.corrector import correct
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.protocol import (
    LOST,
    Hit,
    Node,
    Signal,
)
from contswarm.continuation.rank_tests import branches_between, branching_signals
from contswarm.continuation.segment import Segment
from contswarm.numerics.matching import SWING, UNPLACEABLE, partners
from contswarm.numerics.vectors import distance

# Values whose roots are closer than this cross together.
_TOGETHER = 1e-6
# However fast a multiplier moves, its logarithm is brought this near the axis if it can be.
_ON_CIRCLE = 1e-5
# A root may be reached from a sample within the first, along its tangent, without leaving the
# curve. A multiplier's logarithm must be within the second, since it bends on a scale of 1.
_BESIDE, _STEEP = 1e-6, 1e-4
# A value has vanished, and not jumped, within this many times its noise, or at this fraction of
# its nearer end's height, or at this fraction of its whole change over the step.
_NOISES, _OF_NEARER_END, _OF_CHANGE = 10.0, 1e-3, 1e-9
# Locating a root more finely than this fraction of its value's noise gains nothing.
_WITHIN_NOISE = 1e-4
# A value that still has a side is not neutral, unless it is below this fraction of its noise.
_IDLE = 0.01
# A value that has outgrown its whole change, in a bracket this fraction of the step, has a pole.
_POLE_WIDTH = 1e-4
# Interpolation goes on while each split cuts the height to this fraction; else it is bisection.
_PROGRESS = 0.7
# A step's own resolution is never taken to be coarser than this fraction of it.
_COARSEST = 1e-3
_MOST_SOLVES = 300

_TOO_SUDDEN = (
    "a huge multiplier changes sign so suddenly that its passes through +1 and -1 cannot be placed"
)

Watcher = Callable[[Node], None]


class UnresolvedInside(StepFailure):
    """The mesh that serves both ends of a step does not serve this `node` between them."""

    def __init__(self, node: Node) -> None:
        super().__init__(Rejection.UNRESOLVED)
        self.node = node


def locate(segment: Segment, watcher: Watcher, previous: Node | None = None) -> list[Hit]:
    """Every hit on the segment, in order. `watcher` adds signals of its own to a new node.

    The `previous` node of the branch improves the first estimates.
    Raises StepFailure if a smooth signal changes sign without passing zero, which means that
    the step jumped to another branch, or if the mesh does not resolve the middle of the step.
    """
    spare = None
    if previous is not None:
        behind = distance(segment.system.weights, segment.left.z, previous.z)
        spare = Sample(-behind, previous, previous.signals)
    return _Locator(segment, watcher).run(spare)


class _Locator:
    def __init__(self, segment: Segment, watcher: Watcher) -> None:
        self.segment, self.watcher = segment, watcher
        self.hits: list[Hit] = []
        self.solves = 0
        self.together = min(_TOGETHER, _COARSEST * segment.span)
        self.resolution = max(_OF_CHANGE, 10 * min(POSITION_TOLERANCE / segment.span, _COARSEST))
        self.branching = branches_between(segment.left, segment.right)
        self.first = Sample(0.0, segment.left, dict(segment.left.signals))
        self.last = Sample(segment.span, segment.right, dict(segment.right.signals))
        self._silence_neutral_ends()
        self.sizes: dict[str, tuple[float, float]] = {}
        if self.branching:
            self._measure_branching_at_ends()
        # Two real values that cross together mark a branch point, with no change of sign.
        self.singular = self.branching
        for crossing in changes_between(self.first, self.last)[0]:
            self._first_heights(crossing)
            self.singular |= crossing.reals > 1

    def run(self, spare: Sample | None) -> list[Hit]:
        self._search(self.first, self.last, spare, math.inf)
        if len(self.hits) < 2:
            return self.hits
        hits = sorted(self.hits, key=lambda hit: hit.position)
        return [hit for i, hit in enumerate(hits) if not self._repeats(hit, hits[:i])]

    def _repeats(self, hit: Hit, earlier: list[Hit]) -> bool:
        """Samples that crowd round one test's root, in the search for another, get any sign."""
        is_scalar = hit.name in self.first.signals and not self.first.signals[hit.name].is_spectrum
        return is_scalar and any(
            other.name == hit.name and hit.position - other.position < self.together
            for other in earlier
        )

    def _search(self, left: Sample, right: Sample, spare: Sample | None, best: float) -> None:
        """`spare` is a sample outside the bracket, and `best` the height before the last split."""
        crossings, swings, parts = changes_between(left, right)
        while crossings:
            crossing = crossings[0]
            if not self._settle(crossing):
                nearest = min(abs(crossing.heights[0]), abs(crossing.heights[1]))
                fraction = estimate_root(crossing, spare) if nearest < _PROGRESS * best else 0.5
                if not (spare and self._settle_beside(crossing, spare, fraction)):
                    return self._split(left, right, fraction, nearest)
            (crossings, swings, parts), best = changes_between(left, right), math.inf
        if parts and right.position - left.position > _TOGETHER:
            middle = self._sample(left, right, 0.5)
            self._search(left, middle, None, math.inf)
            self._search(middle, right, None, math.inf)
        elif swings:
            self._follow_swing(swings[0], spare, best)

    def _split(self, left: Sample, right: Sample, fraction: float, nearest: float) -> None:
        """Search both sides of a new sample. `nearest` is the height that it should improve on."""
        middle, best = self._sample(left, right, fraction), math.inf if fraction == 0.5 else nearest
        self._search(left, middle, right, best)
        self._search(middle, right, left, best)

    def _follow_swing(self, swing: Crossing, spare: Sample | None, best: float) -> None:
        """Look for the place where a large multiplier that has changed sign is small."""
        (left, right), nearest = swing.ends, min(swing.heights)
        if nearest > UNPLACEABLE or right.position - left.position < FINEST:
            right.node.caveat = right.node.caveat or _TOO_SUDDEN
            self.hits.append(Hit(LOST, right.node, right.position, np.zeros(0, complex)))
            return
        fraction = estimate_dive(swing, spare) if nearest < best - 0.5 else 0.5
        self._split(left, right, min(max(fraction, 1e-4), 1 - 1e-4), nearest)

    def _settle(self, crossing: Crossing) -> bool:
        """Record or dismiss a crossing, if its bracket is good enough to tell."""
        (left, right), (start, end) = crossing.ends, crossing.heights
        side = int(abs(end) < abs(start))
        sample, height = (right, abs(end)) if side else (left, abs(start))
        signal, width = sample.signals[crossing.name], right.position - left.position
        slope = (abs(start) + abs(end)) / width
        close = height <= slope * POSITION_TOLERANCE or height <= _WITHIN_NOISE * signal.noise
        finest = FINEST if signal.logarithms else POSITION_TOLERANCE
        if close and signal.logarithms and width > finest:
            close = height <= max(_ON_CIRCLE, signal.noise)
        if close and self._vanishes(crossing, side):
            self._record(crossing, side, sample.node, sample.position, signal.values)
            return True
        is_narrow = width < _POLE_WIDTH * self.segment.span and not signal.logarithms
        if width > finest and not (is_narrow and height > self._first_heights(crossing)[1]):
            return False
        if signal.smooth:
            raise StepFailure(Rejection.JUMP)
        sample.signals[crossing.name] = signal.silenced(crossing.indices[side])
        return True

    def _settle_beside(self, crossing: Crossing, spare: Sample, fraction: float) -> bool:
        """Record a crossing whose root is so near a sample that no other need be solved for."""
        (left, right), side = crossing.ends, int(fraction > 0.5)
        position = left.position + fraction * (right.position - left.position)
        near = crossing.ends[side]
        signal, offset = near.signals[crossing.name], position - near.position
        if not (abs(offset) < _BESIDE and signal.plain and self._vanishes(crossing, side)):
            return False
        is_steep = signal.logarithms and abs(crossing.heights[side]) > _STEEP
        if is_steep or self.singular or near is self.first or near is self.last:
            return False
        if (found := extrapolated(crossing, side, spare, position)) is None:
            return False
        node, values = found
        node.z = self.segment.along(near.node, offset)
        self._record(crossing, side, node, position, values)
        return True

    def _vanishes(self, crossing: Crossing, side: int) -> bool:
        """Whether the value at one end is too small to be that of a jump."""
        lower_end, span = self._first_heights(crossing)
        noise = crossing.ends[side].signals[crossing.name].noise
        largest = max(_NOISES * noise, _OF_NEARER_END * lower_end, self.resolution * span)
        return abs(crossing.heights[side]) <= largest

    def _record(
        self, crossing: Crossing, side: int, node: Node, position: float, values: ComplexArray
    ) -> None:
        """Keep the hit, with the `values` that cross there, and silence those at that end."""
        (left, right), (start, end), name = crossing.ends, crossing.heights, crossing.name
        approach, sample = self._first_heights(crossing), crossing.ends[side]
        slope = (abs(start) + abs(end)) / (right.position - left.position)
        slope = min(slope, 10 * approach[1] / self.segment.span)
        heights, signs = values.real.tolist(), sample.signals[name].signs.tolist()
        band = max(2 * abs(heights[crossing.indices[side]]), slope * self.together)
        together = [i for i, height in enumerate(heights) if signs[i] and abs(height) <= band]
        self.hits.append(Hit(name, node, position, values.take(together), approach))
        sample.signals[name] = sample.signals[name].silenced(together)
        if sample is self.last and (own := sample.node.signals.get(name)):
            sample.node.signals[name] = own.silenced(together)

    def _first_heights(self, crossing: Crossing) -> tuple[float, float]:
        """The lesser height and their sum, when this signal was first seen to cross."""
        if crossing.name not in self.sizes:
            start, end = map(abs, crossing.heights)
            self.sizes[crossing.name] = min(start, end), start + end
        return self.sizes[crossing.name]

    def _sample(self, left: Sample, right: Sample, fraction: float) -> Sample:
        self.solves += 1
        if self.solves > _MOST_SOLVES:
            raise StepFailure(Rejection.JUMP)
        position = left.position + fraction * (right.position - left.position)
        if self.singular:
            node = self.segment.interpolate(position)
        else:
            node = self.segment.solve(position, left.node, right.node)
        if self.segment.has_signals and not node.resolved:
            raise UnresolvedInside(node)
        self.watcher(node)
        sample = Sample(position, node, node.signals)
        if node.caveat and not (left.node.caveat or right.node.caveat):
            self.hits.append(Hit(LOST, node, position, np.zeros(0, complex)))
        for name, signal in sample.signals.items():
            if signal.touches(signal.noise):
                sample.signals[name] = self._without_idle(name, signal)
        if self.branching:
            sample.signals |= branching_signals(node, sample.signals)
        return sample

    def _without_idle(self, name: str, signal: Signal) -> Signal:
        """What is neutral at an end of the step, and in a sample too, is not passing a root."""
        ends = self.first.signals.get(name), self.last.signals.get(name)
        if not (ends[0] and ends[1] and len(ends[0].values) and len(ends[1].values)):
            return signal
        idle, noise = [], signal.noise
        for end in (ends[0], ends[1]):
            paired, signs = partners(signal.values, end.values).tolist(), end.signs.tolist()
            for i, (value, j) in enumerate(zip(signal.values.tolist(), paired, strict=True)):
                other = end.values.item(j)
                is_same = abs(value.imag - other.imag) < SWING * signal.most_move
                is_idle = signs[j] == 0 or abs(other.real) <= _IDLE * noise
                if is_same and is_idle and abs(value.real) < noise:
                    idle.append(i)
        return signal.silenced(idle) if idle else signal

    def _silence_neutral_ends(self) -> None:
        """A value that is within its noise at the far end has no sign to change to."""
        for name, left in self.first.signals.items():
            right = self.last.signals.get(name)
            if right is None or not right.touches(noise := max(left.noise, right.noise)):
                continue
            for i, j in enumerate(partners(left.values, right.values).tolist()):
                if j >= 0 and abs(right.values.item(j).real) < noise:
                    self.last.signals[name] = self.last.signals[name].silenced(j)
                    if abs(left.values[i].real) <= noise:
                        self.first.signals[name] = self.first.signals[name].silenced(i)

    def _measure_branching_at_ends(self) -> None:
        """Both ends are examined again, since the mesh or scaling may have changed."""
        system, direction = self.segment.system, self.segment.direction
        for end in (self.first, self.last):
            z = correct(system, end.node.z, system.weights * direction, self.segment.span)
            end.signals |= branching_signals(system.node(z, direction, signals=False), end.signals)
