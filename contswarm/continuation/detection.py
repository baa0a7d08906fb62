"""What a step's signals did: the hits between its ends, and whether those tell the whole story."""

import numpy as np

from contswarm.continuation.census import Census, first_census, next_census
from contswarm.continuation.location import Watcher, locate
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.protocol import Hit, Node, Signal
from contswarm.continuation.rank_tests import branches_between
from contswarm.continuation.segment import Segment
from contswarm.continuation.step_control import (
    TOO_SHORT_FOR_SHAPE,
    TOO_SHORT_FOR_SLOPES,
    UNQUESTIONED,
    StepControl,
)
from contswarm.continuation.walls import first_crossed
from contswarm.numerics.matching import compare

# The signals' slopes at a start are measured over this fraction of the first step.
_PROBE = 0.02
# A value that touches zero at a wall looks, from up to this many steps away, as if it would cross.
_STEPS_AHEAD = 3.0
# A hit may lie this far beyond a wall, since it is placed no better.
_HIT_ACCURACY = 1e-8
_NO_HISTORY = np.zeros(0, complex)


class Detector:
    """Examines each step from a `start`, and has `control` reject those that may hide a point."""

    def __init__(self, start: Node, control: StepControl, watcher: Watcher) -> None:
        self._control, self._watcher = control, watcher
        self._probe_distance = _PROBE * control.size
        self._probe = _signals_ahead(start, self._probe_distance)
        self._census = first_census(start, self._probe)

    def examine(
        self,
        previous: Node | None,
        behind: float,
        left: Node,
        right: Node,
        span: float,
        is_movable: bool,
    ) -> tuple[list[Hit], bool]:
        """The step's hits, and whether they explain what its spectra did.

        A step that they do not explain is taken again, shorter, for as long as that may help.
        The `previous` node is so far `behind`. `is_movable` says that the step could have ended
        elsewhere, which one that ends on a wall cannot.
        """
        self._watcher(right)
        control, hits = self._control, []
        census: Census | None = None
        if previous is not None:
            earlier, spacing = previous.signals, behind / span
        else:
            earlier = self._probe if 2 * self._probe_distance < span else {}
            spacing = -self._probe_distance / span
        crossed = self._compare(earlier, spacing, left, right, span, is_movable)
        try:
            if crossed:
                hits = locate(Segment(left, right), self._watcher, previous)
        except StepFailure:
            if control.size > UNQUESTIONED:
                raise
        else:
            # A fold may poke through a wall between two points that are both inside.
            for wall in left.system.walls(left) if hits else ():
                if not min(wall.clearance(hit.node.z) for hit in hits) > -_HIT_ACCURACY:
                    control.doubt(Rejection.BOUND)
            if (census := next_census(self._census, left, right, hits)) is None:
                control.doubt(Rejection.UNEXPLAINED)
        self._census = first_census(right, left.signals) if census is None else census
        if right.stable and left.stable is False and not (hits or right.caveat):
            # A mode that has only come within its noise of the axis has not crossed it yet. One
            # that vanishes at the branch's end may stay there long enough to lose its sign.
            spectra = [signal for signal in right.signals.values() if signal.is_spectrum]
            is_left = any(signal.signs.max() > 0 for signal in spectra)
            right.stable = not (is_left or _nears_singular_end(left, span))
        return hits, census is not None

    def _compare(
        self,
        earlier: dict[str, Signal],
        spacing: float,
        left: Node,
        right: Node,
        span: float,
        is_movable: bool,
    ) -> bool:
        """Whether any signal crossed between the two nodes. `earlier` is `spacing` steps before."""
        control, later = self._control, right.signals
        crossed = branching = branches_between(left, right)
        for name, before in left.signals.items():
            if name not in later:
                continue
            after = later[name]
            count, strain, dips, bounces, is_doubtful, signs = compare(
                earlier[name].values if name in earlier else _NO_HISTORY,
                before.values,
                before.signs,
                after.values,
                after.signs,
                spacing,
                before.noise if before.noise > after.noise else after.noise,
                after.most_move,
                after.logarithms,
            )
            if signs is not None:
                later[name] = after.silenced((signs != after.signs) | (signs == 0), signs)
            if strain:
                control.judge_strain(strain)
            if count:
                crossed = True
            # A mode touches zero without crossing on a pitchfork's side branch, and at the wall
            # where a cycle shrinks to a point.
            dips = dips or (bounces and after.is_spectrum and not _nears_singular_end(left, span))
            if dips and not branching:
                control.doubt(Rejection.NEAR_ZERO, TOO_SHORT_FOR_SLOPES)
            # Near a root, two tests for it may disagree on which side of it a node lies.
            if is_doubtful and is_movable and after.smooth:
                control.doubt(Rejection.NEAR_ZERO, TOO_SHORT_FOR_SHAPE)
        return crossed


def _signals_ahead(node: Node, way: float) -> dict[str, Signal]:
    """The signals a short way along the tangent, which stand in for a previous point's."""
    if not node.signals:
        return {}
    try:
        return node.system.node(node.z + way * node.tangent, node.tangent, inside=True).signals
    except StepFailure:
        return {}


def _nears_singular_end(node: Node, span: float) -> bool:
    ends = [wall for wall in node.system.walls(node) if wall.finish is not None]
    return first_crossed(ends, node.z, node.z + _STEPS_AHEAD * span * node.tangent) is not None
