"""Curves of folds and of branch points in two parameters, as minimally augmented systems.

At a fold the problem's Jacobian J has a null vector. At a branch point it has two, once the first
parameter's column is added. With borders b and C near the left and right null vectors, g in

    | J   b | | V |   | 0 |
    | C'  0 | | g | = | I |

vanishes exactly then. Its gradient is -psi (dJ/dz) V, where psi is the last row of the inverse.

Branches cross only in a perfect problem, so a curve of branch points has one more unknown, the
imperfection, which multiplies b in the equations. Where the point persists, it stays zero.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Event, Hit, Node
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.conditions import Condition, Derivatives, Unknown
from contswarm.errors import InputError
from contswarm.numerics.bordered import BorderedSolver
from contswarm.solutions.boundary_value.equations import BoundaryEquations
from contswarm.solutions.boundary_value.lookout import mode_errors
from contswarm.solutions.boundary_value.point import BoundaryValueSolution
from contswarm.solutions.boundary_value.system import BoundaryValueSystem

_IMPERFECTION = Unknown("imperfection", np.ones(1), 1.0)
# dJ/dz along a null vector is a central difference of exact Jacobians. At this step, rounding
# and truncation both leave ten digits.
_DIFFERENCE = 1e-5
# Where a symmetry makes terms cancel, the mesh leaves less than this fraction of them.
_CANCELLED = 1e-4


class NullBorders(NamedTuple):
    """b, over the problem's own equations, and the rows of C', over all unknowns."""

    column: FloatArray
    rows: FloatArray


class NullSpace:
    """The bordered problem at one `z`, with `values` g, the `modes` V, and the `left` psi."""

    def __init__(self, equations: BoundaryEquations, whole: Derivatives, borders: NullBorders):
        size, own, count = equations.size, equations.own_count, len(borders.rows)
        varied = np.array([*range(own), equations.free.place.start - size][: own + count - 1])
        columns = np.vstack([whole.columns[varied], borders.column[:size]])
        rows = np.zeros((own + count, size + own + count))
        for part, source in ((rows[:own], whole.rows[:own]), (rows[own:], borders.rows)):
            part[:, :size], part[:, size:-1] = source[:, :size], source[:, size + varied]
        rows[:own, -1] = borders.column[size:]
        operator, twist = equations.basis.operator, equations.ends.twist
        solver = BorderedSolver(operator, whole.intervals, columns, rows, twist)
        loads = np.eye(count, rows.shape[1], size + own)
        solved = np.array([solver.solve(load) for load in loads])
        self.values, self.left = solved[:, -1], solver.last_inverse_row()[: size + own]
        self.modes = np.zeros((count, equations.total))
        self.modes[:, :size], self.modes[:, size + varied] = solved[:, :size], solved[:, size:-1]
        self._equations = equations

    def borders(self) -> NullBorders:
        """For a nearby point. b has the size of a unit force in the scaled equations."""
        weights, rows = self._equations.weights, self.modes.copy()
        for i, row in enumerate(rows):
            row -= (rows[:i] * weights).dot(row).dot(rows[:i])
            row /= np.sqrt((weights * row).dot(row))
        left = self.left / np.abs(self.left).max()
        return NullBorders(left / left.dot(left), rows * weights)

    def gradient(self, z: FloatArray, mode: FloatArray) -> FloatArray:
        """The derivative by `z` of the entry of g that belongs to one of the `modes`."""
        equations, step = self._equations, _DIFFERENCE / np.abs(mode).max()
        size, own = equations.size, equations.own_count
        after, before = equations.slopes(z + step * mode), equations.slopes(z - step * mode)
        gradient = self.left[size:].dot(before.rows[:own] - after.rows[:own])
        gradient[size:] += (before.columns - after.columns).dot(self.left[:size])
        costate = equations.orbit(self.left)[:, 1:, None] * after.steps[:, None, None, None]
        equations.orbit(gradient)[:, 1:] += (costate @ (after.jacobians - before.jacobians))[
            :, :, 0
        ]
        return gradient / (2 * step)


class Singularity(Condition):
    """g = 0, for one null vector or two."""

    def __init__(self, nullity: int, borders: NullBorders | None = None) -> None:
        self.row_count, self.borders = nullity, borders
        self.unknowns = (_IMPERFECTION,) * (nullity - 1)
        # The residual and the Jacobian need the same factorisation, so the last is kept.
        self._last: tuple[FloatArray, NullSpace] | None = None

    def anchored(self, problem: BoundaryEquations, z: FloatArray) -> "Singularity":
        borders = self.borders if self._last is None else self._last[1].borders()
        return Singularity(self.row_count, borders)

    def remeshed(self) -> "Singularity":
        return Singularity(self.row_count)

    def add_values(self, problem: BoundaryEquations, z: FloatArray, values: FloatArray) -> None:
        values[:] = self.null_space(problem, z, None).values

    def add_slopes(
        self, problem: BoundaryEquations, z: FloatArray, rows: FloatArray, whole: Derivatives
    ) -> None:
        null = self.null_space(problem, z, whole)
        rows[:] = [null.gradient(z, mode) for mode in null.modes]
        if self.unknowns:
            assert self.borders is not None
            size, place = problem.size, problem.places[_IMPERFECTION.name].start
            whole.columns[place - size] = self.borders.column[:size]
            whole.rows[: problem.own_count, place] = self.borders.column[size:]

    def raise_errors(self, problem: BoundaryEquations, errors: FloatArray) -> None:
        """A mode that moves only the parameter has no shape, so all are measured together."""
        assert self._last is not None
        np.maximum(errors, mode_errors(problem, self._last[1].modes), out=errors)

    def null_space(self, problem: Any, z: FloatArray, whole: Derivatives | None) -> NullSpace:
        if self._last is None or self._last[0] is not z:
            whole = whole or problem.derivatives(z, before=self)
            if self.borders is None:
                random = np.random.default_rng(0).standard_normal((1 + self.row_count, len(z)))
                arbitrary = NullBorders(random[0, : problem.size + problem.own_count], random[1:])
                self.borders = NullSpace(problem, whole, arbitrary).borders()
            self._last = z, NullSpace(problem, whole, self.borders)
        return self._last[1]


class BoundaryFoldCurve(BoundaryValueSystem):
    """Watches for cusps."""

    step_fraction, has_cusps = 1.0, True
    _course: FloatArray | None = None

    def _equations(self, point: BoundaryValueSolution) -> BoundaryEquations:
        return BoundaryEquations(self.recipe, point, [Singularity(1)])

    def _watch(self, node: Node) -> None:
        free = self.equations.free
        node.signals["CP"], self._course = free.cusp_signal(node.tangent, self._course)

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        return [Event(hit, "CP") for hit in hits if hit.name == "CP"]


class BoundaryBranchPointCurve(BoundaryValueSystem):
    """It ends where the two branches come apart."""

    step_fraction = 1.0

    def __init__(self, recipe: Recipe, point: BoundaryValueSolution) -> None:
        super().__init__(recipe, point)
        if point.kind == "BP" and point._curve_kind is None and self._is_broken(self.vector(point)):
            raise InputError(
                f"{point!r} does not persist: the two branches come apart as soon as "
                f"{recipe.parameters[1]} changes. Only a parameter that keeps a symmetry or an "
                "invariant subspace gives a curve of branch points."
            )

    def _is_broken(self, z: FloatArray) -> bool:
        """Whether the second parameter forces the critical mode."""
        equations = self.equations
        condition: Any = equations.conditions[-1]
        left, slopes = condition.null_space(equations, z, None).left, equations.slopes(z)
        force = np.concatenate([slopes.columns[-1], slopes.rows[: equations.own_count, -1]])
        terms = force * left / np.abs(left).max()
        return bool(
            abs(terms.sum()) > max(_CANCELLED * np.abs(terms).sum(), self.settings.tolerance)
        )

    def _equations(self, point: BoundaryValueSolution) -> BoundaryEquations:
        return BoundaryEquations(self.recipe, point, [Singularity(2)])

    def residual(self, z: FloatArray) -> FloatArray:
        residual = super().residual(z)
        condition: Any = self.equations.conditions[-1]
        residual[: len(condition.borders.column)] += (
            self._imperfection(z) * condition.borders.column
        )
        return residual

    def _imperfection(self, z: FloatArray) -> float:
        return z.item(self.equations.places[_IMPERFECTION.name].start)

    def _watch(self, node: Node) -> None:
        pass

    def _has_come_apart(self, z: FloatArray) -> bool:
        """A mesh need not have the problem's symmetry, so its error is an imperfection too."""
        return abs(self._imperfection(z)) > self.settings.tolerance

    def node(self, z: FloatArray, heading: FloatArray, **options: bool) -> Node:
        node = super().node(z, heading, **options)
        # The imperfection shows as a defect, which no mesh would remove.
        node.resolved |= self._has_come_apart(z)
        return node

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        if self._has_come_apart(node.z):
            return StopReason.COMES_APART
        return super().verdict(node, trail, stuck)
