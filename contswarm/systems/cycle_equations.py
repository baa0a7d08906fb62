"""The discretised equations of a cycle, on one mesh and with one scaling.

    unknowns    orbit | log period | unfolding parameters | mean fields | free parameters | extra
    equations   orbit | phase      | pins                 | m = <h>     | the curve's own, last row

The phase condition and everything after the mean fields are left for the system to fill.
"""

import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Family
from contswarm.errors import InputError
from contswarm.numerics.basis import gauss
from contswarm.numerics.collocation import (
    Layout,
    collocation_derivatives,
    collocation_errors,
    collocation_residual,
    weighted_slopes,
)
from contswarm.numerics.intervals import Intervals, eliminate_stages
from contswarm.numerics.mesh import evaluate
from contswarm.numerics.orbit import Orbit
from contswarm.systems.copying import copied
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.floquet import Solution
from contswarm.systems.free import FreeParameters
from contswarm.systems.scaling import power_of_two

# A period this far from 1 in its logarithm is a diverged iterate, not a solution.
_LARGEST_LOG = 600.0
# Entries of the intervals' inverses in one factorisation: 2 GB.
_MOST_ENTRIES = 250_000_000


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
        self.most_intervals = _MOST_ENTRIES // (family.settings.degree * self.n) ** 2
        if (wanted := max(cycle.intervals, family.settings.min_intervals)) > self.most_intervals:
            raise InputError(
                f"A cycle of {self.n} states on {wanted} intervals needs more than 2 GB to solve. "
                "Use fewer states or intervals, or a lower degree."
            )
        self._forced = self.model.forced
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
        slaved = self.pin_count + self.fields  # these follow from the orbit, and have no weight
        self._last_weights = np.array(
            [1.0] + [0.0] * slaved + [1.0] * (len(family.parameters) + extra)
        )
        self._linear = self._linear_part(len(self._last_weights))
        self._lay_out(cycle._orbit.mesh, power_of_two(cycle._scale), None)

    def changed(
        self, mesh: FloatArray, scale: FloatArray, sizes: FloatArray | None
    ) -> "CycleEquations":
        """The equations on another mesh, with other scales of the states and parameters."""
        other = copied(self)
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
        self.phases = mesh[:-1, None] + self.widths[:, None] * self.basis.nodes
        shares = (self.quadrature * min(1.0, 3 / self.n)).repeat(self.n)
        self.weights = np.concatenate([shares, self._last_weights])
        layout = Layout(
            values_address=self.native.values_address,
            jacobian_address=self._jacobian_address,
            operator=self.basis.operator,
            weights=self.basis.weights,
            widths=self.widths,
            scale=scale,
            constants=self._constants,
            active=self.active,
            sizes=self.active_sizes,
            first=1 + self.pin_count,
            fields=self.fields,
        )
        self._layout = tuple(layout)

    def _linear_part(self, count: int) -> FloatArray:
        """The pins, and m less its unfolding, in the `count` unknowns after the orbit and 1."""
        pins, first = self.pins, 1 + self.pin_count
        linear = np.zeros((self.pin_count + self.fields, count + 1))
        if self.fields:
            sizes = self.field_sizes[:, None] / pins.extent
            linear[: self.pin_count, first : first + self.fields] = (pins.directions * sizes).T
            linear[: self.pin_count, -1] = -pins.anchor @ pins.directions / pins.extent
            linear[self.pin_count :, 1:first] = -pins.directions / sizes
            linear[self.pin_count :, first : first + self.fields] = np.eye(self.fields)
        return linear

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
        if not self._forced:
            return weighted_slopes(
                self.basis.operator, self.basis.weights, self.shape[0], self.n, z
            )
        row = np.zeros(self.total)
        self.orbit(row)[..., -1] = self.quadrature
        return row

    def residual(self, z: FloatArray) -> FloatArray:
        return collocation_residual(self._layout, self.winding, self._linear, z)

    def derivatives(self, z: FloatArray, phase_row: FloatArray) -> Derivatives:
        steps, jacobians, *borders = collocation_derivatives(
            self._layout, self._linear, phase_row, z
        )
        intervals = eliminate_stages(self.basis.operator, steps, jacobians)
        return Derivatives(steps, jacobians, intervals, *borders)

    def second(self, states: FloatArray, constants: FloatArray, along: FloatArray) -> FloatArray:
        """The model's Jacobian, differentiated `along` a direction. Only active columns count."""
        return self.native.second(states, constants, along, self.active.tolist())

    def errors(self, z: FloatArray, jacobians: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each interval's error, and the scaled vector field at its left end."""
        basis = self.basis
        return collocation_errors(self._layout, basis.edge_slopes, basis.error_factor, jacobians, z)
