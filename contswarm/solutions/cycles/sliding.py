"""The equations of a cycle on a mesh that slides. See `discretization.sliding` for the method.

unknowns    orbit     | log period              | free parameter | each interval's log duration
equations   intervals | the durations sum to it | zeros, and the last row
"""

from typing import Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Linearization
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.collocation import NO_LINEAR_ROWS
from contswarm.discretization.conditions import Condition, Derivatives
from contswarm.discretization.sliding import SlidingSolver
from contswarm.numerics.collocation import fill_residual
from contswarm.numerics.intervals import eliminate_stages
from contswarm.numerics.mesh import mesh_from_durations, width_range
from contswarm.solutions.cycles.equations import CycleEquations
from contswarm.solutions.cycles.point import Cycle

# A mesh starts to slide once its widest interval is the first multiple of its narrowest, and stops
# below the second. One that is below the third has not slid on its way from the last point.
_STARTS, _STOPS, _NEVER = 40.0, 20.0, 12.0
# Sliding makes a step half as dear again. That pays once some state changes this many times faster
# along the branch than the orbit does as a whole.
_CONCENTRATED = 4.0


def may_slide(recipe: Recipe, cycle: Cycle) -> bool:
    """Whether nothing ties the cycles of this branch to their phases."""
    model = cycle.model
    return len(recipe.parameters) == 1 and not (model.mean_fields or model.forced or model.levels)


def has_fronts(mesh: FloatArray) -> bool:
    """Whether it is uneven enough to start sliding."""
    return _unevenness(mesh) > _STARTS


def should_slide(equations: CycleEquations, mesh: FloatArray, tangent: FloatArray) -> bool:
    """Whether the next step, on `mesh`, gains by following the orbit's fronts."""
    if equations.slides:
        return _unevenness(mesh) > _STOPS
    return has_fronts(mesh) and np.abs(tangent[: equations.size]).max() > _CONCENTRATED


def may_have_slid(mesh: FloatArray) -> bool:
    """Whether a neighbour on the branch may reach the same states at quite other phases."""
    return _unevenness(mesh) > _NEVER


def _unevenness(mesh: FloatArray) -> float:
    narrowest, widest = width_range(mesh)
    return widest / narrowest


class SlidingEquations(CycleEquations):
    """Its own `mesh` is that of the solution at which it is anchored."""

    slides = True

    def anchored(self, z: FloatArray) -> Self:
        return self.changed(self.mesh_of(z), self.scale, None)

    def _lay_out(self, mesh: FloatArray, scale: FloatArray, sizes: FloatArray | None) -> None:
        super()._lay_out(mesh, scale, sizes)
        self._linear = NO_LINEAR_ROWS  # the least change fixes the phase
        count = len(self.widths)  # every interval weighs the same, however brief
        self.orbit(self.weights)[:] = self.basis.weights[:, None] * min(1.0, 3 / self.n) / count
        self.weights = np.concatenate([self.weights, np.full(count, 1 / count)])

    def mesh_of(self, z: FloatArray) -> FloatArray:
        return mesh_from_durations(z[self.total :])

    def timed(self, z: FloatArray, mesh: FloatArray) -> FloatArray:
        return np.concatenate([z, np.log(mesh[1:] - mesh[:-1]) + z[self.size]])

    def units(self) -> FloatArray:
        return np.concatenate([super().units(), np.ones(len(self.widths))])

    def _layout_at(self, z: FloatArray) -> tuple:
        widths = np.exp(z[self.total :] - z[self.size])
        return (*self._fixed_layout, widths, self.scale, self.active_sizes)

    def residual(self, z: FloatArray) -> FloatArray:
        layout, residual = self._layout_at(z), np.empty(len(z))
        fill_residual(layout, self.scratch, self._linear, self.ends.end(self, z), z, residual)
        residual[self.size] = np.log(layout[-3].sum())
        return residual

    def derivatives(self, z: FloatArray, before: Condition | None = None) -> Derivatives:
        steps, jacobians, columns, _ = self._unreduced(z[: self.total], self._layout_at(z))
        intervals = eliminate_stages(self.basis.operator, steps, jacobians)
        rows = np.zeros((len(columns), len(z)))
        rows[0, self.size], rows[0, self.total :] = -1.0, steps / steps.sum()
        return Derivatives(steps, jacobians, intervals, columns, rows)

    def linearize(self, z: FloatArray, row: FloatArray | None) -> Linearization:
        return self.factor(self.derivatives(z), row)

    def factor(self, derivatives: Derivatives, row: FloatArray | None) -> Linearization:
        steps, _, intervals, columns, rows = derivatives
        slopes, columns = -columns[0], columns.copy()
        columns[0], rows[-1] = 0.0, row
        return SlidingSolver(self.basis.operator, steps, intervals, slopes, columns, rows)
