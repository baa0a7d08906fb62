"""The defining system of a connecting orbit, and of a branch or curve of them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.details import NO_DETAILS
from contswarm.continuation.kinds import HOMOCLINIC
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import (
    SAME_PLACE,
    Convert,
    Event,
    Hit,
    Linearization,
    Node,
    Wall,
    scalar_signal,
    unit_tangent,
)
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.user_events import is_users
from contswarm.discretization.collocation import most_intervals
from contswarm.discretization.conditions import Derivatives
from contswarm.discretization.mesh_control import MeshControl
from contswarm.numerics.copying import Copyable
from contswarm.solutions.connections import events
from contswarm.solutions.connections.counting import as_category, check_freedom
from contswarm.solutions.connections.equations import ConnectionEquations
from contswarm.solutions.connections.flips import Modes, Undetectable, flip_tests
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.connections.shrinking import takens_wall
from contswarm.solutions.connections.splitting import is_real
from contswarm.solutions.connections.truncation import (
    FAINTEST_SPIRAL,
    Approach,
    approach,
    better_knots,
    better_scale,
)

# The rounding in the parameter's share of the tangent, in a limit's test, and in a flip's.
_TURN_NOISE, _LIMIT_NOISE, _FLIP_NOISE = 1e-8, 1e-11, 1e-8
# A short way along the tangent, to tell on which side of a start its curve lies.
_PROBE = 1e-5


class Survey(NamedTuple):
    """What examining a solution tells about its discretisation."""

    errors: FloatArray  # (intervals,)
    error: float
    is_fine: bool  # whether the mesh will do, as far as it goes
    near: Approach


class ConnectionSystem(Copyable):
    """Connecting orbits, with as many free parameters as their codimension, or one more."""

    has_cusps = has_slack = False

    def __init__(self, recipe: Recipe, point: Connection) -> None:
        self.recipe, self.settings = recipe, recipe.settings
        # Steps are kept short only so as to see the special points.
        self.step_fraction = 1.0 if self.settings.stability or recipe.kind is None else 2.0
        point = as_category(point, recipe.kind)
        self._may_shrink = point.category == HOMOCLINIC and not point._winding.any()
        tolerance, degree = self.settings.tolerance, self.settings.degree
        most = min(most_intervals(len(point._scale), degree), self.settings.max_intervals)
        self._mesh_control = MeshControl(tolerance, tolerance, self.settings.min_intervals, most)
        self._modes: Modes = {}
        self._is_watching = False
        self._corner = point if point.kind == "NCH" else None
        self._use(ConnectionEquations(recipe, point))
        self._use(self.equations.anchored(self.vector(point)))

    @property
    def parameter_place(self) -> slice:
        return self.equations.free.place

    def units(self) -> FloatArray:
        return self.equations.units()

    def residual(self, z: FloatArray) -> FloatArray:
        return self.equations.residual(z)

    def linearize(self, z: FloatArray, row: FloatArray | None) -> Linearization:
        return self.equations.linearize(z, row)

    def anchored(self, z: FloatArray) -> Self:
        other = self.__copy__()
        other.equations = self.equations.anchored(z)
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
            system._watch(node)
        return node

    def examine(self, z: FloatArray) -> Node:
        """A node with no tangent."""
        system = self.anchored(z)
        return system._examine(z, z, system.equations.derivatives(z))

    def adapted(self, node: Node) -> tuple[Self, Convert] | None:
        old, survey, control = self.equations, node.findings, self._mesh_control
        if survey is None:
            return None
        mesh = control.better_mesh(old, survey.errors, survey.is_fine)
        knots, tails = better_knots(old, node.z, survey.near, mesh, control.fewest)
        if len(knots) - 1 > control.most:
            raise StepFailure(StopReason.MESH_LIMIT)
        scale, sizes = better_scale(old.scale, survey.near.ranges), old.free.better_sizes(node.z)
        if knots is old.knots and scale is old.scale and sizes is None:
            return None
        other, new = self.__copy__(), old.on_knots(knots, scale, sizes)
        other._use(new)
        return other, lambda vector, at=None: new.moved(old, tails, vector, at is not None)

    def walls(self, node: Node) -> list[Wall]:
        walls = list(self.equations.free.walls)
        if self._is_at_corner(node.z):
            walls.append(self._corner_wall(node))
        elif self._may_shrink and self._is_watching:  # a walk between two points needs no end
            walls += filter(None, [takens_wall(self.recipe, self.equations, node)])
        return walls

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        equations = self.equations
        if not node.resolved and len(equations.widths) >= self._mesh_control.most:
            return StopReason.MESH_LIMIT
        slowest = [each.rates[side][0] for side, each in enumerate(equations.ends.splittings)]
        if any(not is_real(rate) and rate.real < FAINTEST_SPIRAL * abs(rate) for rate in slowest):
            return StopReason.FAINT_SPIRAL
        if len(trail) > 1:
            earlier = equations.free.settled_since(trail, self.settings.tolerance)
            if earlier is not trail[-1] and events.is_delayed(earlier, trail[-1]):
                return StopReason.BREAKS_UP
        return StopReason.UNBOUNDED if equations.free.runs_away(node.z, trail) else None

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        found = []
        for hit in hits:
            system: Any = hit.node.system
            if hit.name in events.LIMITS:
                rate = system.equations.ends.splittings[side := events.LIMITS.index(hit.name)]
                if system.equations.ends.is_loop and _is_single(rate.rates[side]):
                    found.append(Event(hit, "NCH", stop=StopReason.NON_CENTRAL))
                else:
                    found.append(Event(hit, "EP", stop=StopReason.NOT_HYPERBOLIC))
            elif not is_users(hit.name) and (kind := events.label_of(hit.name, system.equations)):
                found.append(Event(hit, kind))
        return found

    def point(self, node: Node, event: Event | None = None) -> Connection:
        equations, z = self.equations, node.z
        values, constants = equations.unscaled(z)
        return Connection(
            model=equations.model,
            kind=event.kind if event else None,
            error=node.findings.error if node.findings else self.settings.tolerance,
            _constants=constants,
            _scale=equations.scale,
            _settings=self.settings,
            _recipe=self.recipe if self.recipe.parameters else None,
            _details=event.details if event else NO_DETAILS,
            _duration=math.exp(equations.log_duration),
            _mesh=equations.mesh,
            _values=values,
            _rests=equations.rests(z) * equations.scale,
            _growing=equations.ends.growing,
            _is_loop=equations.ends.is_loop,
        )

    def vector(self, point: Point) -> FloatArray:
        assert isinstance(point, Connection)
        return self.equations.vector(point)

    def are_aligned(self, first: Point, second: Point) -> bool:
        """Neighbours have their own intervals, and their own time zeros."""
        return False

    def landmarks(self, point: Point) -> FloatArray:
        """The parameters, the equilibria, and the areas that the orbit sweeps in each plane."""
        assert isinstance(point, Connection)
        equations, basis = self.equations, point._basis
        values = (point._values - point._rests[0]) / equations.scale
        slopes = basis.operator[1:] @ (values[:, 1:] - values[:, :1])
        areas = np.einsum("j,ija,ijb->ab", basis.weights[1:], values[:, 1:], slopes)
        free = point._constants[equations.active] / equations.active_sizes
        return np.concatenate([free, (point._rests / equations.scale).ravel(), areas.ravel()])

    def heading(self, point: Point) -> FloatArray:
        raise StepFailure(Rejection.SINGULAR)

    def _use(self, equations: ConnectionEquations) -> None:
        self.equations, self.weights = equations, equations.weights

    def _examine(self, z: FloatArray, tangent: FloatArray, derivatives: Derivatives) -> Node:
        errors, largest, _ = self.equations.errors(z, derivatives.jacobians)
        near = approach(self.equations, z, self.settings.tolerance)
        if not math.isfinite(largest):
            raise StepFailure(Rejection.NOT_FINITE)
        if not math.isfinite(sum(near.tips)):
            raise StepFailure(Rejection.COLLAPSES)
        is_fine = self._mesh_control.accepts(errors, largest)
        survey = Survey(errors, max(largest, max(near.tips) ** 2), is_fine, near)
        return Node(self, z, tangent, {}, resolved=is_fine and near.is_near, findings=survey)

    def _watch(self, node: Node) -> None:
        equations, signals, self._is_watching = self.equations, node.signals, True
        if not self._is_at_corner(node.z):
            for name, test in zip(
                events.LIMITS, events.limit_tests(equations, node.z), strict=True
            ):
                signals[name] = scalar_signal(test, _LIMIT_NOISE)
        if self.recipe.kind is None:
            signals["LP"] = scalar_signal(node.tangent[-1], _TURN_NOISE)
        if self.settings.stability and not equations.ends.has_fold:
            signals.update(events.eigenvalue_signals(equations))
            try:
                tests, self._modes = flip_tests(equations, node.z, node.findings.near, self._modes)
            except Undetectable as cause:
                node.caveat = str(cause)
            else:
                signals.update((k, scalar_signal(test, _FLIP_NOISE)) for k, test in tests.items())

    def _is_at_corner(self, z: FloatArray) -> bool:
        """Whether `z` is the non-central point that this curve starts from."""
        if self._corner is None:
            return False
        free = self.equations.free
        gaps = z[free.place] - self._corner._constants[free.indices] / free.sizes
        if not np.abs(gaps).max() < self.settings.tolerance:
            return False
        # Along a canard, quite other orbits have the same parameters.
        gaps = self.landmarks(self.point(Node(self, z, z, {}))) - self.landmarks(self._corner)
        return bool(np.abs(gaps).max() < SAME_PLACE)

    def _corner_wall(self, node: Node) -> Wall:
        """Only one half of the curve through a non-central point consists of connections."""
        behind, ahead = (
            min(events.limit_tests(self.equations.anchored(z), z))
            for z in (node.z - _PROBE * node.tangent, node.z + _PROBE * node.tangent)
        )
        row = self.weights * node.tangent
        side = 1.0 if ahead > behind else -1.0
        return Wall(row, float(row.dot(node.z)), side, StopReason.NON_CENTRAL)


def continued(recipe: Recipe, point: Connection) -> ConnectionSystem:
    """The system of a branch or a curve, if the recipe frees the right number of parameters."""
    check_freedom(point, len(recipe.parameters))
    return ConnectionSystem(recipe, point)


def _is_single(rates: Any) -> bool:
    """Whether the slowest of these rates, which vanishes, is not one of a complex pair."""
    return len(rates) == 1 or rates[0].imag == 0
