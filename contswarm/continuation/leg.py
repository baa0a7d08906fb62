"""The points of one direction of a branch, kept consistent with their labels.

Two things hold of every leg, whatever the tests along the way have seen. Stability changes
only at a label, or across a point that has no verdict. Where the parameter clearly turns round,
there is a fold or a branch point.
"""

from collections.abc import Mapping

from contswarm.continuation.crossing import extremum_between
from contswarm.continuation.details import NO_DETAILS
from contswarm.continuation.kinds import is_bifurcation
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.recipe import Recipe

_ABRUPT = "the spectrum changes abruptly, and no special point could be verified"
_FAINT = "a nearly neutral mode changes the verdict, and is too weak for its crossing to be located"
# Along a canard the parameter wavers by up to ten times the tolerance, relative to its scale.
# A turn is clear once the parameter has come back by this many times.
_CLEAR_TURN = 30.0
# There the parameter alone does not tell cycles apart. Their periods differ by more than this.
_SAME_PERIOD = 1e-4


class Leg:
    """Points outward from `origin`, which is not among them."""

    def __init__(self, recipe: Recipe, origin: Point) -> None:
        self.points: list[Point] = []
        self.distances: list[float] = []
        self.reason = StopReason.INTERRUPTED  # until it has ended
        self.finding: str | None = None  # what was seen of why the leg was cut short
        self.caveats: dict[str, Point] = {}  # with where each began
        if caveat := origin._caveat:
            self.caveats[caveat] = origin
        self._origin = origin
        self._recipe, self._name = recipe, recipe.parameters[0]
        self._column = list(origin.model.parameters).index(self._name)
        self._verdict: bool | None = None
        # Which way the parameter is going, how far it has got, and the index where it got there.
        self._sense, self._furthest, self._extreme = 0.0, self._level(origin), 0

    def add(self, point: Point, distance: float, is_explained: bool = True) -> None:
        """Keep `point`, without its verdict if that follows a change that has no label."""
        verdict = point._stable
        flips = verdict is not None and self._verdict is not None and verdict != self._verdict
        if flips and is_explained and not (verdict or point._is_marginal):
            flips = not self._backdate_instability()
        if flips or not is_explained:
            is_faint = is_explained and point._hardly_grows and self.points[-1]._hardly_grows
            point, verdict = point._undecided(), None
            self.caveats.setdefault(_FAINT if is_faint else _ABRUPT, point)
        if point.kind != "UZ":
            self._verdict = verdict
        self.distances.append(distance)
        self.points.append(point)

    def label_turn(self) -> int | None:
        """If the last point completes a turn that has no label, label it and return its index."""
        if self._recipe.kind:
            return None
        level = self.points[-1]._constants.item(self._column)
        advance = level - self._furthest
        if advance * self._sense > 0:
            self._furthest, self._extreme = level, len(self.points) - 1
            return None
        margin = self._margin(self._furthest)
        if abs(advance) <= margin:
            return None
        index = self._add_fold(margin) if self._sense else None
        self._sense, self._furthest = 1.0 if advance > 0 else -1.0, level
        self._extreme = len(self.points) - 1
        return index

    def first_repeat(self, sizes: Mapping[str, float]) -> int | None:
        """If its last two bifurcations were met before, in turn, the index of the first.

        One alone may be a place where the curve crosses itself.
        """
        special = [
            i for i, point in enumerate(self.points) if point.kind and is_bifurcation(point.kind)
        ]

        def are_same(first: int, second: int) -> bool:
            one, other = self.points[special[first]], self.points[special[second]]
            return one.kind == other.kind and one._coincides(other, sizes)

        is_repeat = any(are_same(i + 1, -1) and are_same(i, -2) for i in range(len(special) - 3))
        return special[-2] if is_repeat and not are_same(-2, -1) else None

    def end_at(self, index: int) -> None:
        """Drop the points after `index`."""
        del self.points[index + 1 :], self.distances[index + 1 :]

    def end_at_unclear_fold(self) -> None:
        """If the leg has not clearly come back from its last label, a fold, make that its end.

        The discretisation has then rounded off a meeting with another branch, into a turn onto it.
        """
        index = max((i for i, point in enumerate(self.points) if point.kind), default=0)
        fold, last, level = self.points[index], self.points[-1], self._level(self.points[index])
        is_near = abs(self._level(last) - level) <= self._margin(level)
        if fold.kind == "LP" and is_near and abs(fold._period / last._period - 1) < _SAME_PERIOD:
            self.end_at(index)
            verdict = self.points[index - 1]._stable if index else None
            self.points[index] = fold._with(kind=None, _stable=verdict)

    def join(self, other: "Leg", distance: float) -> None:
        """Close the curve by way of the `other` leg, whose last point is met at `distance`."""
        whole = distance + other.distances[-1]
        for point, further in zip(other.points[::-1], other.distances[::-1], strict=True):
            self.add(point, whole - further)
        self.add(self._origin._with(kind="EP", _details=NO_DETAILS), whole)
        self.caveats = other.caveats | self.caveats

    def reversed(self) -> "Leg":
        """This closed leg, gone round the other way."""
        whole = self.distances[-1]
        self.points[:-1] = self.points[-2::-1]
        self.distances[:-1] = [whole - distance for distance in self.distances[-2::-1]]
        return self

    def _backdate_instability(self) -> bool:
        """Whether the last label's mode has only now outgrown its noise. It grew all the way."""
        points, first = self.points, len(self.points)
        while first and not points[first - 1].kind and points[first - 1]._is_marginal:
            first -= 1
        if (points[first - 1] if first else self._origin).kind not in ("LP", "BP"):
            return False
        points[first:] = [point._with(_stable=False) for point in points[first:]]
        return True

    def _margin(self, level: float) -> float:
        """How far the parameter must come back from `level` for a turn there to be clear."""
        return _CLEAR_TURN * self._recipe.settings.tolerance * self._recipe.size(self._name, level)

    def _level(self, point: Point) -> float:
        return point._constants.item(self._column)

    def _add_fold(self, margin: float) -> int | None:
        """Label the turn at the furthest point, unless a point within `margin` of it has been."""
        points, first = self.points, self._extreme
        while first > 0 and (
            points[first - 1].kind or abs(self._level(points[first - 1]) - self._furthest) <= margin
        ):
            first -= 1
        if any(point.kind in ("LP", "BP") for point in points[first:]):
            return None
        index = self._extreme
        for after in range(max(index, 1), index + 2):
            turn = extremum_between(self._recipe, points[after - 1], points[after], self._name)
            if turn is not None and (self._level(turn) - self._furthest) * self._sense > 0:
                distance = (self.distances[after - 1] + self.distances[after]) / 2
                return self._insert_fold(after, turn, distance)
        if points[index].kind:
            return self._insert_fold(index, points[index], self.distances[index])
        return self._insert_fold(index, points.pop(index), self.distances.pop(index))

    def _insert_fold(self, index: int, point: Point, distance: float) -> int:
        self.points.insert(index, point._with(kind="LP", _details=NO_DETAILS, _stable=None))
        self.distances.insert(index, distance)
        return index
