"""One pseudo-arclength step: predict, correct, and refine the mesh."""

import math
from dataclasses import dataclass

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import correct
from contswarm.continuation.detection import Detector
from contswarm.continuation.location import UnresolvedInside, Watcher
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.protocol import Convert, Hit, Node, System, Wall
from contswarm.continuation.start import unresolved
from contswarm.continuation.step_control import (
    GROWTH,
    TOO_SHORT_FOR_SHAPE,
    UNQUESTIONED,
    StepControl,
)
from contswarm.continuation.walls import (
    ON_WALL,
    alike,
    bulges,
    first_crossed,
    on_chord,
    within_reach,
)
from contswarm.numerics.vectors import chord_row, cubic, distance, normalise

# How often a mesh is refined for the end of a step, and for its inside, before it is shortened.
_REFINEMENTS, _REMESHINGS = 8, 2
# A cycle changes so little in this step that, if no mesh resolves its end, none would nearer.
_MESH_STEP = 1e-3
# A step looks for walls within this many times its size, and the least distance more. It may be
# half as long as that, and then cannot bulge through any other.
_REACH, _LEAST_REACH = 4.0, 1e-2


@dataclass(slots=True)
class Step:
    """An accepted step. Both nodes belong to one discretisation."""

    left: Node
    right: Node
    span: float
    hits: list[Hit]
    wall: Wall | None  # the one that `right` is on
    is_explained: bool = True  # False if the spectrum changed in a way that no hit accounts for


