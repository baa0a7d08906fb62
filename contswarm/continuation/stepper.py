"""One pseudo-arclength step: predict, correct, refine the mesh, and judge the result."""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.census import Census, first_census, next_census
from contswarm.continuation.corrector import correct
from contswarm.continuation.location import UnresolvedInside, Watcher, branches_between, locate
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.protocol import Hit, Node, Signal, System, Wall, length
from contswarm.continuation.segment import Segment, hermite
from contswarm.continuation.start import unresolved
from contswarm.numerics.matching import compare
from contswarm.numerics.vectors import inner

FIRST_STEP = 0.05
# A failure that persists to this step is the curve's fault, and not the step's.
_SMALLEST_STEP = 1e-9
# Below this, a step that converges is kept whatever it looks like, so that kinks can be passed.
_UNQUESTIONED_STEP = 1e-7
# The aims for the predictor's miss, relative to the step, and for the tangent's turn in
# radians. A step that exceeds either by _EXCESS may have changed branch, and is taken again.
_MISS, _TURN, _EXCESS = 0.12, 0.4, 2.0
# The chord of an arc bisects its tangents. One that is this many radians off has changed branch.
_SKEW = 0.15
# The aim for the turn of a curve of folds in the plane of its parameters, where a reversal is a
# cusp and must not be confused with a bend. Slower than the second, its direction is rounding.
_SWERVE, _STANDSTILL = 0.35, 1e-6
_GROWTH = 4.0
# Not a half, or the step after the shortened one would end where the rejected one did.
_RETREAT = 0.56
# How often a mesh is refined for the end of a step, and for its inside, before it is shortened.
_REFINEMENTS, _REMESHINGS = 8, 2
# A start this close to a wall is on it.
_ON_WALL = 1e-12
# The signals' slopes at a start are measured over this fraction of the first step.
_PROBE = 0.02
# How many of the latest reasons for a short step are remembered.
_REASONS_KEPT = 40


class Step(NamedTuple):
    """An accepted step. Both nodes belong to one discretisation."""

    left: Node
    right: Node
    span: float
    hits: list[Hit]
    wall: Wall | None  # the one that `right` is on
    is_explained: bool = True  # False if the spectrum changed in a way that no hit accounts for


