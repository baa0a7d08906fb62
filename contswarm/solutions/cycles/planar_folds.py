"""The condition for a fold of cycles in the plane.

The one multiplier is exp of the integral of the Jacobian's trace, so that integral is the test
function. Unlike the critical mode, which a canard stretches by many orders of magnitude, it is
always well conditioned.
"""

from contswarm.arrays import FloatArray
from contswarm.discretization.conditions import Condition, Derivatives
from contswarm.numerics.jacobians import add_trace_slopes, trace_integral, trace_integrals
from contswarm.solutions.cycles.equations import CycleEquations


class ZeroTrace(Condition):
    row_count = 1
    keeps_slopes = False

    def add_values(self, problem: CycleEquations, z: FloatArray, values: FloatArray) -> None:
        values[0] = trace_integral(problem._layout, z)

    def add_slopes(
        self, problem: CycleEquations, z: FloatArray, rows: FloatArray, whole: Derivatives
    ) -> None:
        address = problem.native.second_address_for(problem.active)
        add_trace_slopes(problem._layout, address, z, rows[0])
        problem.native.raise_pending()
        rows[0, problem.size], _ = trace_integrals(
            whole.steps, problem.basis.weights, whole.jacobians
        )
