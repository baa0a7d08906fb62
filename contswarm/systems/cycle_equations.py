"""The discretised equations of a cycle, on one mesh and with one scaling.

    unknowns    orbit | log period | unfolding parameters | mean fields | free parameters | extra
    equations   orbit | phase      | pins                 | m = <h>     | the curve's own, last row

The phase condition and everything after the mean fields are left for the system to fill.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Family
from contswarm.numerics.basis import gauss
from contswarm.numerics.collocation import (
    collocation_derivatives,
    collocation_residual,
    stage_slopes,
)
from contswarm.numerics.intervals import Intervals, eliminate_stages
from contswarm.numerics.mesh import evaluate, node_phases
from contswarm.numerics.native_call import evaluate_model
from contswarm.numerics.orbit import Orbit
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.floquet import Solution
from contswarm.systems.free import FreeParameters
from contswarm.systems.scaling import power_of_two

# A period this far from 1 in its logarithm is a diverged iterate, not a solution.
_LARGEST_LOG = 600.0


class Derivatives(NamedTuple):
    """The Jacobian, in the pieces that the solver takes."""

    steps: FloatArray  # (intervals,): durations
    jacobians: FloatArray  # (intervals, m, n, n), scaled
    intervals: Intervals
    columns: FloatArray  # (unknowns after the orbit, orbit size)
    rows: FloatArray  # (unknowns after the orbit, all unknowns)


class CycleEquations:
    """Collocation, periodicity, and the integral conditions on the mean fields."""

    def __init__(self, family: Family, cycle: Cycle, extra: int) -> None:
        self.model, self.native, self.pins = cycle.model, cycle.model.native, cycle._pins
        self.basis = gauss(family.settings.degree)
        self.n, self.fields = self.native.dimension, len(self.model.mean_fields)
        self.pin_count = self.pins.directions.shape[1]
        self.winding = cycle._orbit.winding
        self.identity = np.eye(self.n)
        self._extra, self._constants = extra, cycle._constants
        self.free = FreeParameters(family, cycle, 0)
        first_field = len(self.model.parameters)
        self.active = np.r_[first_field + np.arange(self.fields), self.free.indices].astype(
            np.int64
        )
        self._jacobian_address = self.native.jacobian_address_for(self.active.tolist())
        self.field_sizes = np.ones(0)
        if self.fields:
            averaged = self.native.values(cycle._orbit.values, cycle._constants)[..., self.n :]
            sizes = np.abs(averaged).max(axis=(0, 1))
            self.field_sizes = power_of_two(np.maximum(sizes, 1e-3 * self.pins.extent))
        self._lay_out(cycle._orbit.mesh, power_of_two(cycle._scale), None)

    def changed(
        self, mesh: FloatArray, scale: FloatArray, sizes: FloatArray | None
    ) -> "CycleEquations":
        """The equations on another mesh, with other scales of the states and parameters."""
        other = copy.copy(self)
        other._lay_out(mesh, scale, sizes)
        return other

    def _lay_out(self, mesh: FloatArray, scale: FloatArray, sizes: FloatArray | None) -> None:
        self.mesh, self.widths, self.scale = mesh, mesh[1:] - mesh[:-1], scale
        self.shape = (len(self.widths), len(self.basis.nodes), self.n)
        self.size = math.prod(self.shape)
        first = self.size + 1 + self.pin_count
        self.unfolding = slice(self.size + 1, first)
        self.field_place = slice(first, first + self.fields)
        self.free = self.free.moved(self.field_place.stop, sizes)
        self.total = self.free.place.stop + self._extra
        self.active_place = slice(first, self.free.place.stop)
        self.active_sizes = np.concatenate([self.field_sizes, self.free.sizes])
        self.quadrature = self.widths[:, None] * self.basis.weights
        self.phases = node_phases(mesh, self.basis.nodes)
        self.weights = np.ones(self.total)
        self.orbit(self.weights)[:] = (self.quadrature * min(1.0, 3 / self.n))[..., None]
        # The mean fields and unfolding parameters follow from the orbit.
        self.weights[self.size + 1 : self.field_place.stop] = 0.0
        self._scaled_winding = self.winding / scale
        stages = (self.shape[0], self.shape[1] - 1, self.native.rows)
        self._values = np.empty(stages)
        self._jacobians = np.empty((*stages, self.n + len(self._constants)))

    def orbit(self, z: FloatArray) -> FloatArray:
        """A view of a vector's orbit, (intervals, m + 1, n)."""
        return z[: self.size].reshape(self.shape)

    def period(self, z: FloatArray) -> float:
        return math.exp(min(z[self.size], _LARGEST_LOG))

    def constants(self, z: FloatArray) -> FloatArray:
        constants = self._constants.copy()
        constants[self.active] = z[self.active_place] * self.active_sizes
        return constants

    def solution(self, z: FloatArray) -> Solution:
        orbit = Orbit(self.mesh, self.orbit(z) * self.scale, self.winding)
        return Solution(self.model, self.constants(z), self.period(z), orbit, self.scale)

    def vector(self, cycle: Cycle) -> FloatArray:
        """A cycle's unknowns, with zeros for the extra ones."""
        z = np.zeros(self.total)
        self.orbit(z)[:] = cycle._orbit.on(self.mesh, self.shape[1] - 1).values / self.scale
        z[self.size] = math.log(cycle.period)
        z[self.active_place] = cycle._constants[self.active] / self.active_sizes
        return z

    def units(self) -> FloatArray:
        """What each unknown is divided by."""
        units = np.ones(self.total)
        self.orbit(units)[:] = self.scale
        units[self.active_place] = self.active_sizes
        return units

    def adopt(self, old: "CycleEquations", vector: FloatArray) -> FloatArray:
        """One of `old`'s vectors, on this mesh and with these scales."""
        orbit = old.orbit(vector)
        if self.mesh is not old.mesh:
            orbit = evaluate(old.mesh, self.basis.nodes, orbit, self.phases.ravel())
        if self.scale is not old.scale:
            orbit = orbit * (old.scale / self.scale)
        result = np.concatenate([orbit.ravel(), vector[old.size :]])
        if self.free.sizes is not old.free.sizes:
            result[self.free.place] *= old.free.sizes / self.free.sizes
        return result

    def phase_row(self, z: FloatArray) -> FloatArray:
        """The integral phase condition's row, for the reference orbit `z`.

        A forced cycle is tied to its clock instead, so that its time zero stays the model's.
        """
        row = np.zeros(self.total)
        if self.model.forced:
            self.orbit(row)[..., -1] = self.quadrature
        else:
            slopes = stage_slopes(self.basis.operator, self.orbit(z))
            np.multiply(slopes, self.basis.weights[:, None], out=self.orbit(row))
        return row

    def flows(self, solution: Solution) -> FloatArray:
        """The scaled vector field at the mesh points."""
        values = np.empty((self.shape[0], self.native.rows))
        states = solution.orbit.values[:, 0].copy()
        evaluate_model(self.native.values_address, states, solution.constants, values)
        return values[:, : self.n] / self.scale

    def residual(self, z: FloatArray) -> FloatArray:
        residual, constants = np.zeros(self.total), self.constants(z)
        collocation_residual(
            self.native.values_address,
            self.basis.operator,
            self.widths,
            self.period(z),
            self.orbit(z),
            self.scale,
            self._scaled_winding,
            constants,
            self._values,
            residual,
        )
        if self.fields:
            fields, pins = constants[-self.fields :], self.pins
            averaged = self._values.reshape(-1, self.native.rows)[:, self.n :]
            excess = fields - self.quadrature[:, 1:].ravel().dot(averaged)
            excess -= pins.directions.dot(z[self.unfolding] * pins.extent)
            residual[self.field_place] = excess / self.field_sizes
            residual[self.unfolding] = (fields - pins.anchor).dot(pins.directions) / pins.extent
        return residual

    def derivatives(self, z: FloatArray) -> Derivatives:
        count, orbit = self.total - self.size, self.orbit(z)
        steps = self.widths * self.period(z)
        columns, rows = np.zeros((count, self.size)), np.zeros((count, self.total))
        # Exact if the stage equations are thought of as divided by the period.
        np.negative(stage_slopes(self.basis.operator, orbit).ravel(), out=columns[0])
        jacobians = collocation_derivatives(
            self._jacobian_address,
            steps,
            orbit,
            self.scale,
            self.constants(z),
            self.active,
            self.active_sizes,
            self._jacobians,
            columns[1 + self.pin_count :],
        )
        if self.fields:
            self._fill_field_rows(rows)
        intervals = eliminate_stages(self.basis.operator, steps, jacobians)
        return Derivatives(steps, jacobians, intervals, columns, rows)

    def _fill_field_rows(self, rows: FloatArray) -> None:
        n, pins = self.n, self.pins
        averages = rows[1 + self.pin_count :][: self.fields]
        weights = self.quadrature[:, 1:, None, None] / -self.field_sizes[:, None]
        weighted = self._jacobians[:, :, n:] * weights
        by_state = averages[:, : self.size].reshape(self.fields, *self.shape)
        by_state[:, :, 1:] = (weighted[..., :n] * self.scale).transpose(2, 0, 1, 3)
        by_constant = weighted.sum(axis=(0, 1))[:, n + self.active]
        averages[:, self.active_place] = by_constant * self.active_sizes
        averages[:, self.field_place] += np.eye(self.fields)
        sizes = self.field_sizes[:, None] / pins.extent
        averages[:, self.unfolding] = -pins.directions / sizes
        rows[1 : 1 + self.pin_count, self.field_place] = (pins.directions * sizes).T
