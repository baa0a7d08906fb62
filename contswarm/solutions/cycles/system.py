"""The defining system of a branch of cycles."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.details import NO_DETAILS, Details
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import (
    Convert,
    Event,
    Hit,
    Linearization,
    Node,
    Wall,
    unit_tangent,
)
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.collocation import most_intervals
from contswarm.discretization.conditions import Condition, Derivatives
from contswarm.discretization.free_parameters import limit_walls
from contswarm.discretization.grid_edges import edge_walls
from contswarm.discretization.mesh_control import MeshControl
from contswarm.discretization.scaling import power_of_two
from contswarm.errors import InputError
from contswarm.numerics.collocation import state_sizes
from contswarm.numerics.copying import Copyable
from contswarm.numerics.orbit import Orbit
from contswarm.solutions.cycles import events
from contswarm.solutions.cycles.ends import collapse_wall, hopf_wall
from contswarm.solutions.cycles.equations import MEAN_FIELDS, UNFOLDING, CycleEquations
from contswarm.solutions.cycles.lingering import period_diverges
from contswarm.solutions.cycles.point import Cycle
from contswarm.solutions.cycles.populations import is_lost, populations, sunken_errors
from contswarm.solutions.cycles.sliding import (
    SlidingEquations,
    may_have_slid,
    may_slide,
    should_slide,
)
from contswarm.solutions.cycles.strength import observed_rate, with_strengths
from contswarm.spectra.collective import Exponents, collective_exponents
from contswarm.spectra.cycle_data import CycleData
from contswarm.spectra.floquet import deciding_multipliers
from contswarm.spectra.leading import leading_verdict
from contswarm.spectra.multipliers import UNTRUSTED, Multipliers
from contswarm.spectra.reciprocal import stability_indices, watch_indices

# Collective exponents use the orbit between its Gauss points, where it is not superconvergent.
_COLLECTIVE_MARGIN = 0.05
# An unfolding parameter above this, relative to the orbit's extent, is a drift and not an error.
DRIFT = 1e-7
# Two orbits that differ by less than this at every phase, relative to their scales, have no front
# that has passed its own width.
_ALIGNED = 0.25
# A multiplier whose logarithm is within this of zero may reach 1 in the next step.
_NEAR_ONE = 0.8


class Findings(NamedTuple):
    """What examining a solution tells about its discretisation."""

    z: FloatArray
    solution: CycleData
    flows: FloatArray
    errors: FloatArray  # (intervals,)
    error: float
    linearized: tuple[FloatArray, FloatArray, FloatArray]  # durations, Jacobians and transfers
    indices: ComplexArray | None = None  # of the multipliers, if they come in reciprocal pairs


class CycleSystem(Copyable):
    """Periodic solutions, with an integral phase condition taken at an anchor."""

    step_fraction = 1.0
    has_cusps = False
    # How far the nearest multiplier's logarithm is from zero, and whether it is closing in.
    _gap, _may_branch = 0.0, False

    def __init__(
        self,
        recipe: Recipe,
        cycle: Cycle,
        conditions: Sequence[Condition] = (),
        slides: bool = False,
    ) -> None:
        """A curve brings further `conditions`. A branch may start on a mesh that `slides`."""
        self.recipe, self.settings = recipe, recipe.settings
        self._periods = cycle.period, cycle.period  # the shortest and the longest so far
        self._may_shrink = not any(cycle._orbit.winding.tolist())
        tolerance, fewest = self.settings.tolerance, self.settings.min_intervals
        if cycle.model.mean_fields and self.settings.stability:
            tolerance *= _COLLECTIVE_MARGIN
        n = len(cycle._scale)
        most = most_intervals(n, self.settings.degree)
        if (wanted := max(cycle.intervals, fewest)) > most:
            raise InputError(
                f"A cycle of {n} states on {wanted} intervals needs more than 2 GB to solve. "
                "Use fewer states or intervals, or a lower degree."
            )
        most = min(most, self.settings.max_intervals)
        self._mesh_control = MeshControl(tolerance, tolerance, fewest, most)
        state = cycle._orbit.values[0, 1]
        self._populations = populations(cycle.model.native, state, cycle._constants)
        self._may_slide = not conditions and may_slide(recipe, cycle)
        self._use((SlidingEquations if slides else CycleEquations)(recipe, cycle, conditions))
        self._anchor(self.vector(cycle))

    @property
    def parameter_place(self) -> slice:
        return self.equations.free.place

    def residual(self, z: FloatArray) -> FloatArray:
        return self.equations.residual(z)

    def linearize(self, z: FloatArray, row: FloatArray | None) -> Linearization:
        return self.equations.linearize(z, row)

    def anchored(self, z: FloatArray) -> Self:
        other = self.__copy__()
        other._anchor(z)
        return other

    def node(
        self,
        z: FloatArray,
        heading: FloatArray,
        *,
        signals: bool = True,
        exact: bool = False,
        inside: bool = False,
    ) -> Node:
        system = self.anchored(z)
        derivatives = system.equations.derivatives(z)
        solver = system.equations.factor(derivatives, self.weights * heading)
        node = system._examine(z, heading if exact else unit_tangent(self, solver), derivatives)
        node.linearization = solver
        if signals and node.resolved:
            system._watch(node, derivatives)
        return node

    def examine(self, z: FloatArray) -> Node:
        """A node with no tangent, for a system that has no free parameter."""
        return self.anchored(z)._examine(z, z, self.equations.derivatives(z))

    def adapted(self, node: Node) -> tuple[Self, Convert] | None:
        old, findings = self.equations, node.findings
        if findings is None:
            return None
        mesh = self._mesh_control.better_mesh(old, findings.errors, node.resolved)
        if self._may_branch:
            mesh = self._mesh_control.with_like_halves(mesh)
        scale, sizes = old.scale, old.free.better_sizes(node.z)
        outgrown = state_sizes(node.z, old.size, old.winding)
        if max(outgrown.tolist()) > 1.5:
            scale = scale * power_of_two(np.maximum(outgrown, 1.0))
        slides = self._may_slide and should_slide(old, mesh, node.tangent)
        if mesh is old.mesh and scale is old.scale and sizes is None and slides == old.slides:
            return None
        other, new = (
            self.__copy__(),
            old if slides == old.slides else self._equations_like(node, slides),
        )
        new = new.changed(mesh, scale, sizes)
        other._use(new)
        return other, functools.partial(new.carried if slides or old.slides else new.adopt, old)

    def walls(self, node: Node) -> list[Wall]:
        shrinking = self._may_shrink and hopf_wall(self.equations, node)
        edges = edge_walls(self.equations.model, node, self.equations.orbit, self.equations.scale)
        return [*self._walls, *edges, shrinking] if shrinking else self._walls + edges

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        equations = self.equations
        if equations.pin_count and np.abs(node.z[equations.places[UNFOLDING]]).max() > DRIFT:
            return StopReason.DRIFT
        if not node.resolved and len(equations.widths) >= self._mesh_control.most:
            return StopReason.MESH_LIMIT
        if trail and period_diverges(self.recipe, equations, node, trail, self._periods, stuck):
            return StopReason.PERIOD_DIVERGES
        if equations.free.runs_away(node.z, trail):
            return StopReason.UNBOUNDED
        if len(self._populations) and is_lost(equations.orbit(node.z)[..., self._populations]):
            return StopReason.STATE_VANISHES
        return None

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        return with_strengths(events.interpret_cycle_hits(hits, self.equations), self._exponents)

    def point(self, node: Node, event: Event | None = None) -> Cycle:
        equations = self.equations
        current = node.findings is not None and node.findings.z is node.z
        solution = node.findings.solution if current else equations.solution(node.z)
        if current and not event and node.caveat == UNTRUSTED and not equations.fields:
            node.stable = leading_verdict(*node.findings.linearized)
        # A verdict that was worked out later might contradict its neighbours'.
        was_judged = node.caveat or (current and node.findings.indices is not None)
        own = Details(undecided=True) if was_judged and node.stable is None else NO_DETAILS
        branches = event is not None and event.kind == "BP" and not event.details.drift
        return Cycle(
            model=equations.model,
            kind=event.kind if event else None,
            period=solution.period,
            error=node.findings.error if node.findings else self.settings.tolerance,
            _constants=solution.constants,
            _scale=equations.scale,
            _settings=self.settings,
            _recipe=self.recipe,
            _details=self._details(node.z, event.details if event else own),
            _stable=None if event else node.stable,
            _doubtful=node.caveat == UNTRUSTED,
            _heading=self._fixed_heading(node) if branches else None,
            _growth=observed_rate(node, equations.model, solution.period) if current else None,
            _orbit=solution.orbit,
            _pins=equations.pins,
        )

    def vector(self, point: Point) -> FloatArray:
        assert isinstance(point, Cycle)
        return self.equations.vector(point)

    def are_aligned(self, first: Point, second: Point) -> bool:
        assert isinstance(first, Cycle) and isinstance(second, Cycle)
        if not (self._may_slide and any(may_have_slid(c._orbit.mesh) for c in (first, second))):
            return True
        change = self.equations.orbit(self.vector(first) - self.vector(second))
        return bool(np.abs(change).max() < _ALIGNED)

    def landmarks(self, point: Point) -> FloatArray:
        """The period, the constants, and the areas that the orbit encloses in each plane."""
        assert isinstance(point, Cycle)
        equations, basis = self.equations, point._orbit.basis
        values = point._orbit.values / equations.scale
        slopes = basis.operator[1:] @ (values[:, 1:] - values[:, :1])
        areas = np.einsum("j,ija,ijb->ab", basis.weights[1:], values[:, 1:], slopes)
        closed = point._orbit.winding == 0  # an angle's area depends on where the orbit starts
        constants = equations.active_values(point)
        return np.r_[math.log(point.period), constants, areas[closed].ravel()]

    def _fixed_heading(self, node: Node) -> FloatArray:
        """The unscaled tangent, on a mesh that stands still."""
        fixed = own = self.equations
        if own.slides:
            fixed = self._equations_like(node, slides=False).changed(own.mesh, own.scale, None)
        return (
            node.tangent if fixed is own else fixed.carried(own, node.tangent, node.z)
        ) * fixed.units()

    def _equations_like(self, node: Node, slides: bool) -> CycleEquations:
        equations = (SlidingEquations if slides else CycleEquations)(
            self.recipe, self.point(node), ()
        )
        equations.free = self.equations.free
        return equations

    def heading(self, point: Point) -> FloatArray:
        assert isinstance(point, Cycle) and point._heading is not None
        stored, equations = point._orbit, self.equations
        size = stored.values.size
        motion = Orbit(
            stored.mesh, point._heading[:size].reshape(stored.values.shape), 0 * stored.winding
        )
        values = motion.on(equations.mesh, self.settings.degree).values
        return np.concatenate([values.ravel(), point._heading[size:]]) / equations.units()

    def units(self) -> FloatArray:
        return self.equations.units()

    def _use(self, equations: CycleEquations) -> None:
        self.equations, self.weights = equations, equations.weights
        self.has_slack = equations.slides
        self._walls = list(equations.free.walls)
        if "period" in self.recipe.limits and "period" not in self.recipe.parameters:
            low, high = self.recipe.limits["period"]
            if low > 0:
                self._walls.append(Wall(equations.size, math.log(low), 1.0, StopReason.BOUND))
            if high < math.inf:
                self._walls.append(Wall(equations.size, math.log(high), -1, StopReason.MAX_PERIOD))
        for i, name in enumerate(equations.model.mean_fields):
            index = equations.places[MEAN_FIELDS].start + i
            self._walls += limit_walls(self.recipe, name, index, equations.field_sizes[i])
        if equations.pin_count and (wall := collapse_wall(equations)):
            self._walls.append(wall)

    def _anchor(self, z: FloatArray) -> None:
        self.equations = equations = self.equations.anchored(z)
        period, (shortest, longest) = equations.duration(z), self._periods
        if not shortest <= period <= longest:
            self._periods = min(shortest, period), max(longest, period)

    def _examine(self, z: FloatArray, tangent: FloatArray, derivatives: Derivatives) -> Node:
        errors, largest, flows = self.equations.errors(z, derivatives.jacobians)
        if len(which := self._populations):
            values = self.equations.orbit(z)[..., which]
            jacobians = derivatives.jacobians[..., which[:, None], which]
            sunken = sunken_errors(
                values, jacobians, derivatives.steps, self._mesh_control.tolerance
            )
            largest = max(np.maximum(errors, sunken, out=errors).tolist())
        linearized = derivatives.steps, derivatives.jacobians, derivatives.intervals.transfers
        findings = Findings(z, self.equations.solution(z), flows, errors, largest, linearized)
        if not math.isfinite(largest):
            raise StepFailure(Rejection.NOT_FINITE)
        node = Node(self, z, tangent, {})
        node.resolved, node.findings = self._mesh_control.accepts(errors, largest), findings
        return node

    def _multipliers(self, node: Node, derivatives: Derivatives) -> Multipliers:
        solution, flows = node.findings.solution, node.findings.flows
        steps, jacobians, transfers = node.findings.linearized
        found = deciding_multipliers(solution, steps, jacobians, transfers, flows)
        control = self._mesh_control
        self._mesh_control = control.suited(found, node.findings.error, len(flows))
        node.resolved = self._mesh_control.tolerance >= control.tolerance
        return found

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        equations, multipliers, node.branches = self.equations, None, True
        if self.settings.stability:
            multipliers = self._multipliers(node, derivatives)
            is_paired = equations.model.levels and multipliers.decisive
            if is_paired and (indices := stability_indices(multipliers)) is not None:
                node.findings = node.findings._replace(indices=indices)
                watch_indices(node, multipliers, indices)
                multipliers = None
        if multipliers is not None:
            events.watch_multipliers(node, multipliers, equations)
            if len(multipliers.logs) > 1 and multipliers.decisive:
                gap = min(map(abs, multipliers.logs.tolist()))
                self._may_branch, self._gap = gap < self._gap and gap < _NEAR_ONE, gap
                period, flows = node.findings.solution.period, node.findings.flows
                events.watch_spiral(node, period, flows, derivatives.jacobians)
            if equations.fields and multipliers.decisive:
                solution, harmonics = node.findings.solution, self.settings.harmonics
                events.watch_collective(node, solution, equations.pin_count, harmonics)
        events.watch_turning(node, equations, multipliers)
        if equations.n > 2 or equations.fields:  # a cycle in the plane cannot double
            node.is_repeated = events.repeats_halfway(
                equations, node.z, self._mesh_control.tolerance
            )

    def _exponents(self, z: FloatArray) -> Exponents | None:
        pins, harmonics = self.equations.pin_count, self.settings.harmonics
        return collective_exponents(self.equations.solution(z), pins, harmonics)

    def _details(self, z: FloatArray, found: Details) -> Details:
        """What an event has `found`, with what holds along the whole curve."""
        return found
