"""One pseudo-arclength step: predict, correct, refine the mesh, and judge the result."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import correct
from contswarm.continuation.location import Watcher, branches_between, locate
from contswarm.continuation.outcome import StepFailure, StopReason
from contswarm.continuation.protocol import Hit, Node, System, Wall, length
from contswarm.continuation.segment import Segment, hermite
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
_GROWTH = 4.0
# Not a half, or the step after the shortened one would end where the rejected one did.
_RETREAT = 0.56
_REFINEMENTS = 8
# A start this close to a wall is on it.
_ON_WALL = 1e-12


class Step(NamedTuple):
    """An accepted step. Both nodes belong to one discretisation."""

    left: Node
    right: Node
    span: float
    hits: list[Hit]
    wall: Wall | None  # the one that `right` is on


class Stepper:
    """Walks along a curve from `node`, choosing the step size as it goes."""

    def __init__(self, node: Node, size: float, largest: float, watcher: Watcher) -> None:
        self.node = node
        self.caveat: str | None = None
        self._previous: Node | None = None
        self._size, self._largest = min(size, largest), largest
        self._watcher = watcher

    def advance(self) -> Step:
        """Take the next step. Raises StepFailure if none succeeds, however small."""
        if adaptation := self.node.system.adapted(self.node):
            self._move_to(*adaptation)
        growth, reason = _GROWTH, StopReason.STEP_COLLAPSED
        while self._size >= _SMALLEST_STEP:
            try:
                step, load = self._attempt()
            except StepFailure as failure:
                if failure.reason is StopReason.MESH_LIMIT:
                    raise
                if reason is not StopReason.NOT_FINITE:
                    reason = failure.reason
                self._size, growth = self._size * _RETREAT, 1.0
                continue
            if step.span > 0:
                self._previous, self.node = step.left, step.right
                wanted = self._size * min(growth, 1 / max(load, 1e-3))
                self._size = min(max(wanted, self._size / 2, _UNQUESTIONED_STEP), self._largest)
            return step
        raise StepFailure(reason)

    def land(self, wall: Wall, level: float) -> Node:
        """Solve on the plane parallel to `wall` at `level`, which is near the current node."""
        node, row = self.node, wall.row(len(self.node.z))
        guess = node.z + (level - row @ node.z) / (row @ node.tangent) * node.tangent
        z = correct(node.system, guess, row, 1.0)
        return node.system.node(z, node.tangent, watch=False)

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
                raise StepFailure
            wall = overrun
            right = self._solve(_on_chord(wall, self.node.z, right.z), wall)
        left = self.node
        span = length(left.system, right.z - left.z)
        # An extrapolated cubic can double back, and the curve would then be retraced.
        ahead = inner(left.system.weights, left.tangent, right.z - left.z)
        if not ahead > 0:
            raise StepFailure
        turn = math.acos(min(1.0, abs(inner(left.system.weights, left.tangent, right.tangent))))
        ahead += inner(left.system.weights, right.tangent, right.z - left.z)
        self._require(ahead > 2 * span * math.cos(turn / 2) * math.cos(_SKEW), below=1e-4)
        load = max((miss / (_MISS * self._size)) ** (1 / 3), turn / _TURN)
        self._require(miss < _EXCESS**2 * _MISS * self._size and turn < _EXCESS * _TURN)
        if not right.resolved:
            right, wall = self._refine(right, wall)
            left = self.node
            span, walls = length(left.system, right.z - left.z), left.system.walls(left)
        self._require(not _bulges(walls, left, right, span))
        self._watcher(right)
        crossed, strain = self._compare(right, span, wall is None)
        hits = self._locate(left, right) if crossed else []
        return Step(left, right, span, hits, wall), max(load, strain / 0.7)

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
            raise StepFailure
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
        raise StepFailure(StopReason.MESH_LIMIT if self._size < 1e-3 else StopReason.STEP_COLLAPSED)

    def _move_to(self, system: System, convert: Callable[[FloatArray], FloatArray]) -> None:
        """Carry the current and previous nodes to another mesh or scaling."""

        def moved(node: Node) -> Node:
            tangent = convert(node.tangent)
            tangent /= length(system, tangent)
            z = convert(node.z)
            return Node(system, z, tangent, node.signals, node.linearization, node.branches)

        self._previous = self._previous and moved(self._previous)
        self.node = moved(self.node)
        self.node.system = system.anchored(self.node.z)

    def _compare(self, right: Node, span: float, movable: bool) -> tuple[bool, float]:
        """Whether any signal crossed on the way to `right`, and how far the spectra moved."""
        left, previous = self.node, self._previous
        earlier = previous.signals if previous else {}
        spacing = length(left.system, left.z - previous.z) / span if previous else 1.0
        crossed = branching = branches_between(left, right)
        worst = 0.0
        for name, before in left.signals.items():
            if after := right.signals.get(name):
                history = earlier[name].values if name in earlier else before.values[:0]
                noise = max(before.noise, after.noise)
                count, strain, dips, grazes = compare(
                    history, before.values, after.values, spacing, noise, after.reach
                )
                # On a pitchfork's side branch, an eigenvalue touches zero without crossing.
                self._require(strain < 1.5 and (branching or not dips), below=1e-5)
                # Near a root, two tests for it may disagree on which side of it a node lies.
                self._require(not (grazes and movable and after.smooth), below=1e-4)
                crossed, worst = crossed or count > 0, max(worst, strain)
        return crossed, worst if self._size > 1e-5 else 0.0

    def _locate(self, left: Node, right: Node) -> list[Hit]:
        try:
            hits = locate(Segment(left, right), self._watcher, self._previous)
        except StepFailure:
            self._require(False)
            self.caveat = "the spectrum changes abruptly, and no special point could be verified"
            return []
        # A fold may poke through a wall between two points that are both inside.
        walls = left.system.walls(left)
        self._require(all(w.clearance(hit.node.z) > -1e-8 for hit in hits for w in walls))
        return hits

    def _require(self, acceptable: bool, below: float = _UNQUESTIONED_STEP) -> None:
        """Reject the step unless it is `acceptable`, or its size is `below` mattering."""
        if not acceptable and self._size > below:
            raise StepFailure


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