class Stepper:
    """Walks along a curve from `node`, choosing the step size as it goes.

    `reasons` says why the latest steps were rejected, or could not be longer.
    """

    def __init__(self, node: Node, size: float, largest: float, watcher: Watcher) -> None:
        self.node = node
        self.reasons: deque[Rejection] = deque(maxlen=_REASONS_KEPT)
        self._previous: Node | None = None
        self._size, self._largest = min(size, largest), largest
        self._watcher = watcher
        self._probe_distance = _PROBE * self._size
        self._probe = self._signals_ahead(self._probe_distance)
        self._census = first_census(node, self._probe)

    def advance(self) -> Step:
        """Take the next step. Raises StepFailure if none succeeds, however small."""
        growth, remeshings = _GROWTH, 0
        needy: Node | None = self.node
        while self._size >= _SMALLEST_STEP:
            try:
                if needy is not None and (adaptation := needy.system.adapted(needy)):
                    self._move_to(*adaptation)
                step, load = self._attempt()
            except StepFailure as failure:
                if isinstance(failure.cause, StopReason):
                    raise
                self.reasons.append(failure.cause)
                if isinstance(failure, UnresolvedInside) and remeshings < _REMESHINGS:
                    needy, remeshings = failure.node, remeshings + 1
                else:
                    needy, self._size, growth = None, self._size * _RETREAT, 1.0
                continue
            if step.span > 0:
                self._previous, self.node = step.left, step.right
                wanted = self._size * min(growth, 1 / max(load, 1e-3))
                self._size = min(max(wanted, self._size / 2, _UNQUESTIONED_STEP), self._largest)
            return step
        raise StepFailure(StopReason.STEP_COLLAPSED)

    def land(self, wall: Wall, level: float) -> Node:
        """Solve on the plane parallel to `wall` at `level`, which is near the current node."""
        node, row = self.node, wall.row(len(self.node.z))
        guess = node.z + (level - row @ node.z) / (row @ node.tangent) * node.tangent
        z = correct(node.system, guess, row, 1.0)
        return node.system.node(z, node.tangent, watch=False)

    def _signals_ahead(self, distance: float) -> dict[str, Signal]:
        """The signals a short way along the tangent, which stand in for a previous point's."""
        node = self.node
        if not node.signals:
            return {}
        try:
            return node.system.node(node.z + distance * node.tangent, node.tangent).signals
        except StepFailure:
            return {}

    def _attempt(self) -> tuple[Step, float]:
        """Try a step of the current size. Also returns its load: 1 is as hard as intended."""
        walls = self.node.system.walls(self.node)
        guess = self._predict(self._size)
        wall = _first_crossed(walls, self.node.z, guess)
        if wall is not None:
            if wall.clearance(self.node.z) < _ON_WALL:
                return Step(self.node, self.node, 0.0, [], wall), 0.0
            guess = self._aim(wall, guess)
        right = self._solve(guess, wall)
        miss = length(right.system, right.z - guess)
        overrun = _first_crossed([w for w in walls if w is not wall], self.node.z, right.z)
        if overrun is not None:
            if overrun.clearance(self.node.z) < _ON_WALL:
                raise StepFailure(Rejection.BOUND)
            wall = overrun
            right = self._solve(_on_chord(wall, self.node.z, right.z), wall)
        bend = self._judge_shape(right, miss)
        if not right.resolved:
            right, wall = self._refine(right, wall)
            walls = self.node.system.walls(self.node)
        left = self.node
        span = length(left.system, right.z - left.z)
        self._require(not _bulges(walls, left, right, span), Rejection.BOUND)
        self._require(left.is_repeated or not right.is_repeated, Rejection.OTHER_BRANCH)
        self._watcher(right)
        crossed, strain = self._compare(right, span, wall is None)
        hits, is_explained = self._account(left, right, crossed)
        if right.stable and left.stable is False and not hits:
            # A mode that has only come within its noise of the axis has not crossed it yet.
            right.stable = all(s.values.real.max() <= 0 for s in right.signals.values() if s.modes)
        if (load := max(bend, strain / 0.7)) > 1 / _EXCESS and self._size < self._largest:
            self.reasons.append(Rejection.BENDS if load == bend else Rejection.SPECTRUM_MOVES)
        return Step(left, right, span, hits, wall, is_explained), load

    def _judge_shape(self, right: Node, miss: float) -> float:
        """Reject a step that may have changed branch, or return its load."""
        left, weights = self.node, self.node.system.weights
        chord = right.z - left.z
        # An extrapolated cubic can double back, and the curve would then be retraced.
        ahead = inner(weights, left.tangent, chord)
        if not ahead > 0:
            raise StepFailure(Rejection.BENDS)
        turn = math.acos(min(1.0, abs(inner(weights, left.tangent, right.tangent))))
        ahead += inner(weights, right.tangent, chord)
        straight = 2 * length(left.system, chord) * math.cos(turn / 2)
        self._require(ahead > straight * math.cos(_SKEW), Rejection.BENDS, below=1e-4)
        is_near = miss < _EXCESS**2 * _MISS * self._size
        self._require(is_near and turn < _EXCESS * _TURN, Rejection.BENDS)
        load = max((miss / (_MISS * self._size)) ** (1 / 3), turn / _TURN)
        if left.system.has_cusps and self._size > 1e-4:
            swerve = _swerve(left.tangent[-2:], right.tangent[-2:]) / _SWERVE
            self._require(swerve < _EXCESS, Rejection.BENDS)
            load = max(load, swerve)
        return load

    def _predict(self, distance: float) -> FloatArray:
        node, previous = self.node, self._previous
        if previous is None or distance < _UNQUESTIONED_STEP:
            return node.z + distance * node.tangent
        span = length(node.system, node.z - previous.z)
        if distance > 2 * _GROWTH * span or span < 10 * _UNQUESTIONED_STEP:
            return node.z + distance * node.tangent
        return hermite(previous, node, span, 1.0 + distance / span)

    def _aim(self, wall: Wall, guess: FloatArray) -> FloatArray:
        """Shorten the prediction so that it ends on `wall`."""
        clearance = wall.clearance(self.node.z)
        guess = self._predict(self._size * clearance / (clearance - wall.clearance(guess)))
        return _on_chord(wall, self.node.z, guess)

    def _solve(self, guess: FloatArray, wall: Wall | None) -> Node:
        node, system = self.node, self.node.system
        row = wall.row(len(guess)) if wall else system.weights * (guess - node.z) / self._size
        z = correct(system, guess, row, max(self._size, 1e-4))
        if wall is not None and isinstance(wall.normal, int):
            z[wall.normal] = wall.level
        right = system.node(z, node.tangent)
        if not math.isfinite(right.tangent[-1]):
            raise StepFailure(Rejection.SINGULAR)
        return right

    def _refine(self, right: Node, wall: Wall | None) -> tuple[Node, Wall | None]:
        """Solve for `right` again, on better meshes, until it meets the tolerance."""
        for _ in range(_REFINEMENTS):
            walls = list(self.node.system.walls(self.node))
            index = next((i for i, w in enumerate(walls) if wall and _alike(w, wall)), None)
            adaptation = right.system.adapted(right)
            assert adaptation is not None
            self._move_to(*adaptation)
            guess = adaptation[1](right.z)
            if index is not None:
                wall = self.node.system.walls(self.node)[index]
                guess = _on_chord(wall, self.node.z, guess)
            right = self._solve(guess, wall)
            if right.resolved:
                return right, wall
        failure = unresolved(right)
        raise failure if self._size < 1e-3 else StepFailure(Rejection.UNRESOLVED)

    def _move_to(self, system: System, convert: Callable[[FloatArray], FloatArray]) -> None:
        """Carry the current and previous nodes to another mesh or scaling."""

        def moved(node: Node) -> Node:
            tangent = convert(node.tangent)
            tangent /= length(system, tangent)
            z = convert(node.z)
            return dataclasses.replace(node, system=system, z=z, tangent=tangent, findings=None)

        self._previous = self._previous and moved(self._previous)
        self.node = moved(self.node)
        self.node.system = system.anchored(self.node.z)

    def _compare(self, right: Node, span: float, movable: bool) -> tuple[bool, float]:
        """Whether any signal crossed on the way to `right`, and how far the spectra moved."""
        left, previous = self.node, self._previous
        if previous is not None:
            earlier, spacing = previous.signals, length(left.system, left.z - previous.z) / span
        else:
            spacing = -self._probe_distance / span
            earlier = self._probe if spacing > -0.5 else {}
        crossed = branching = branches_between(left, right)
        worst = 0.0
        for name, before in left.signals.items():
            if after := right.signals.get(name):
                history = earlier[name].values if name in earlier else before.values[:0]
                noise = max(before.noise, after.noise)
                count, strain, dips, bounces, is_doubtful = compare(
                    history,
                    before.values,
                    after.values,
                    spacing,
                    noise,
                    after.reach,
                    after.logarithms,
                )
                self._require(strain < 1.5, Rejection.SPECTRUM_MOVES, below=1e-5)
                # On a pitchfork's side branch, an eigenvalue touches zero without crossing.
                # So does a multiplier at the wall where a cycle shrinks to a point.
                dips = dips or (bounces and not self._nears_singular_end(span))
                self._require(branching or not dips, Rejection.NEAR_ZERO, below=1e-5)
                # Near a root, two tests for it may disagree on which side of it a node lies.
                is_ambiguous = is_doubtful and movable and after.smooth
                self._require(not is_ambiguous, Rejection.NEAR_ZERO, below=1e-4)
                crossed, worst = crossed or count > 0, max(worst, strain)
        return crossed, worst if self._size > 1e-5 else 0.0

    def _nears_singular_end(self, span: float) -> bool:
        node = self.node
        ends = [wall for wall in node.system.walls(node) if wall.finish is not None]
        return _first_crossed(ends, node.z, node.z + 3 * span * node.tangent) is not None

    def _account(self, left: Node, right: Node, crossed: bool) -> tuple[list[Hit], bool]:
        """The step's hits, and whether they explain what its spectra did.

        A step that they do not explain is taken again, shorter, for as long as that may help.
        """
        census: Census | None = None
        hits: list[Hit] = []
        try:
            if crossed:
                hits = locate(Segment(left, right), self._watcher, self._previous)
        except StepFailure:
            if self._size > _UNQUESTIONED_STEP:
                raise
        else:
            # A fold may poke through a wall between two points that are both inside.
            walls = left.system.walls(left) if hits else ()
            is_inside = all(wall.clearance(hit.node.z) > -1e-8 for hit in hits for wall in walls)
            self._require(is_inside, Rejection.BOUND)
            census = next_census(self._census, left, right, hits)
            self._require(census is not None, Rejection.UNEXPLAINED)
        self._census = first_census(right, left.signals) if census is None else census
        return hits, census is not None

    def _require(
        self, acceptable: bool, reason: Rejection, below: float = _UNQUESTIONED_STEP
    ) -> None:
        """Reject the step unless it is `acceptable`, or its size is `below` mattering."""
        if not acceptable and self._size > below:
            raise StepFailure(reason)


