"""The test for a `GPD` or `CH` point: the cubic coefficient, from what a step has at hand.

With the critical mode v, and B and C the model's second and third derivatives, the orbit responds
to B(v, v*) by a shift h of itself and its period, and to B(v, v) by an overtone k. Then

    d = psi (C(v, v, v*) / 2 + B(v, h) + B(v*, k) / 2) / psi v.

For a real mode, c is a third of the first term and half the second. This costs a twentieth of
`normal_form`, which has the same normalisation, estimates its error, and confirms each zero.
"""

import math

from contswarm.arrays import FloatArray
from contswarm.discretization.conditions import Derivatives
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.curvature import cubic_term, quadratic_terms
from contswarm.solutions.cycles.critical_mode import CriticalMode
from contswarm.solutions.cycles.equations import CycleEquations

# The discretisation's error in the coefficient, relative to the terms that it sums.
_ERROR = 1e-7


def cubic_test(
    equations: CycleEquations, derivatives: Derivatives, z: FloatArray, critical: CriticalMode
) -> tuple[float, float]:
    """The coefficient, and a rough error."""
    native, size, is_real = equations.native, equations.size, len(critical.units) == 1
    layout, at = equations._layout, (z, critical.vector, critical.left)
    second = native.second_address_for(equations.active)
    steady, doubled, on_overtone = quadratic_terms(layout, second, *at, critical.units)
    cubic, sizes, divisor = cubic_term(layout, native.third_address, *at, is_real)
    native.raise_pending()
    own = derivatives.columns[:1], derivatives.rows[:1, : size + 1], equations.ends.twist
    shift = BorderedSolver(equations.basis.operator, derivatives.intervals, *own).solve(steady)
    through_shift = complex(*critical.gradient(z)[:, : size + 1].dot(shift).tolist())
    if is_real:
        total, sizes = cubic / 6 + through_shift / 2, sizes / 6 + abs(through_shift) / 2
    else:
        through_overtone = complex(on_overtone.dot(critical.overtone(doubled)))
        total = (cubic + through_overtone) / 2 + through_shift
        sizes = (sizes + abs(through_overtone)) / 2 + abs(through_shift)
    return (
        ((total / divisor).real, _ERROR * sizes / abs(divisor)) if divisor else (math.nan, math.inf)
    )
