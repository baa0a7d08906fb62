"""`Collocation`: an orbit's equations on one mesh and with one scaling, with their conditions.

unknowns    orbit     | log duration | each condition's unknowns | free parameters
equations   intervals | each condition's rows                    | the row that a step adds
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Linearization
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.conditions import Condition, Derivatives, Ends
from contswarm.discretization.free_parameters import FreeParameters
from contswarm.discretization.scaling import power_of_two
from contswarm.models.native import NativeModel
from contswarm.numerics.averages import subtract_average_slopes, subtract_averages
from contswarm.numerics.basis import gauss
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.collocation import (
    Layout,
    collocation_errors,
    constants_at,
    fill_derivatives,
    fill_residual,
    new_derivatives,
    new_scratch,
    unscaled_solution,
)
from contswarm.numerics.copying import Copyable
from contswarm.numerics.intervals import eliminate_stages
from contswarm.numerics.mesh import mesh_weights, node_phases, resampled

# A duration this far from 1 in its logarithm is a diverged iterate, not a solution.
_LARGEST_LOG = 600.0
# Entries of the intervals' matrices in one factorisation: 2 GB.
_MOST_ENTRIES = 250_000_000
NO_LINEAR_ROWS = np.zeros(0, np.int64), np.zeros((0, 0))


def most_intervals(n: int, degree: int) -> int:
    """How many intervals fit in memory."""
    return _MOST_ENTRIES // (degree * n) ** 2


class Workspace:
    """The storage that a mesh's last trial used, and that its next linearisation takes over."""

    derivatives: Derivatives | None = None
    solver: BorderedSolver | None = None


