"""The defining system of a branch of cycles."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Event, Family, Hit, Node, Wall, unit_tangent
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.collocation import state_sizes
from contswarm.numerics.mesh import equidistribute
from contswarm.numerics.orbit import Orbit
from contswarm.systems import cycle_events
from contswarm.systems.copying import copied
from contswarm.systems.cycle_ends import collapse_wall, hopf_wall
from contswarm.systems.cycle_equations import CycleEquations, Derivatives
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.floquet import TRUST, Multipliers, Solution, deciding_multipliers
from contswarm.systems.free import limit_walls
from contswarm.systems.populations import is_lost, populations, sunken_errors
from contswarm.systems.scaling import power_of_two

# A new mesh aims at this fraction of the tolerance, and is replaced when it reaches the second.
# The margin lets the next step change the orbit without having to be taken twice.
_MESH_TARGET, _MESH_DUE = 0.03, 0.15
# The Gauss points of a narrower interval, near the end of the period, would be the same number.
_NARROWEST = 4e-15
# For the sake of sensitive multipliers the tolerance is cut by the first factor at a time, and
# by the second at most. That takes three times the intervals, and gains them six digits.
_SHARPENING, _SHARPEST = 0.07, 2e-4
# Collective exponents use the orbit between its Gauss points, where it is not superconvergent.
_COLLECTIVE_MARGIN = 0.05
# An unfolding parameter above this, relative to the orbit's extent, is a drift and not an error.
DRIFT = 1e-7
# The period diverges once it has grown by the first factor while the parameters, per unit of
# its logarithm, move less than the second.
_PERIOD_GROWTH, _PARAMETERS_SETTLED = 3.0, 1e-8
# The discretisation's error may keep them from settling so well. It is then enough that they stay
# within the tolerance while the period grows by this factor.
_LONG_GROWTH = 10.0
# An orbit lingers where it would take this many periods to cross its own range.
_LINGERING = 100.0

Convert = Callable[[FloatArray], FloatArray]


class Findings(NamedTuple):
    """What examining a solution tells about its discretisation."""

    z: FloatArray
    solution: Solution
    flows: FloatArray
    errors: FloatArray  # (intervals,)
    error: float


class CycleSystem:
    """Periodic solutions, with an integral phase condition taken at an anchor."""

    step_fraction = 1.0
    extra_unknowns = 0
    has_cusps = False

    def __init__(self, family: Family, cycle: Cycle) -> None:
        self.family, self.settings = family, family.settings
        self._shortest_period, self._may_shrink = cycle.period, not cycle._orbit.winding.any()
        self._tolerance = self.settings.tolerance
        if cycle.model.mean_fields and self.settings.stability:
            self._tolerance *= _COLLECTIVE_MARGIN
        self._usual_tolerance = self._tolerance
        state = cycle._orbit.values[0, 1]
        self._populations = populations(cycle.model.native, state, cycle._constants)
        self._use(CycleEquations(family, cycle, self.extra_unknowns))
        self._anchor(self.vector(cycle))

    def residual(self, z: FloatArray) -> FloatArray:
        residual = self.equations.residual(z)
        residual[self.equations.size] = self._phase_row.dot(z) - self._phase
        return residual

    def linearize(self, z: FloatArray, row: FloatArray | None) -> BorderedSolver:
        return self._factor(self._derivatives(z), row)

    def anchored(self, z: FloatArray) -> Self:
        other = copied(self)
        other._anchor(z)
        return other

    def node(
        self, z: FloatArray, heading: FloatArray, *, watch: bool = True, exact: bool = False
    ) -> Node:
        system = self.anchored(z)
        derivatives = system._derivatives(z)
        solver = system._factor(derivatives, self.weights * heading)
        node = system._examine(z, heading if exact else unit_tangent(self, solver), derivatives)
        node.linearization = solver
        if watch and node.resolved:
            system._watch(node, derivatives)
        return node

    def examine(self, z: FloatArray) -> Node:
        """A node with no tangent, for a system that has no free parameter."""
        return self.anchored(z)._examine(z, z, self._derivatives(z))

    def adapted(self, node: Node) -> tuple[Self, Convert] | None:
        old, findings = self.equations, node.findings
        if findings is None:
            return None
        mesh, scale, sizes = self._better_mesh(node), old.scale, old.free.better_sizes(node.z)
        outgrown = state_sizes(node.z, old.size, old.winding)
        if max(outgrown.tolist()) > 1.5:
            scale = scale * power_of_two(np.maximum(outgrown, 1.0))
        if mesh is old.mesh and scale is old.scale and sizes is None:
            return None
        other, new = copied(self), old.changed(mesh, scale, sizes)
        other._use(new)
        return other, lambda vector: new.adopt(old, vector)

    def walls(self, node: Node) -> list[Wall]:
        shrinking = self._may_shrink and hopf_wall(self.equations, node)
        return [*self._walls, shrinking] if shrinking else self._walls

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        equations = self.equations
        if equations.pin_count and np.abs(node.z[equations.unfolding]).max() > DRIFT:
            return StopReason.DRIFT
        if not node.resolved and len(equations.widths) >= self._most_intervals:
            return StopReason.MESH_LIMIT
        if trail and self._period_diverges(node, trail, stuck):
            return StopReason.PERIOD_DIVERGES
        if equations.free.runs_away(node.z, trail):
            return StopReason.UNBOUNDED
        if len(self._populations) and is_lost(equations.orbit(node.z)[..., self._populations]):
            return StopReason.STATE_VANISHES
        return None

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        return cycle_events.interpret_cycle_hits(hits, self.equations)

    def point(self, node: Node, event: Event | None = None) -> Cycle:
        equations = self.equations
        current = node.findings is not None and node.findings.z is node.z
        solution = node.findings.solution if current else equations.solution(node.z)
        branches = event is not None and event.kind == "BP" and "drift" not in event.details
        return Cycle(
            model=equations.model,
            kind=event.kind if event else None,
            period=solution.period,
            error=node.findings.error if node.findings else self.settings.tolerance,
            _constants=solution.constants,
            _scale=equations.scale,
            _settings=self.settings,
            _family=self.family,
            _details={**self._details(node.z), **(event.details if event else {})},
            _stable=None if event else node.stable,
            _doubtful=node.caveat == cycle_events.UNTRUSTED,
            _heading=node.tangent * equations.units() if branches else None,
            _orbit=solution.orbit,
            _pins=equations.pins,
        )

    def vector(self, point: Point) -> FloatArray:
        assert isinstance(point, Cycle)
        return self.equations.vector(point)

    def heading(self, point: Point) -> FloatArray:
        """The scaled direction of the branch that a branch point was found on."""
        assert isinstance(point, Cycle) and point._heading is not None
        stored, equations = point._orbit, self.equations
        size = stored.values.size
        motion = Orbit(
            stored.mesh, point._heading[:size].reshape(stored.values.shape), 0 * stored.winding
        )
        values = motion.on(equations.mesh, self.settings.degree).values
        return np.r_[values.ravel(), point._heading[size:]] / equations.units()

    def units(self) -> FloatArray:
        """What each unknown is divided by."""
        return self.equations.units()

    @property
    def _most_intervals(self) -> int:
        return min(self.settings.max_intervals, self.equations.most_intervals)

    def _use(self, equations: CycleEquations) -> None:
        self.equations, self.weights, self.free = equations, equations.weights, equations.free
        self._walls = list(equations.free.walls)
        if "period" in self.family.limits and "period" not in self.family.parameters:
            low, high = self.family.limits["period"]
            if low > 0:
                self._walls.append(Wall(equations.size, math.log(low), 1.0, StopReason.BOUND))
            if high < math.inf:
                self._walls.append(Wall(equations.size, math.log(high), -1, StopReason.MAX_PERIOD))
        for i, name in enumerate(equations.model.mean_fields):
            index = equations.field_place.start + i
            self._walls += limit_walls(self.family, name, index, equations.field_sizes[i])
        if equations.pin_count and (wall := collapse_wall(equations)):
            self._walls.append(wall)

    def _anchor(self, z: FloatArray) -> None:
        self._phase_row = self.equations.phase_row(z)
        self._phase = self._phase_row.dot(z)
        self._shortest_period = min(self._shortest_period, self.equations.period(z))

    def _derivatives(self, z: FloatArray) -> Derivatives:
        return self.equations.derivatives(z, self._phase_row)

    def _factor(self, derivatives: Derivatives, row: FloatArray | None) -> BorderedSolver:
        _, _, intervals, columns, rows = derivatives
        if row is not None:
            rows[-1] = row
        equations = self.equations
        return BorderedSolver(
            equations.basis.operator, intervals, columns, rows, equations.identity
        )

    def _examine(self, z: FloatArray, tangent: FloatArray, derivatives: Derivatives) -> Node:
        errors, flows = self.equations.errors(z, derivatives.jacobians)
        self._add_errors(errors)
        if len(which := self._populations):
            values = self.equations.orbit(z)[..., which]
            jacobians = derivatives.jacobians[..., which[:, None], which]
            sunken = sunken_errors(values, jacobians, derivatives.steps, self._tolerance)
            np.maximum(errors, sunken, out=errors)
        findings = Findings(z, self.equations.solution(z), flows, errors, max(errors.tolist()))
        if not math.isfinite(findings.error):
            raise StepFailure(Rejection.NOT_FINITE)
        resolved = findings.error <= self._tolerance
        resolved &= len(errors) >= self.settings.min_intervals
        return Node(self, z, tangent, {}, resolved=resolved, findings=findings)

    def _better_mesh(self, node: Node) -> FloatArray:
        settings, mesh = self.settings, self.equations.mesh
        errors, count = node.findings.errors, len(mesh) - 1
        tolerance = self._tolerance
        target, fewest = _MESH_TARGET * tolerance, settings.min_intervals
        better = equidistribute(mesh, errors, settings.degree + 1, target, fewest, 2**40)
        ample = node.resolved and node.findings.error < _MESH_DUE * tolerance
        if ample and len(better) - 1 > 0.8 * count:
            return mesh
        if (better[1:] - better[:-1]).min() < _NARROWEST:
            raise StepFailure(Rejection.TOO_BRIEF)
        most = self._most_intervals
        if len(better) - 1 <= most:
            return better
        if count == most and node.findings.error > 10 * tolerance:
            raise StepFailure(StopReason.MESH_LIMIT)
        return equidistribute(mesh, errors, settings.degree + 1, target, fewest, most)

    def _multipliers(self, node: Node, derivatives: Derivatives) -> Multipliers:
        steps, jacobians, intervals, _, _ = derivatives
        solution, flows = node.findings.solution, node.findings.flows
        found = deciding_multipliers(solution, steps, jacobians, intervals.transfers, flows)
        self._suit_tolerance(node, found)
        return found

    def _suit_tolerance(self, node: Node, multipliers: Multipliers) -> None:
        """Ask for a finer mesh while the multipliers amplify its error too much, and no longer."""
        if multipliers.error < _SHARPENING**3 * TRUST or not multipliers.wants_finer_mesh:
            self._tolerance = min(self._usual_tolerance, 2 * self._tolerance)
        elif not multipliers.trusted:
            wanted = _SHARPENING * min(node.findings.error / _MESH_TARGET, self._tolerance)
            has_room = 2 * len(self.equations.widths) < self._most_intervals
            if has_room and wanted > _SHARPEST * self._usual_tolerance:
                self._tolerance, node.resolved = wanted, False

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        equations, multipliers, node.branches = self.equations, None, True
        if self.settings.stability:
            multipliers = self._multipliers(node, derivatives)
            cycle_events.watch_multipliers(node, multipliers, equations)
            if equations.n > 2 and multipliers.decisive:
                period, flows = node.findings.solution.period, node.findings.flows
                cycle_events.watch_spiral(node, period, flows, derivatives.jacobians)
            if equations.fields and multipliers.decisive:
                solution, harmonics = node.findings.solution, self.settings.harmonics
                cycle_events.watch_collective(node, solution, equations.pin_count, harmonics)
        cycle_events.watch_turning(node, equations, multipliers)
        if equations.n > 2 or equations.fields:  # a cycle in the plane cannot double
            node.is_repeated = cycle_events.repeats_halfway(equations, node.z, self._tolerance)

    def _period_diverges(self, node: Node, trail: Sequence[Any], stuck: bool) -> bool:
        equations = self.equations
        period = equations.period(node.z)
        if period < _PERIOD_GROWTH * self._shortest_period:
            return False
        drift = math.hypot(*node.tangent[equations.free.place]) / node.tangent[equations.size]
        if stuck:
            return bool(0 <= drift < 1e-4)
        is_limited = math.isfinite(self.family.limits.get("period", (0, math.inf))[1])
        if is_limited or not self._lingers(node.z):
            return False
        earlier: Any = equations.free.settled_since(trail, self.settings.tolerance)
        return bool(0 <= drift < _PARAMETERS_SETTLED or period > _LONG_GROWTH * earlier.period)

    def _lingers(self, z: FloatArray) -> bool:
        """Whether the orbit nearly stops somewhere. A canard's does not."""
        orbit = self.equations.orbit(z)
        moves = np.ptp(orbit, axis=1).max(axis=1) / np.ptp(orbit, axis=(0, 1)).max()
        return bool((_LINGERING * moves < self.equations.widths).any())

    def _add_errors(self, errors: FloatArray) -> None:
        """Raise the intervals' errors to those of anything else that the mesh must resolve."""

    def _details(self, z: FloatArray) -> Mapping[str, Any]:
        return {}