class Stepper:
    """Walks along a curve from `node`, in steps whose size `control` chooses."""

    def __init__(self, node: Node, control: StepControl, watcher: Watcher | None = None) -> None:
        """Without a `watcher`, nodes have no signals and steps no hits."""
        self.node, self.control, self._has_signals = node, control, watcher is not None
        self._previous: Node | None = None
        self._behind = 0.0  # how far away that is
        self._detector = Detector(node, control, watcher or (lambda node: None))

    def advance(self) -> Step:
        """Take the next step. Raises StepFailure if none succeeds, however small."""
        remeshings = 0
        adapt_to: Node | None = self.node
        while not self.control.has_collapsed:
            try:
                if adapt_to is not None:
                    self.adapt(adapt_to)
                step = self._attempt()
            except StepFailure as failure:
                if isinstance(failure.cause, StopReason):
                    raise
                if isinstance(failure, UnresolvedInside) and remeshings < _REMESHINGS:
                    adapt_to, remeshings = failure.node, remeshings + 1
                else:
                    adapt_to = None
                    self.control.reject(failure.cause)
                continue
            if step.span > 0:
                self._previous, self._behind, self.node = step.left, step.span, step.right
                self.control.accept()
            return step
        raise StepFailure(StopReason.STEP_COLLAPSED)

    def adapt(self, node: Node) -> None:
        """Take the mesh and the scaling that suit `node`, if they are due."""
        if adaptation := node.system.adapted(node):
            self._move_to(*adaptation)

    def land(self, wall: Wall, level: float) -> Node:
        """Solve on the plane parallel to `wall` at `level`, which is near the current node."""
        node, row = self.node, wall.row(len(self.node.z))
        guess = node.z + (level - row @ node.z) / (row @ node.tangent) * node.tangent
        z = correct(node.system, guess, row, 1.0)
        return node.system.node(z, node.tangent, signals=False)

    def _attempt(self) -> Step:
        """Try a step of the current size."""
        left, control = self.node, self.control
        if left.room_ahead < control.size:
            control.size = min(control.size, max(left.room_ahead, UNQUESTIONED))
        system, reach = left.system, _REACH * control.size + _LEAST_REACH
        walls = within_reach(system.walls(left), system.weights, left.z, reach)
        guess, is_cubic = self._predict(control.size)
        wall = first_crossed(walls, left.z, guess) if walls else None
        if wall is not None:
            if wall.clearance(left.z) < ON_WALL:
                return Step(left, left, 0.0, [], wall)
            guess = self._aim(wall, guess)
        right = self._solve(guess, wall)
        miss = distance(system.weights, right.z, guess)
        if walls and (
            overrun := first_crossed([w for w in walls if w is not wall], left.z, right.z)
        ):
            if overrun.clearance(left.z) < ON_WALL:
                raise StepFailure(Rejection.BOUND)
            wall = overrun
            right = self._solve(on_chord(wall, left.z, right.z), wall)
        span = control.judge_shape(left, right, miss, is_cubic)
        if not span < reach / 2:
            raise StepFailure(Rejection.BENDS)
        if not right.resolved:
            right, wall = self._refine(right, wall)
            left = self.node
            walls, span = (
                list(left.system.walls(left)),
                distance(left.system.weights, right.z, left.z),
            )
        if walls and bulges(walls, left, right, span):
            control.doubt(Rejection.BOUND)
        if right.is_repeated and not left.is_repeated:
            control.doubt(Rejection.OTHER_BRANCH)
        if not span < right.room_behind:
            control.doubt(Rejection.NEAR_ZERO)
        previous, behind = self._previous, self._behind
        hits, is_explained = self._detector.examine(previous, behind, left, right, span, not wall)
        return Step(left, right, span, hits, wall, is_explained)

    def _predict(self, size: float) -> tuple[FloatArray, bool]:
        """A guess at the point `size` ahead, and whether it is better than the tangent's."""
        node, previous, span = self.node, self._previous, self._behind
        if node.system.has_slack and node.linearization is not None:
            # Extrapolation from earlier points would amplify their slack from step to step.
            guess = node.z + size * node.tangent
            return guess - node.linearization.solve(node.system.residual(guess)), True
        if previous and UNQUESTIONED <= size <= 2 * GROWTH * span and span >= 10 * UNQUESTIONED:
            ends = previous.z, previous.tangent, node.z, node.tangent
            return cubic(*ends, span, 1.0 + size / span), True
        return node.z + size * node.tangent, False

    def _aim(self, wall: Wall, guess: FloatArray) -> FloatArray:
        """Shorten the prediction so that it ends on `wall`."""
        clearance = wall.clearance(self.node.z)
        share = clearance / (clearance - wall.clearance(guess))
        return on_chord(wall, self.node.z, self._predict(self.control.size * share)[0])

    def _solve(self, guess: FloatArray, wall: Wall | None) -> Node:
        node, system, size = self.node, self.node.system, self.control.size
        row = wall.row(len(guess)) if wall else chord_row(system.weights, node.z, guess, size)
        z = correct(system, guess, row, size if size > TOO_SHORT_FOR_SHAPE else TOO_SHORT_FOR_SHAPE)
        if wall and isinstance(wall.normal, int):
            z[wall.normal] = wall.level
        right = system.node(z, node.tangent, signals=self._has_signals)
        if not math.isfinite(right.tangent.item(-1)):
            raise StepFailure(Rejection.SINGULAR)
        return right

    def _refine(self, right: Node, wall: Wall | None) -> tuple[Node, Wall | None]:
        """Solve for `right` again, on better meshes, until it meets the tolerance."""
        for _ in range(_REFINEMENTS):
            walls = list(self.node.system.walls(self.node))
            index = next((i for i, w in enumerate(walls) if wall and alike(w, wall)), None)
            adaptation = right.system.adapted(right)
            assert adaptation is not None
            self._move_to(*adaptation)
            guess = adaptation[1](right.z)
            if index is not None:
                wall = self.node.system.walls(self.node)[index]
                guess = on_chord(wall, self.node.z, guess)
            right = self._solve(guess, wall)
            if right.resolved:
                return right, wall
        failure = unresolved(right)
        raise failure if self.control.size < _MESH_STEP else StepFailure(Rejection.UNRESOLVED)

    def _move_to(self, system: System, convert: Convert) -> None:
        """Carry the current and previous nodes to another mesh or scaling."""
        had_slack = self.node.system.has_slack
        self.node = _moved(self.node, system, convert)
        if self._previous:
            self._previous = _moved(self._previous, system, convert)
            self._behind = distance(system.weights, self.node.z, self._previous.z)
        if system.has_slack or had_slack:  # what the least change is depends on the mesh
            fresh = system.node(self.node.z, self.node.tangent, signals=False)
            self.node.tangent, self.node.linearization = fresh.tangent, fresh.linearization
            self.node.system = fresh.system
        else:
            self.node.system = system.anchored(self.node.z)


def _moved(node: Node, system: System, convert: Convert) -> Node:
    tangent = convert(node.tangent, node.z)
    stretch = normalise(system.weights, tangent)
    moved = Node(system, convert(node.z), tangent, node.signals, node.linearization, node.branches)
    moved.stable, moved.is_repeated, moved.resolved = node.stable, node.is_repeated, node.resolved
    moved.caveat, moved.room_ahead = node.caveat, stretch * node.room_ahead
    return moved