class Collocation(Copyable):
    """`places` says where each named group of the conditions' unknowns is in `z`."""

    _sized: tuple[Any, Any] = None, None  # what `_last_sizes` was joined from

    def __init__(
        self,
        recipe: Recipe,
        point: Point,
        mesh: FloatArray,
        ends: Ends,
        conditions: Sequence[Condition],
        native: NativeModel | None = None,
    ) -> None:
        """The constants that are not unknowns, and the states' scales, are those of `point`.

        So is the model, unless a `native` one is given.
        """
        self.native, self.basis = native or point.model.native, gauss(recipe.settings.degree)
        self.n, self._constants = self.native.dimension, point._constants
        self.ends = ends
        self.conditions = [c for c in (ends, *conditions) if c.row_count or c.unknowns]
        first, spreads = self._place_rows()
        self._has_averages = len(spreads) > 0
        stand_ins = self._place_unknowns(len(recipe.parameters))
        own, size = len(self._own_sizes), (len(mesh) - 1) * len(self.basis.nodes) * self.n
        self.free = FreeParameters(recipe, point, size + own)
        stand_ins.update(zip(self.free.indices.tolist(), itertools.count(own)))
        self.active = np.array([*stand_ins], np.int64)
        self._active_places = np.array([*stand_ins.values()], np.int64)
        self._fixed_layout = Layout(
            values_address=self.native.values_address,
            jacobian_address=self.native.jacobian_address_for(list(stand_ins)),
            operator=self.basis.operator,
            weights=self.basis.weights,
            constants=self._constants,
            active=self.active,
            places=self._active_places,
            first=first,
            spreads=spreads,
        )
        self._lay_out(mesh, power_of_two(point._scale), None)

    def _place_rows(self) -> tuple[int, FloatArray]:
        """Count them from the end of the orbit. Returns the averages' first row, and spreads."""
        self._linear_ones: list[tuple[Condition, slice]] = []  # with their places among those
        self._hooked: list[tuple[int, slice]] = []  # the others' numbers, and their rows
        numbers: list[int] = []
        end, averages = 0, (0, Condition.spreads)
        for i, condition in enumerate(self.conditions):
            start, end = end, end + condition.row_count
            if condition.is_linear:
                own = slice(len(numbers), len(numbers) + end - start)
                self._linear_ones.append((condition, own))
                numbers += range(start, end)
            else:
                self._hooked.append((i, slice(start, end)))
            if len(condition.spreads):
                averages = end - len(condition.spreads), condition.spreads
        self._linear_numbers = np.array(numbers, np.int64)
        self._slopes_are_kept = any(self.conditions[i].keeps_slopes for i, _ in self._hooked)
        return averages

    def _place_unknowns(self, free: int) -> dict[int, int]:
        """Likewise. Returns the places of those that stand for constants, by their indices."""
        self._groups: dict[str, slice] = {}
        stand_ins: dict[int, int] = {}
        sizes, weights = [1.0], [1.0]
        for condition in self.conditions:
            for group in condition.unknowns:
                self._groups[group.name] = slice(len(sizes), len(sizes) + len(group.sizes))
                stand_ins.update(zip(group.constants, itertools.count(len(sizes))))
                sizes += group.sizes.tolist()
                weights += [group.weight] * len(group.sizes)
        self._own_sizes, self._last_weights = np.array(sizes), np.array(weights + [1.0] * free)
        return stand_ins

    def changed(self, mesh: FloatArray, scale: FloatArray, sizes: FloatArray | None) -> Self:
        """On another mesh, with other scales of the states and parameters. Anchor it before use."""
        other = self.__copy__()
        if self._hooked:
            other.conditions = [condition.remeshed() for condition in self.conditions]
        other._lay_out(mesh, scale, sizes)
        return other

    def anchored(self, z: FloatArray) -> Self:
        """With the conditions' reference quantities taken at `z`."""
        other, rows = self.__copy__(), np.zeros((len(self._linear_numbers), len(z) + 1))
        for condition, own in self._linear_ones:
            condition.add_linear(self, z, rows[own])
        other._linear = self._linear_numbers, rows
        if self._hooked:
            other.conditions = [condition.anchored(self, z) for condition in self.conditions]
            other._begun = None
        return other

    def _lay_out(self, mesh: FloatArray, scale: FloatArray, sizes: FloatArray | None) -> None:
        self.mesh, self.scale, basis, n = mesh, scale, self.basis, self.n
        self.widths, self.weights = mesh_weights(mesh, basis.weights, n, self._last_weights)
        self.shape = count, nodes, _ = len(self.widths), len(basis.nodes), n
        self.size = size = count * nodes * n
        self.places = {}
        for name, place in self._groups.items():
            self.places[name] = slice(size + place.start, size + place.stop)
        self.free = self.free.moved(size + len(self._own_sizes), sizes)
        self.total = self.free.place.stop
        if self._sized[0] is not self._own_sizes or self._sized[1] is not self.free.sizes:
            self._sized = self._own_sizes, self.free.sizes
            self._last_sizes = np.concatenate(self._sized)
            self.active_sizes = self._last_sizes[self._active_places]
        self._frame = mesh, scale, self._last_sizes
        self._layout = (*self._fixed_layout, self.widths, scale, self.active_sizes)
        self.scratch = new_scratch(count, nodes - 1, n, self.native.rows, len(self._constants))
        self._workspace = Workspace()
        self._linear: Any = None if self._linear_ones else NO_LINEAR_ROWS
        self._begun: tuple[FloatArray, Derivatives, int] | None = None

    @property
    def active_place(self) -> IntArray:
        """Where the unknowns are that stand for the `active` constants."""
        return self.size + self._active_places

    @property
    def phases(self) -> FloatArray:
        """Of the orbit's values, (intervals, m + 1)."""
        return node_phases(self.mesh, self.basis.nodes)

    @property
    def quadrature(self) -> FloatArray:
        """Weights (intervals, m + 1) that average over the orbit."""
        return self.widths[:, None] * self.basis.weights

    def orbit(self, z: FloatArray) -> FloatArray:
        """A view of a vector's orbit, (intervals, m + 1, n)."""
        return z[: self.size].reshape(self.shape)

    def duration(self, z: FloatArray) -> float:
        logarithm = z.item(self.size)
        return math.exp(_LARGEST_LOG if logarithm > _LARGEST_LOG else logarithm)

    def constants(self, z: FloatArray) -> FloatArray:
        return constants_at(
            self._constants, self.active, self.active_sizes, self._active_places, z, self.size
        )

    def unscaled(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The orbit and the constants, in the model's own units."""
        return unscaled_solution(self._layout, z)

    def units(self) -> FloatArray:
        """What each unknown is divided by."""
        return np.concatenate([np.tile(self.scale, self.size // self.n), self._last_sizes])

    def adopt(
        self, old: "Collocation", vector: FloatArray, at: FloatArray | None = None
    ) -> FloatArray:
        """One of `old`'s vectors, on this mesh and with these scales, wherever it starts `at`."""
        return resampled(self.basis.nodes, old._frame, self._frame, vector)

    def residual(self, z: FloatArray) -> FloatArray:
        residual = np.empty(len(z))
        fill_residual(self._layout, self.scratch, self._linear, self.ends.end(self, z), z, residual)
        if self._has_averages:
            subtract_averages(self._layout, self.scratch, residual)
        for i, rows in self._hooked:
            self.conditions[i].add_values(self, z, residual[self.size :][rows])
        return residual

    def derivatives(self, z: FloatArray, before: Condition | None = None) -> Derivatives:
        """The caller may keep them. They take over the storage of the mesh's last trial.

        A condition whose residual needs the rows `before` its own may ask for those. They are then
        kept, for the whole Jacobian at the same `z`.
        """
        space, done = self._workspace, 0
        if self._begun is not None and self._begun[0] is z:
            _, whole, done = self._begun
        else:
            old, space.derivatives = space.derivatives, None
            if space.solver:
                space.solver.spend()
            steps, jacobians, columns, rows = self._unreduced(z, self._layout, old)
            operator, spare = self.basis.operator, old.intervals if old else None
            intervals = eliminate_stages(operator, steps, jacobians, spare)
            whole = (
                old
                if old and intervals is spare
                else Derivatives(steps, jacobians, intervals, columns, rows)
            )
        if self._hooked:
            wanted = len(self.conditions) if before is None else self.conditions.index(before)
            for i, own in self._hooked:
                if done <= i < wanted:
                    self.conditions[i].add_slopes(self, z, whole.rows[own], whole)
            self._begun = None if before is None else (z, whole, wanted)
        return whole

    def factor(self, derivatives: Derivatives, row: FloatArray | None) -> Linearization:
        """Factorise the Jacobian, with `row` added if there is a free parameter."""
        (_, _, intervals, columns, rows), space = derivatives, self._workspace
        if row is not None:
            rows[-1] = row
        old, space.derivatives, space.solver = space.solver, None, None
        return BorderedSolver(self.basis.operator, intervals, columns, rows, self.ends.twist, old)

    def linearize(self, z: FloatArray, row: FloatArray | None) -> Linearization:
        """The factorised Jacobian for a trial.

        The next `derivatives` or `factor` on this mesh spends it, and it then refuses to solve.
        """
        derivatives, space = self.derivatives(z), self._workspace
        solver: Any = self.factor(derivatives, row)
        if not self._slopes_are_kept:
            space.derivatives, space.solver = derivatives, solver
        return solver

    def _unreduced(self, z: FloatArray, layout: tuple, old: Derivatives | None = None) -> Any:
        """The durations, Jacobians, columns and rows, before any condition's `add_slopes`."""
        if old is None:
            count, nodes, n = self.shape
            steps, jacobians, columns, rows = new_derivatives(count, nodes - 1, n, len(z))
        else:
            steps, jacobians, _, columns, rows = old
        fill_derivatives(layout, self.scratch, self._linear, z, steps, jacobians, columns, rows)
        if self._has_averages:
            subtract_average_slopes(layout, self.scratch, rows)
        return steps, jacobians, columns, rows

    def second(self, states: FloatArray, constants: FloatArray, along: FloatArray) -> FloatArray:
        """The model's Jacobian, differentiated `along` a direction. Only active columns count."""
        return self.native.second(states, constants, along, self.active.tolist())

    def errors(self, z: FloatArray, jacobians: FloatArray) -> tuple[FloatArray, float, FloatArray]:
        """Each interval's error, the largest, and the scaled vector field at each left end."""
        basis, end = self.basis, self.ends.end(self, z)
        errors, largest, flows = collocation_errors(
            self._layout, self.scratch, basis.edge_slopes, basis.error_factor, jacobians, end, z
        )
        for i, _ in self._hooked:
            self.conditions[i].raise_errors(self, errors)
        return errors, max(errors.tolist()) if self._hooked else largest, flows