def _swerve(before: FloatArray, after: FloatArray) -> float:
    """The angle between two lines in a plane, given by velocities along them."""
    (a, b), (c, d) = before.tolist(), after.tolist()
    if min(math.hypot(a, b), math.hypot(c, d)) < _STANDSTILL:
        return 0.0
    return math.atan2(abs(a * d - b * c), abs(a * c + b * d))


def _first_crossed(walls: Sequence[Wall], start: FloatArray, end: FloatArray) -> Wall | None:
    first, earliest = None, math.inf
    for wall in walls:
        beyond = -wall.clearance(end)
        if beyond > 0:
            before = wall.clearance(start)
            if beyond + before > 0 and before / (before + beyond) < earliest:
                first, earliest = wall, before / (before + beyond)
    return first


def _bulges(walls: Sequence[Wall], left: Node, right: Node, span: float) -> bool:
    """Whether the curve may pass through a bound and turn back between two nodes."""
    for wall in walls:
        if isinstance(wall.normal, int):
            toward = -wall.side * left.tangent.item(wall.normal)
            away = wall.side * right.tangent.item(wall.normal)
            if toward > 0 and away > 0:
                # A parabola would go half as far beyond the nearer node.
                depth = span * min(toward, away) ** 2 / (toward + away)
                if min(wall.clearance(left.z), wall.clearance(right.z)) < depth - _ON_WALL:
                    return True
    return False


def _on_chord(wall: Wall, start: FloatArray, end: FloatArray) -> FloatArray:
    """Where the line through `start` and `end` meets `wall`."""
    before = wall.clearance(start)
    return start + np.float64(before) / (before - wall.clearance(end)) * (end - start)


def _alike(first: Wall, second: Wall) -> bool:
    if isinstance(first.normal, int) and first.normal != second.normal:
        return False
    return (first.reason, first.side) == (second.reason, second.side)
