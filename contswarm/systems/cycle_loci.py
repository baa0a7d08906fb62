"""Two-parameter curves of cycles that have a neutral mode. See `critical_mode` for the method."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Event, Hit, Node, Wall, scalar_signal
from contswarm.numerics.basis import weights_at_zero
from contswarm.numerics.mesh import roughness
from contswarm.systems.critical_mode import Borders, CriticalMode
from contswarm.systems.cycle import CycleSystem
from contswarm.systems.cycle_ends import amplitude
from contswarm.systems.cycle_equations import CycleEquations, Derivatives
from contswarm.systems.cycle_events import UNTRUSTED, collective_details
from contswarm.systems.cycle_point import MULTIPLIER_NOISE, Cycle
from contswarm.systems.free import cusp_signal

_LABELS = ("CP", "R1", "R2", "R3", "R4")
# The mode may be this many times rougher than the orbit: only its superconvergent part counts.
_MODE_ALLOWANCE = 30.0
# A resonance is extrapolated from these multiples of an angle, and must come out this well.
_GAPS = np.array([1.0, 1.5, 2.0, 2.5, 3.0])
_RESONANCE_STANDOFF, _RESONANCE_MISFIT = 0.02, 2e-7
# Between the gaps, a curve that turns back at the resonance would speed up by a factor of 2.2.
_STRAIGHT = 1.02
# Between the gaps, a cycle that shrinks onto an equilibrium grows by a factor of 3, or by the root
# of that if a symmetry makes the fold a pitchfork. One that ends at a resonance keeps its size.
_SHRINKING = 1.5
# A forcing this weak, relative to the other rates, is switched off.
_UNFORCED = 1e-6


class _Locus(CycleSystem):
    """Adds g = 0. If there is an extra unknown, it is the angle of a complex multiplier."""

    multiplier = 1.0
    # The label where a second multiplier meets the critical one, if that is watched.
    resonance: str | None = None

    def residual(self, z: FloatArray) -> FloatArray:
        residual = super().residual(z)
        values = self._solved(z)[1].values
        residual[-1 - len(values) : -1] = values
        return residual

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        return [Event(hit, hit.name) for hit in hits if hit.name in _LABELS]

    def vector(self, point: Point) -> FloatArray:
        assert isinstance(point, Cycle)
        z = super().vector(point)
        if self.extra_unknowns:
            z[-1] = (point.frequency or 0.0) * point.period
        return z

    def _coupled(self) -> slice:
        """Which of the unknowns after the orbit take part in the mode."""
        return slice(0, 0)

    def _use(self, equations: CycleEquations) -> None:
        super()._use(equations)
        self._borders: Borders | None = None
        self._last: tuple[FloatArray, Derivatives, CriticalMode] | None = None

    def _anchor(self, z: FloatArray) -> None:
        super()._anchor(z)
        if self._last is not None:
            self._borders, self._last = self._last[2].borders(), None

    def _solved(self, z: FloatArray) -> tuple[Derivatives, CriticalMode]:
        """The residual and the Jacobian need the same factorisation, so the last is kept."""
        if self._last is None or self._last[0] is not z:
            derivatives = super()._derivatives(z)
            oscillates = self.extra_unknowns > 0
            turn = z[-1] if oscillates else self.multiplier
            mode = CriticalMode(
                self.equations, derivatives, self._coupled(), turn, oscillates, self._borders
            )
            self._borders, self._last = mode.used_borders, (z, derivatives, mode)
        return self._last[1:]

    def _derivatives(self, z: FloatArray) -> Derivatives:
        derivatives, mode = self._solved(z)
        derivatives.rows[-2 - self.extra_unknowns : -1] = mode.gradient(z)
        return derivatives

    def _add_errors(self, errors: FloatArray) -> None:
        assert self._last is not None
        mode = self.equations.orbit(self._last[2].vector).view(float)
        rough = roughness(self.equations.basis.top_coefficient, mode)
        np.maximum(errors, rough / _MODE_ALLOWANCE, out=errors)

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        if self.resonance and self.settings.stability and self.equations.n > 2:
            multipliers = self._multipliers(node, derivatives)
            if multipliers.decisive:
                test = _second_multiplier_test(multipliers.logs, self.multiplier)
                noise = max(MULTIPLIER_NOISE, multipliers.error)
                node.signals[self.resonance] = scalar_signal(test, noise)
            else:
                node.caveat = UNTRUSTED


class CycleFoldCurve(_Locus):
    """The branch turns: the period and the mean fields move with the mode. Watches CP and R1."""

    has_cusps = True
    _course: FloatArray | None = None

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        """Where the forcing vanishes, at the tip of an Arnold tongue, every phase is a solution."""
        return super().interpret([hit for hit in hits if not self._is_unforced(hit.node)])

    def _is_unforced(self, node: Node) -> bool:
        if not self.equations.model.forced:
            return False
        solution = self.equations.solution(node.z)
        jacobians = np.abs(solution.jacobians(solution.orbit.values))
        return bool(jacobians[..., -1].max() < _UNFORCED * jacobians.max())

    def _coupled(self) -> slice:
        return slice(0, 1 + self.equations.pin_count + self.equations.fields)

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        self.resonance = None if self.equations.fields else "R1"
        super()._watch(node, derivatives)
        node.signals["CP"], self._course = cusp_signal(self.free, node.tangent, self._course)


class SaddleNodeCurve(_Locus):
    """A multiplier is 1 with the mean fields held fixed, so only the period moves with the mode."""

    resonance = "R1"

    def _coupled(self) -> slice:
        return slice(0, 1)


class PeriodDoublingCurve(_Locus):
    """A multiplier is -1."""

    multiplier, resonance = -1.0, "R2"


class TorusCurve(_Locus):
    """A complex pair is on the unit circle. The curve ends where it turns real, at R1 or R2.

    On a cycle with a half-period symmetry, the pair passes through -1 and stays complex.
    """

    extra_unknowns = 1
    _passes = False  # set once the curve is seen to go straight through -1

    def walls(self, node: Node) -> list[Wall]:
        ends = [(0.0, 1.0, "R1"), (2 * math.pi, -1.0, "R1")]
        if not self._passes:
            ends.append((math.pi, math.copysign(1.0, node.z[-1] - math.pi), "R2"))
        return [*super().walls(node), *(self._end(node, *end) for end in ends)]

    def _end(self, node: Node, angle: float, side: float, kind: str) -> Wall:
        distance = abs(node.z[-1] - angle)
        standoff = _RESONANCE_STANDOFF if distance > 1.01 * _RESONANCE_STANDOFF else distance / 4

        def finish(near: Node, land: Callable[[float], Node]) -> Point | None:
            samples = np.array([land(angle + side * standoff * gap).z for gap in _GAPS])
            place = near.system.free.place  # type: ignore[attr-defined]
            sizes = np.array([amplitude(near.system.equations, z)[1] for z in samples])  # type: ignore[attr-defined]
            shrinks = kind == "R1" and sizes[-1] > _SHRINKING * sizes[0]
            z, rougher = (
                weights_at_zero(sizes[:count]) @ samples[:count]
                if shrinks
                else _even_limit(samples[:count])
                for count in (5, 4)
            )
            if np.abs(z - rougher)[place].max() < _RESONANCE_MISFIT:
                z[-1] = angle
                return self._last_point(dataclasses.replace(near, z=z), "ZH" if shrinks else kind)
            first, *_, last = np.linalg.norm(np.diff(samples[:, place], axis=0), axis=1)
            if kind == "R2" and last < _STRAIGHT * first:
                near.system._passes = True  # type: ignore[attr-defined]
            return None

        return Wall(len(node.z) - 1, angle + side * standoff, side, StopReason.CURVE_ENDS, finish)

    def _last_point(self, end: Node, kind: str) -> Point:
        """A ZH point is an equilibrium's, and is given as a cycle of zero amplitude."""
        details = {}
        if kind == "ZH":
            orbit = self.equations.orbit(end.z)
            orbit[:] = np.tensordot(self.equations.quadrature, orbit)
            details = {"degenerate": True}
        hit = Hit(kind, end, 0.0, np.zeros(2, complex))
        return end.system.point(end, Event(hit, kind, details))

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        super()._watch(node, derivatives)
        angle = node.z[-1]
        node.signals["R2"] = scalar_signal(angle - math.pi, MULTIPLIER_NOISE)
        node.signals["R3"] = scalar_signal(math.cos(angle) + 0.5, MULTIPLIER_NOISE)
        node.signals["R4"] = scalar_signal(math.cos(angle), MULTIPLIER_NOISE)
        # At -1 the curve crosses its mirror image, which has the conjugate multiplier.
        node.branches = self._passes
        if abs(angle - math.pi) > 1.0:
            self._passes = False

    def _details(self, z: FloatArray) -> Mapping[str, Any]:
        return {"frequency": float(min(z[-1], 2 * math.pi - z[-1]) / self.equations.period(z))}


