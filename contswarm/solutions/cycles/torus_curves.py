"""Curves of cycles with a neutral oscillation: torus points, and collective Hopf points."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.details import Details
from contswarm.continuation.naming import end_event
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Event, Node, Wall, length, scalar_signal
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.start import Departure, leave
from contswarm.discretization.conditions import Derivatives
from contswarm.numerics.basis import weights_at_zero
from contswarm.solutions.cycles.critical_mode import ANGLE, NeutralMode
from contswarm.solutions.cycles.curves import CycleCurve
from contswarm.solutions.cycles.ends import amplitude
from contswarm.solutions.cycles.events import with_collective_mode
from contswarm.solutions.cycles.halves import split_of
from contswarm.solutions.cycles.krein import DoubleMode
from contswarm.solutions.cycles.point import Cycle
from contswarm.solutions.cycles.strength import is_lost_in_noise, strength_on_curve
from contswarm.spectra.multipliers import MULTIPLIER_NOISE
from contswarm.spectra.reciprocal import stability_indices

# A resonance is extrapolated from these multiples of an angle, and must come out this well.
_GAPS = np.array([1.0, 1.5, 2.0, 2.5, 3.0])
_RESONANCE_STANDOFF, _RESONANCE_MISFIT = 0.02, 2e-7
# Between the gaps, a curve that turns back at the resonance would speed up by a factor of 2.2.
_STRAIGHT = 1.02
# Between the gaps, a cycle that shrinks onto an equilibrium grows by a factor of 3, or by the root
# of that if a symmetry makes the fold a pitchfork. One that ends at a resonance keeps its size.
_SHRINKING = 1.5
# A collective mode that turns by less than this in a period is about to become real.
_NEARLY_REAL = 1e-3


class _OscillationCurve(CycleCurve):
    """The neutral mode turns by an angle in each period."""

    @property
    def _angle(self) -> int:
        return self.equations.places[ANGLE].start

    def vector(self, point: Point) -> FloatArray:
        z = super().vector(point)
        z[self._angle] = (point.frequency or 0.0) * point._period
        return z


class TorusCurve(_OscillationCurve):
    """A complex pair is on the unit circle. The curve ends where it turns real, at R1 or R2.

    On a cycle with a half-period symmetry, the pair passes through -1 and stays complex.
    """

    _passes = False  # set once the curve is seen to go straight through -1

    def __init__(self, recipe: Recipe, cycle: Cycle) -> None:
        is_paired = cycle.model.levels and stability_indices(cycle._multipliers) is not None
        super().__init__(
            recipe, cycle, [DoubleMode() if is_paired else NeutralMode(None, slice(0, 0))]
        )

    def walls(self, node: Node) -> list[Wall]:
        ends = [(0.0, 1.0, "R1"), (2 * math.pi, -1.0, "R1")]
        if not self._passes:
            ends.append((math.pi, math.copysign(1.0, node.z[self._angle] - math.pi), "R2"))
        return [*super().walls(node), *(self._end(node, *end) for end in ends)]

    def _end(self, node: Node, angle: float, side: float, kind: str) -> Wall:
        distance = abs(node.z[self._angle] - angle)
        standoff = _RESONANCE_STANDOFF if distance > 1.01 * _RESONANCE_STANDOFF else distance / 4

        def finish(near: Node, land: Callable[[float], Node]) -> Point | None:
            samples = np.array([land(angle + side * standoff * gap).z for gap in _GAPS])
            place = near.system.parameter_place
            sizes = np.array([amplitude(self.equations, z)[1] for z in samples])
            shrinks = kind == "R1" and sizes[-1] > _SHRINKING * sizes[0]
            z, rougher = (
                weights_at_zero(sizes[:count]) @ samples[:count]
                if shrinks
                else _even_limit(samples[:count])
                for count in (5, 4)
            )
            if np.abs(z - rougher)[place].max() < _RESONANCE_MISFIT:
                z[self._angle] = angle
                if kind == "R1" and not shrinks:
                    z = self._without_fading_split(z, samples)
                return self._last_point(dataclasses.replace(near, z=z), "ZH" if shrinks else kind)
            first, *_, last = np.linalg.norm(np.diff(samples[:, place], axis=0), axis=1)
            if kind == "R2" and last < _STRAIGHT * first:
                near.system._passes = True  # type: ignore[attr-defined]
            return None

        return Wall(self._angle, angle + side * standoff, side, StopReason.CURVE_ENDS, finish)

    def _without_fading_split(self, z: FloatArray, samples: FloatArray) -> FloatArray:
        """A doubled cycle's torus curve may end on its parent. Its split is odd in the angle."""
        own, first, last = (split_of(self.equations, each) for each in (z, samples[0], samples[-1]))
        if own is None or first is None or last is None:
            return z
        return z - own if length(self, last) > _SHRINKING * length(self, first) else z

    def _last_point(self, end: Node, kind: str) -> Point:
        """A ZH point is an equilibrium's, and is given as a cycle of zero amplitude."""
        if kind == "ZH":
            orbit = self.equations.orbit(end.z)
            orbit[:] = np.tensordot(self.equations.quadrature, orbit)
        return end.system.point(end, end_event(end, kind, Details(degenerate=kind == "ZH")))

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        super()._watch(node, derivatives)
        angle = node.z.item(self._angle)
        node.signals["R2"] = scalar_signal(angle - math.pi, MULTIPLIER_NOISE)
        node.signals["R3"] = scalar_signal(math.cos(angle) + 0.5, MULTIPLIER_NOISE)
        node.signals["R4"] = scalar_signal(math.cos(angle), MULTIPLIER_NOISE)
        # At -1 the curve crosses its mirror image, which has the conjugate multiplier.
        node.branches = self._passes
        if abs(angle - math.pi) > 1.0:
            self._passes = False

    def _turn(self, z: FloatArray) -> float:
        angle = z.item(self._angle)
        return min(angle, 2 * math.pi - angle)

    def _details(self, z: FloatArray, found: Details) -> Details:
        return found._replace(frequency=self._turn(z) / self.equations.duration(z))


