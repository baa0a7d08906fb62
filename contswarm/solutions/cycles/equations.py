"""The discretised equations of a cycle.

unknowns    orbit     | log period | unfolding | mean fields | a curve's own | free parameters
equations   intervals | phase      | pins      | m = <h>     | a curve's own | last row

A conservative family has the amounts and the levels of `Unfolding` in place of the mean fields.
"""

import math
from collections.abc import Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.collocation import Collocation
from contswarm.discretization.conditions import Condition, Periodicity, Phase, Unknown
from contswarm.discretization.scaling import power_of_two
from contswarm.numerics.mesh import resampled
from contswarm.numerics.orbit import Orbit
from contswarm.solutions.cycles.point import Cycle
from contswarm.solutions.cycles.unfolding import Unfolding, unfolded
from contswarm.spectra.cycle_data import CycleData

UNFOLDING, MEAN_FIELDS = "unfolding", "mean fields"
# A mean field's scale is at least this fraction of the extent of what is averaged.
_SMALLEST_FIELD = 1e-3
# A direction is carried to another mesh by differences over this step.
_DIFFERENCE = 1e-6


class MeanFields(Condition):
    """The pins, and that the mean fields, less their unfolding, are the orbit's averages."""

    is_linear = True

    def __init__(self, cycle: Cycle) -> None:
        pins, n, first = cycle._pins, len(cycle._scale), len(cycle.model.parameters)
        fields, count = pins.directions.shape
        averaged = cycle.model.native.values(cycle._orbit.values, cycle._constants)[..., n:]
        largest = np.abs(averaged).max(axis=(0, 1))
        self.spreads = power_of_two(np.maximum(largest, _SMALLEST_FIELD * pins.extent))
        self.row_count = count + fields
        self.unknowns = (
            Unknown(UNFOLDING, np.ones(count), 0.0),
            Unknown(MEAN_FIELDS, self.spreads, 0.0, range(first, first + fields)),
        )
        sizes = self.spreads[:, None] / pins.extent
        self._matrix, self._offset = np.zeros((count + fields,) * 2), np.zeros(count + fields)
        self._matrix[:count, count:] = (pins.directions * sizes).T
        self._matrix[count:, :count] = -pins.directions / sizes
        self._matrix[count:, count:] = np.eye(fields)
        self._offset[:count] = -pins.anchor @ pins.directions / pins.extent

    def add_linear(self, problem: Collocation, anchor: FloatArray, rows: FloatArray) -> None:
        rows[:, problem.places[UNFOLDING].start : problem.places[MEAN_FIELDS].stop] = self._matrix
        rows[:, -1] = self._offset


class CycleEquations(Collocation):
    """Periodicity and a phase, the mean fields if there are any, and a curve's `conditions`."""

    slides = False

    def __init__(self, recipe: Recipe, cycle: Cycle, conditions: Sequence[Condition]) -> None:
        self.model, self.pins, self.winding = cycle.model, cycle._pins, cycle._orbit.winding
        self.fields, self.pin_count = self.pins.directions.shape
        own: list[Condition] = [Phase(self.model.forced)]
        if self.fields:
            own.append(MeanFields(cycle))
        if self.model.levels:
            own.append(Unfolding(cycle))
        self._constant_count = len(cycle._constants)
        self.field_sizes = own[-1].spreads
        ends = Periodicity(self.winding)
        posed = unfolded(cycle) if self.model.levels else cycle
        super().__init__(recipe, posed, cycle._orbit.mesh, ends, [*own, *conditions])

    def mesh_of(self, z: FloatArray) -> FloatArray:
        return self.mesh

    def timed(self, z: FloatArray, mesh: FloatArray) -> FloatArray:
        """The unknowns of a solution on `mesh`, from those that leave its mesh out."""
        return z

    def carried(
        self, old: "CycleEquations", z: FloatArray, at: FloatArray | None = None
    ) -> FloatArray:
        """One of `old`'s solutions, or a direction that starts `at` one, if either mesh slides.

        A solution's new mesh is to its own as this mesh is to `old`'s.
        """
        if at is not None:
            step = _DIFFERENCE / np.abs(z).max()
            return (self.carried(old, at + step * z) - self.carried(old, at - step * z)) / (
                2 * step
            )
        own = old.mesh_of(z)
        mesh = np.interp(self.mesh, old.mesh, own) if self.slides else self.mesh
        result = resampled(self.basis.nodes, (own, *old._frame[1:]), (mesh, *self._frame[1:]), z)
        return self.timed(result, mesh)

    def solution(self, z: FloatArray) -> CycleData:
        values, constants = self.unscaled(z)
        if len(constants) > self._constant_count:
            constants = constants[: self._constant_count]
        orbit = Orbit(self.mesh_of(z) if self.slides else self.mesh, values, self.winding)
        return CycleData(self.model, constants, self.duration(z), orbit, self.scale)

    def vector(self, cycle: Cycle) -> FloatArray:
        """A cycle's unknowns, with zeros for the unfolding and a curve's own."""
        z = np.zeros(self.total)
        orbit = cycle._orbit
        if orbit.mesh is not self.mesh or orbit.values.shape != self.shape:
            orbit = orbit.on(self.mesh, self.shape[1] - 1)
        np.divide(orbit.values, self.scale, self.orbit(z))
        z[self.size] = math.log(cycle.period)
        z[self.active_place] = self.active_values(cycle)
        return self.timed(z, self.mesh)

    def active_values(self, cycle: Cycle) -> FloatArray:
        """The scaled unknowns that stand for constants of the model."""
        constants = np.zeros(len(self._constants))
        constants[: self._constant_count] = cycle._constants
        return constants[self.active] / self.active_sizes