class CollectiveHopfCurve(_Locus):
    """A collective exponent is imaginary: the mean fields oscillate with the mode."""

    extra_unknowns = 1

    def walls(self, node: Node) -> list[Wall]:
        real = Wall(len(node.z) - 1, min(1e-3, node.z[-1]), 1.0, StopReason.CURVE_ENDS)
        return [*super().walls(node), real]

    def _coupled(self) -> slice:
        first = 1 + self.equations.pin_count
        return slice(first, first + self.equations.fields)

    def _details(self, z: FloatArray) -> Mapping[str, Any]:
        return collective_details(z[-1], self.equations.period(z))


def _even_limit(samples: FloatArray) -> FloatArray:
    """The value at zero of an even function of the gaps.

    The equations are singular there, so their discretisation error grows as 1 / gap**2.
    """
    powers = np.r_[0, -2, 2 * np.arange(1, len(samples) - 1)]
    return np.linalg.inv(_GAPS[: len(samples), None] ** powers)[0] @ samples


def _second_multiplier_test(logs: ComplexArray, critical: float) -> float:
    """Changes sign where a multiplier other than the critical one passes `critical`."""
    values = np.exp(np.minimum(logs.real, 30.0) + 1j * logs.imag) * critical
    values = values[np.argsort(np.abs(values - 1))]
    # Where two meet each loses half its digits, but their product keeps them all.
    values[1] *= values[0]
    return float(np.prod((values[1:] - 1) / (1 + np.abs(values[1:]))).real)