class CollectiveHopfCurve(_OscillationCurve):
    """A collective exponent is imaginary: the mean fields oscillate with the mode."""

    def __init__(self, recipe: Recipe, cycle: Cycle) -> None:
        fields, pins = cycle._pins.directions.shape
        super().__init__(recipe, cycle, [NeutralMode(None, slice(1 + pins, 1 + pins + fields))])

    def walls(self, node: Node) -> list[Wall]:
        real = Wall(self._angle, min(_NEARLY_REAL, node.z[self._angle]), 1.0, StopReason.CURVE_ENDS)
        return [*super().walls(node), real]

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        reason = super().verdict(node, trail, stuck)
        return reason or (StopReason.MODE_NEUTRAL if is_lost_in_noise(node) else None)

    def point(self, node: Node, event: Event | None = None) -> Cycle:
        cycle = super().point(node, event)
        details = cycle._details._replace(strength=strength_on_curve(node))
        return cycle._with(_details=details)

    def _details(self, z: FloatArray, found: Details) -> Details:
        return with_collective_mode(found, z[self._angle], self.equations.duration(z))


def torus_from_end(recipe: Recipe, cycle: Cycle) -> tuple[Point, Departure]:
    """The equations are singular at a resonance, so the first node is sought at a given angle."""
    system = TorusCurve(recipe, cycle)
    z = system.vector(cycle)
    heading = np.eye(1, len(z), system._angle)[0] * (-1.0 if cycle.frequency else 1.0)
    return cycle, leave(system, z, heading, offsets=[k * _RESONANCE_STANDOFF for k in (2, 0.5, 8)])


def _even_limit(samples: FloatArray) -> FloatArray:
    """The value at zero of an even function of the gaps.

    The equations are singular there, so their discretisation error grows as 1 / gap**2.
    """
    powers = np.r_[0, -2, 2 * np.arange(1, len(samples) - 1)]
    return np.linalg.inv(_GAPS[: len(samples), None] ** powers)[0] @ samples
