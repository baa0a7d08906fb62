"""Two-parameter curves of a map's folds, branch points, period doublings and torus points.

A mode with the multiplier t comes back to the first iterate as t times itself. So the matrix that
is singular is the orbit's Jacobian, with 1 - t added to its diagonal for that iterate.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.birth import curve_from_end
from contswarm.continuation.details import Details
from contswarm.continuation.halving import HALVING_ENDS, halving_wall
from contswarm.continuation.kinds import LABELS
from contswarm.continuation.naming import end_event
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Event, Hit, Node, Wall, scalar_signal
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.start import Departure
from contswarm.discretization.algebraic import AlgebraicSystem
from contswarm.discretization.crossing_curve import AlgebraicRankLoss, CrossingCurve
from contswarm.discretization.singular import Shift, SingularCurve
from contswarm.solutions.maps.field import OrbitField
from contswarm.solutions.maps.halves import doubled, halved
from contswarm.solutions.maps.point import multipliers_of
from contswarm.solutions.maps.system import clipped
from contswarm.spectra.multipliers import MULTIPLIER_NOISE
from contswarm.spectra.second_modes import (
    DOUBTED,
    critical_angle,
    is_confirmed,
    second_mode_events,
    watch_criticality,
    watch_second_modes,
)

# A torus curve stops this far from a cosine of 1 or -1, to solve for its end.
_BEFORE_RESONANCE = 1e-6


class _MapCurve(AlgebraicSystem):
    """Watches the multipliers that are not critical. A test named after a kind finds that kind."""

    field: OrbitField
    _doubts = DOUBTED

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        named = [Event(hit, hit.name) for hit in hits if hit.name in LABELS and is_confirmed(hit)]
        return named + second_mode_events(hits, self.recipe.kind, _loses_rank)

    def walls(self, node: Node) -> list[Wall]:
        walls = super().walls(node)
        if self.recipe.kind in HALVING_ENDS and self.n % (2 * len(self.model.states)) == 0:
            doublings = dataclasses.replace(self.recipe, system=MapDoublingCurve, kind="PD")
            walls += filter(None, [halving_wall(node, self._split, doublings, halved, doubled)])
        return walls

    def _split(self, z: FloatArray) -> FloatArray:
        point, split = self.point(Node(self, z, z, {})), np.zeros(len(z))
        gap = point._difference(point._values, np.roll(point._values, self.n // 2))
        split[: self.n] = gap / (2 * self.scale)
        return split

    def _watch(self, node: Node, jacobian: FloatArray) -> None:
        super()._watch(node, jacobian)
        point, kind = self.point(node), self.recipe.kind
        angle = critical_angle(kind, (point.frequency or 0.0) * point._period)
        if len(self.model.states) > 1:
            watch_second_modes(node, angle, clipped(multipliers_of(self.field.factors(jacobian))))
        self._doubts = watch_criticality(node, kind, angle, point._cubic_coefficient, self._doubts)


class MapFoldCurve(_MapCurve, SingularCurve):
    """A multiplier is 1."""

    has_cusps = True


class MapCrossingCurve(_MapCurve, CrossingCurve):
    """Two branches cross."""


class MapDoublingCurve(_MapCurve, SingularCurve):
    """A multiplier is -1."""

    def _shift(self, z: FloatArray) -> Shift:
        return [[2.0]]


class MapTorusCurve(_MapCurve, SingularCurve):
    """A pair is on the unit circle, so t is the matrix [[c, 1], [c**2 - 1, c]].

    The last unknown is c, the cosine of the pair's angle. Unlike the angle it passes regularly
    through R1 and R2, where the curve is ended: beyond lie neutral saddles.
    """

    nullity, extra_unknowns = 2, 1

    def walls(self, node: Node) -> list[Wall]:
        return [*super().walls(node), self._end(node, 1.0, "R1"), self._end(node, -1.0, "R2")]

    def _end(self, node: Node, cosine: float, kind: str) -> Wall:
        def finish(near: Node, land: Callable[[float], Node]) -> Point:
            end = land(cosine)
            end.z[-1] = cosine
            return end.system.point(end, end_event(end, kind))

        level = cosine * (1 - _BEFORE_RESONANCE)
        return Wall(len(node.z) - 1, level, -cosine, StopReason.CURVE_ENDS, finish)

    def _shift(self, z: FloatArray) -> Shift:
        return [[1 - z[-1], -1.0], [1 - z[-1] ** 2, 1 - z[-1]]]

    def _slope(self, z: FloatArray) -> Shift:
        return [[-1.0, 0.0], [-2 * z[-1], -1.0]]

    def _watch(self, node: Node, jacobian: FloatArray) -> None:
        super()._watch(node, jacobian)
        node.signals["R3"] = scalar_signal(node.z[-1] + 0.5, MULTIPLIER_NOISE)
        node.signals["R4"] = scalar_signal(node.z[-1], MULTIPLIER_NOISE)

    def _extra(self, point: Point) -> list[float]:
        return [math.cos((point.frequency or 0.0) * point._period)]

    def _details(self, z: FloatArray, found: Details) -> Details:
        angle = math.acos(min(max(z[-1], -1.0), 1.0))
        return found._replace(frequency=angle * len(self.model.states) / self.n)


def torus_from_end(recipe: Recipe, point: Point) -> tuple[Point, Departure]:
    return curve_from_end(recipe, point, 1.0 if point.frequency else -1.0)


def _loses_rank(node: Node) -> bool:
    assert isinstance(node.system, AlgebraicSystem)
    return AlgebraicRankLoss(node.system, node.z).is_lost
