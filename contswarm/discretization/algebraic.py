"""The defining system of a branch of `AlgebraicPoint`s.

The unknowns are the scaled states, the free parameters, and any that a subclass adds.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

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
    Node,
    Wall,
    scalar_signal,
    unit_tangent,
)
from contswarm.continuation.recipe import UNSEEN, Recipe
from contswarm.discretization.algebraic_point import AlgebraicPoint
from contswarm.discretization.free_parameters import FreeParameters, limit_walls
from contswarm.discretization.restricting import check_free
from contswarm.discretization.scaling import power_of_two
from contswarm.numerics.copying import Copyable
from contswarm.numerics.dense import DenseSolver
from contswarm.numerics.rescaling import are_outgrown, fitted_scale
from contswarm.numerics.vectors import all_finite
from contswarm.numerics.zeros import Rates, fill_matrix, fill_residual, scale_slopes, unscale

# The rounding in the parameter's share of the tangent.
_TURNING_NOISE = 1e-9


class AlgebraicSystem(Copyable):
    """f(x, p) = 0. A subclass says what is watched along the branch."""

    step_fraction = 0.2
    extra_unknowns = 0
    has_cusps = has_slack = False

    def __init__(self, recipe: Recipe, point: AlgebraicPoint) -> None:
        self.recipe, self.model, self.field = recipe, point.model, point._field
        check_free(point.model, recipe.parameters)
        # Where the field is the model itself, kernels call it with scaled unknowns.
        self._native = self.model.native if self.field is self.model.native else None
        self.n = len(point._values)
        self.free = FreeParameters(recipe, point, self.n)
        self.scale = self._peak = power_of_two(point._scale)
        self.weights = np.ones(self.free.place.stop + self.extra_unknowns)
        self.weights[: self.n] = min(1.0, 3 / self.n)
        self._constants, self._point_class = point._constants, type(point)
        self._units = np.concatenate([self.scale, self.free.sizes])
        self._is_angle, self._sizes = np.zeros(self.n, bool), np.empty(self.n)
        for index in self.field.angle_indices:
            self._is_angle[index] = True
        states = self.model.states
        self._limited = [
            (name, index)
            for name in recipe.limits
            if name in states
            for index in range(states.index(name), self.n, len(states))
        ]

    @property
    def parameter_place(self) -> slice:
        return self.free.place

    def unscaled(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The states and the constants."""
        states, constants = np.empty(self.n), self._constants.copy()
        unscale(z, self._units, self.free.indices, states, constants)
        return states, constants

    def scaled(self, derivative: FloatArray) -> FloatArray:
        """A Jacobian of the model, or its derivative, in terms of the scaled unknowns."""
        result = np.empty((self.n, len(self._units)))
        scale_slopes(derivative, self.free.indices, self._units, result)
        return result

    def residual(self, z: FloatArray) -> FloatArray:
        residual = np.zeros(len(z))
        if self._native:
            fill_residual(self._rates, self._units, z, residual)
            self._native.raise_pending()
        else:
            np.divide(self.field.values(*self.unscaled(z)), self.scale, residual[: self.n])
        return residual

    def linearize(self, z: FloatArray, row: FloatArray | None) -> DenseSolver:
        matrix = self._matrix(z)
        if row is not None:
            matrix[-1] = row
        return DenseSolver(matrix)

    def anchored(self, z: FloatArray) -> Self:
        return self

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
        matrix = system._matrix(z)
        matrix[-1] = self.weights * heading
        if not all_finite(matrix):
            raise StepFailure(Rejection.NOT_FINITE)
        solver = DenseSolver(matrix)
        node = Node(system, z, heading if exact else unit_tangent(self, solver), {}, solver)
        node.findings = jacobian = matrix[: self.n, : self.n].copy()
        if signals:
            system._watch(node, jacobian)
        return node

    def adapted(self, node: Node) -> tuple[Self, Convert] | None:
        sizes, scale = self.free.better_sizes(node.z), self._better_scale(node)
        if sizes is None and scale is None:
            return None
        other = self.__copy__()
        other.free = self.free.moved(self.n, sizes)
        other.scale = self.scale if scale is None else scale
        other._peak = np.maximum(self._peak, other.scale)
        other._units = np.concatenate([other.scale, other.free.sizes])
        factors = self.units() / other.units()
        return other, lambda vector, at=None: vector * factors

    def walls(self, node: Node) -> list[Wall]:
        walls = self.free.walls.copy()
        for name, index in self._limited:
            walls += limit_walls(self.recipe, name, index, self.scale[index])
        return walls

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        return StopReason.UNBOUNDED if self.free.runs_away(node.z, trail) else None

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        """The branch points, and the turns elsewhere."""
        events = [Event(hit, "BP") for hit in hits if hit.name == BRANCHING]
        turns = (hit for hit in hits if hit.name == TURNING and not at_branch_point(hit, hits))
        return events + [Event(hit, "LP") for hit in turns]

    def point(self, node: Node, event: Event | None = None) -> AlgebraicPoint:
        values, constants = self.unscaled(node.z)
        branches = event and event.kind == "BP" and not self.recipe.kind
        return self._point_class(
            model=self.model,
            kind=event.kind if event else None,
            _constants=constants,
            _scale=self.scale,
            _settings=self.recipe.settings,
            _recipe=self.recipe,
            _details=self._details(node.z, event.details if event else NO_DETAILS),
            _stable=None if event else node.stable,
            _heading=node.tangent * self.units() if branches else None,
            _values=values,
        )

    def vector(self, point: Point) -> FloatArray:
        parameters = point._constants[self.free.indices]
        return np.concatenate([point._samples()[0], parameters, self._extra(point)]) / self.units()

    def are_aligned(self, first: Point, second: Point) -> bool:
        return True

    landmarks = vector

    def heading(self, point: Point) -> FloatArray:
        assert point._heading is not None
        return point._heading / self.units()

    @cached_property
    def _rates(self) -> Rates:
        """Not made until it is used, since a sparse model's would not fit in memory."""
        native, n, constants = self.model.native, self.n, self._constants.copy()
        results = np.empty(native.rows), np.empty((native.rows, n + len(constants)))
        addresses = native.values_address, native.jacobian_address
        return Rates(*addresses, self.free.indices, constants, np.empty(n), *results)

    def _matrix(self, z: FloatArray) -> FloatArray:
        matrix = np.empty((len(z), len(z)))
        if self._native:
            fill_matrix(self._rates, self._units, z, matrix)
            self._native.raise_pending()
        else:
            slopes = self.field.jacobian(*self.unscaled(z))
            scale_slopes(slopes, self.free.indices, self._units, matrix)
        return matrix

    def _better_scale(self, node: Node) -> FloatArray | None:
        """A state is measured against its value or, near zero, against how much it varies."""
        free, sizes = len(self.free.indices), self._sizes
        if are_outgrown(node.z, node.tangent, free, UNSEEN, self._is_angle, sizes):
            return fitted_scale(sizes, node.findings, self.scale, self._peak)
        return None

    def units(self) -> FloatArray:
        extra = self.extra_unknowns
        return np.concatenate([self._units, np.ones(extra)]) if extra else self._units

    def _watch(self, node: Node, jacobian: FloatArray) -> None:
        """Add the signals to `node`."""

    def _watch_turning(self, node: Node) -> None:
        """Without damping, a fold's eigenvalues leave the axis and do not cross it."""
        node.signals[TURNING] = scalar_signal(node.tangent.item(self.n), _TURNING_NOISE, plain=True)
        node.branches = True

    def _extra(self, point: Point) -> list[float]:
        """The unscaled values of the unknowns that a subclass adds."""
        return []

    def _details(self, z: FloatArray, found: Details) -> Details:
        """What an event has `found`, with what holds along the whole curve."""
        return found
