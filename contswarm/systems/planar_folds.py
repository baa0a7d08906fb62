"""Curves of folds of cycles in the plane.

The one multiplier is exp of the integral of the Jacobian's trace, so that integral is the test
function. Unlike the critical mode, which a canard stretches by many orders of magnitude, it is
always well conditioned.
"""

from collections.abc import Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Event, Family, Hit, Node, System
from contswarm.numerics.deflation import trace_integrals
from contswarm.systems.cycle import CycleSystem
from contswarm.systems.cycle_equations import Derivatives
from contswarm.systems.cycle_loci import CycleFoldCurve
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.free import cusp_signal


def cycle_fold_curve(family: Family, cycle: Cycle) -> System:
    """The better system for a curve of folds through `cycle`."""
    model = cycle.model
    planar = model.native.dimension == 2 and not model.mean_fields and not model.forced
    return (PlanarFoldCurve if planar else CycleFoldCurve)(family, cycle)


class PlanarFoldCurve(CycleSystem):
    """Watches for CP."""

    has_cusps = True
    _course: FloatArray | None = None

    def residual(self, z: FloatArray) -> FloatArray:
        residual, solution = super().residual(z), self.equations.solution(z)
        jacobians = solution.jacobians(solution.orbit.values[:, 1:])
        steps = self.equations.widths * solution.period
        residual[-2] = trace_integrals(steps, self.equations.basis.weights, jacobians)[0]
        return residual

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        return [Event(hit, "CP") for hit in hits if hit.name == "CP"]

    def _derivatives(self, z: FloatArray) -> Derivatives:
        derivatives, equations = super()._derivatives(z), self.equations
        _, constants, period, orbit, scale = equations.solution(z)
        axes = np.eye(2, 2 + len(constants))
        first, second = (equations.second(orbit.values[:, 1:], constants, axis) for axis in axes)
        change = (first[:, :, 0] + second[:, :, 1]) * (period * equations.quadrature[:, 1:, None])
        row, weights = derivatives.rows[-2], equations.basis.weights
        equations.orbit(row)[:, 1:] = change[..., :2] * scale
        row[equations.size] = trace_integrals(derivatives.steps, weights, derivatives.jacobians)[0]
        by_constant = change.sum(axis=(0, 1))[2 + equations.active]
        row[equations.active_place] = by_constant * equations.active_sizes
        return derivatives

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        node.signals["CP"], self._course = cusp_signal(self.free, node.tangent, self._course)
