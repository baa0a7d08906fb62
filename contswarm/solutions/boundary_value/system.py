"""The defining system of a branch of solutions of a boundary-value problem."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.details import NO_DETAILS, Details
from contswarm.continuation.naming import at_branch_point
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import (
    BRANCHING,
    TURNING,
    Convert,
    Event,
    Hit,
    Linearization,
    Node,
    Wall,
    scalar_signal,
    spectrum_signal,
    unit_tangent,
)
from contswarm.continuation.recipe import UNSEEN, Recipe
from contswarm.continuation.settings import Settings
from contswarm.discretization.collocation import most_intervals
from contswarm.discretization.conditions import Derivatives
from contswarm.discretization.free_parameters import limit_walls
from contswarm.discretization.mesh_control import MeshControl
from contswarm.errors import InputError
from contswarm.numerics.copying import Copyable
from contswarm.solutions.boundary_value.equations import BoundaryEquations
from contswarm.solutions.boundary_value.lookout import look_out, may_turn_twice, mode_errors
from contswarm.solutions.boundary_value.modes import raise_to_modes
from contswarm.solutions.boundary_value.point import ROUNDING, BoundaryValueSolution, solution_at
from contswarm.solutions.boundary_value.problem import state_and_time
from contswarm.solutions.boundary_value.scales import better_scales, with_forced_scales
from contswarm.solutions.boundary_value.sensitivity import sensitivity_caveat

_ROOT = "beyond a root"
# The rounding in the parameter's share of the tangent.
_TURNING_NOISE = 1e-9
# A turn is located to about 1e-8, and is then placed by a secant over this distance.
_SECANT = 1e-6
# A start this near a branch point is that point, to the accuracy of its place.
_AT_START = 1e-7


class Examination(NamedTuple):
    """What a solution tells about its discretisation."""

    errors: FloatArray  # (intervals,): all that the mesh must keep small
    error: float  # the largest in the solution itself
    magnitudes: FloatArray  # of the scaled states and unknown parameters


def mesh_control(settings: Settings, point: BoundaryValueSolution) -> MeshControl:
    """The limits on the meshes for `point` and its neighbours."""
    n, fewest = len(point._scale), settings.min_intervals
    # The error is estimated on twice as many intervals.
    most = most_intervals(n, settings.degree) // 2
    if (wanted := max(point.intervals, fewest)) > most:
        raise InputError(
            f"A problem of {n} states on {wanted} intervals needs more than 2 GB to solve. "
            "Use fewer states or intervals, or a lower degree."
        )
    tolerance = settings.tolerance
    return MeshControl(tolerance, tolerance, fewest, min(most, settings.max_intervals))


class BoundaryValueSystem(Copyable):
    """Watches for folds and branch points."""

    # No spectrum has to be followed, and the look-out shortens steps near special points.
    step_fraction = 2.0
    has_cusps = has_slack = False

    def __init__(self, recipe: Recipe, point: BoundaryValueSolution) -> None:
        for name in set(recipe.parameters) & set(point.problem.unknowns):
            raise InputError(
                f"{name} is an unknown of this problem, so it is solved for and cannot be varied. "
                "Vary another parameter, or pose the problem with another unknown."
            )
        self.recipe, self.settings = recipe, recipe.settings
        self._mesh_control = mesh_control(self.settings, point)
        self._limited = [name for name in recipe.limits if name not in recipe.parameters]
        equations = self._equations(point)
        equations = equations.anchored(z := equations.vector(point))
        is_zero = not point._values[..., : len(point.model.states)].any()
        if is_zero and recipe.kind is None and point.kind != "BP":
            equations = with_forced_scales(equations, z)
        self._first_value = point._constants.item(equations.free.indices[-1])
        self._use(equations)

    def _equations(self, point: BoundaryValueSolution) -> BoundaryEquations:
        return BoundaryEquations(self.recipe, point)

    def _use(self, equations: BoundaryEquations) -> None:
        self.equations, self.weights = equations, equations.weights
        self._anchor: FloatArray | None = None  # where the next step begins
        self._limits = [wall for name in self._limited for wall in self._walls_for(name)]

    def _walls_for(self, name: str) -> list[Wall]:
        """For the limits on an unknown parameter, or on a state's value at a time."""
        equations, problem = self.equations, self.equations.problem
        if name in problem.unknowns:
            index = equations.n + problem.unknowns.index(name)
            return limit_walls(
                self.recipe, name, equations.size + 1 + index, equations.scales[index]
            )
        if (found := state_and_time(name, problem.model.states)) is None:
            return []
        (index, time), side = found, problem._end_at(found[1])
        place = index + (equations.size + 1 if side else 0)
        walls = limit_walls(self.recipe, name, place, equations.scale[index])
        if side is not None:
            return walls
        return [wall._replace(normal=equations.value_row(index, time)) for wall in walls]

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
        other.equations, other._anchor = self.equations.anchored(z), z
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
        equations, control = system.equations, self._mesh_control
        derivatives = equations.derivatives(z)
        if is_trivial := not exact and self._is_trivial(derivatives):
            heading = np.copysign(np.eye(1, len(z), len(z) - 1)[0], heading[-1])
        solver = equations.factor(derivatives, self.weights * heading)
        errors, stiffness, magnitudes = equations.examined(z, derivatives)
        if not math.isfinite(error := max(errors.tolist())):
            raise StepFailure(Rejection.NOT_FINITE)
        tangent = heading if exact or is_trivial else unit_tangent(self, solver)
        node = Node(system, z, tangent, {}, solver)
        node.findings = Examination(errors, error, magnitudes)
        raise_to_modes(errors, derivatives, stiffness, control.tolerance, resonances=True)
        if signals and error <= control.tolerance:
            system._watch(node)
            # Inside a step, only the search for a branch point needs more. Its nodes are exact.
            if self.recipe.kind is None and (exact or not inside):
                bend, start = system._look_out(node, derivatives), self._anchor
                if start is not None and may_turn_twice(start, heading, node, bend):
                    node.room_behind = 0.0
        node.resolved = control.accepts(errors, max(errors.tolist()))
        is_regular = not (exact or inside or self.recipe.kind or _ROOT in node.signals)
        if signals and node.resolved and is_regular:
            node.caveat = sensitivity_caveat(equations, z, solver, control.tolerance)
        return node

    def _is_trivial(self, derivatives: Derivatives) -> bool:
        """Whether the parameter acts on nothing, as at u = 0.

        The tangent is then its axis. Solved for, it would be rounding wherever the problem is
        nearly singular, as it is if the start is at an eigenvalue.
        """
        on_rates = derivatives.columns[-1]
        if self.recipe.kind or not on_rates.dot(on_rates) < ROUNDING**2:
            return False
        on_conditions = derivatives.rows[:-1, -1]
        return bool(on_conditions.dot(on_conditions) < ROUNDING**2)

    def _watch(self, node: Node) -> None:
        node.branches = True
        node.signals[TURNING] = scalar_signal(node.tangent.item(-1), _TURNING_NOISE)

    def _look_out(self, node: Node, derivatives: Derivatives) -> float:
        """Add what is seen of branch points, and raise the errors to those of a null vector.

        Returns the parameter's acceleration.
        """
        equations, errors = self.equations, node.findings.errors
        solver: Any = node.linearization
        horizon = self.step_fraction * self.settings.max_step
        outlook, bend = look_out(equations, node.z, node.tangent, derivatives, solver, horizon)
        node.room_behind, node.room_ahead = outlook.room_behind, outlook.room_ahead
        if outlook.double is not None:
            node.signals[_ROOT] = spectrum_signal(np.full(2, outlook.double), 0.0, smooth=False)
        if outlook.mode is not None:
            np.maximum(errors, mode_errors(equations, outlook.mode), out=errors)
        return bend

    def adapted(self, node: Node) -> tuple[Self, Convert] | None:
        old = self.equations
        if node.findings is None:
            return None
        mesh = self._mesh_control.better_mesh(old, node.findings.errors, node.resolved)
        scales = better_scales(old, node, node.findings.magnitudes.tolist())
        sizes = old.free.better_sizes(node.z)
        if mesh is old.mesh and scales is None and sizes is None:
            return None
        other, new = self.__copy__(), old.rescaled(mesh, scales, sizes)
        other._use(new)
        return other, lambda vector, at=None: new.adopt(old, vector)

    def walls(self, node: Node) -> list[Wall]:
        """A quantity that stays on its limit, as on a trivial branch, does not end the branch."""
        return self.equations.free.walls + [
            wall
            for wall in self._limits
            if max(abs(wall.clearance(node.z)), abs(wall.row(len(node.z)).dot(node.tangent)))
            > UNSEEN
        ]

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        if not node.resolved and len(self.equations.widths) >= self._mesh_control.most:
            return StopReason.MESH_LIMIT
        return StopReason.UNBOUNDED if self.equations.free.runs_away(node.z, trail) else None

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        events = []
        for hit in hits:
            if hit.name == BRANCHING:
                beyond = hit.node.signals.get(_ROOT)
                events.append(Event(_shifted(hit, -beyond.values[0].real if beyond else 0), "BP"))
            elif hit.name == _ROOT and not at_branch_point(hit, hits):
                double = Details(multiplicity=2)
                events.append(Event(_shifted(hit, -hit.values[0].real), "BP", double))
            elif hit.name == TURNING and not at_branch_point(hit, hits):
                events.append(Event(_shifted(hit, _to_turn(hit.node)), "LP"))
        return events

    def point(self, node: Node, event: Event | None = None) -> BoundaryValueSolution:
        kind = event.kind if event else "BP" if self._starts_at_root(node) else None
        return solution_at(
            self.equations,
            node.z,
            kind=kind,
            _settings=self.settings,
            _recipe=self.recipe,
            _details=event.details if event else NO_DETAILS,
            _heading=node.tangent * self.units() if kind == "BP" else None,
            _local_error=node.findings.error if node.findings else self.settings.tolerance,
        )

    def _starts_at_root(self, node: Node) -> bool:
        """Which side of a branch point such a start is on depends on the mesh."""
        if _ROOT not in node.signals or abs(node.signals[_ROOT].values[0]) > _AT_START:
            return False
        return node.z.item(-1) * self.equations.free.sizes.item(-1) == self._first_value

    def vector(self, point: Point) -> FloatArray:
        return self.equations.vector(point)

    def are_aligned(self, first: Point, second: Point) -> bool:
        return True

    def landmarks(self, point: Point) -> FloatArray:
        return self.vector(point) * np.sqrt(self.weights)

    def heading(self, point: Point) -> FloatArray:
        assert isinstance(point, BoundaryValueSolution) and point._heading is not None
        motion, rest = np.split(point._heading, [point._values.size])
        values = self.equations.carried(point, motion.reshape(point._values.shape))
        return np.concatenate([values.ravel(), rest]) / self.units()


def _to_turn(node: Node) -> float:
    """How far along its tangent the parameter turns. The states are sensitive to that."""
    system, ahead = node.system, node.z + _SECANT * node.tangent
    later = unit_tangent(system, system.linearize(ahead, system.weights * node.tangent))
    return float(_SECANT * node.tangent[-1] / (node.tangent[-1] - later[-1]))


def _shifted(hit: Hit, distance: float) -> Hit:
    """`hit`, moved along its tangent, if that is so short a way that it stays on the branch."""
    if not abs(distance) < _SECANT:
        return hit
    node = hit.node
    return hit._replace(node=dataclasses.replace(node, z=node.z + distance * node.tangent))
