"""How far the nearest branch points are, and whether a step may have passed two folds.

There is no spectrum whose unstable modes could be counted, and the determinant's sign misses two
branch points in one step. So the Jacobian J is extrapolated along the branch, as J + s J'. The
roots s at which that is singular say how long a step may be.
"""

import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Node
from contswarm.discretization.conditions import Derivatives
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.eigenvalues import eigenvalues
from contswarm.numerics.mesh import roughness
from contswarm.numerics.pencil import projected_pencil
from contswarm.numerics.vectors import distance
from contswarm.solutions.boundary_value.equations import BoundaryEquations

# Enough vectors to place the two nearest roots on each side.
_VECTORS = 12
# J' is a difference over this step.
_DIFFERENCE = 1e-7
# A root counts as real if its imaginary part is below this fraction of its real part.
_NEARLY_REAL = 0.3
# Two roots that are less than the first fraction of their distance apart cannot be parted from
# here. A step goes the second fraction of the way to them.
_CROWDED, _APPROACH = 0.5, 0.85
# A mode that follows a parabola turns back at the first multiple of its root's distance. A step is
# cut to that, but not below the second length.
_TO_VERTEX, _SHORTEST = 2.0, 0.02
# Roots that are this close, seen from within the second distance, are one double root.
_TOGETHER, _CLOSE_BY = 1e-6, 1e-3
# A mode may be this many times rougher than a solution: only its superconvergent part counts.
_MODE_ALLOWANCE = 30.0
# The parameter may stop within a step if it seems to slow to the first fraction of its speed at
# the ends. A new mesh may move it by the second.
_SLOWING, _UNCERTAIN = 0.7, 1e-7


class Outlook(NamedTuple):
    """What is seen from one solution."""

    room_behind: float = math.inf
    room_ahead: float = math.inf
    # How far beyond a double root the solution is, if one is close by. On top of a root, rounding
    # hides whether it is double, and any counts.
    double: float | None = None
    mode: FloatArray | None = None  # the null vector, if a branch point is close by


_CLEAR = Outlook()


def look_out(
    equations: BoundaryEquations,
    z: FloatArray,
    tangent: FloatArray,
    here: Derivatives,
    solver: BorderedSolver,
    horizon: float,
) -> tuple[Outlook, float]:
    """The outlook, and the parameter's acceleration along the branch.

    `solver` has factorised the derivatives `here`. No step is longer than `horizon`.
    """
    steps, jacobians, columns, rows = equations.slopes(z + _DIFFERENCE * tangent)
    change = steps, jacobians - here.jacobians, columns - here.columns, rows - here.rows
    least, weights = _DIFFERENCE / horizon, equations.weights
    matrix, basis, norm, bend = projected_pencil(
        solver.parts, change, weights, tangent, _VECTORS, least
    )
    if not math.isfinite(norm):
        return Outlook(_CLOSE_BY, double=0.0), 0.0
    # The norm bounds the sum of the eigenvalues' squares, so usually no two roots are within reach.
    outlook = _CLEAR if norm < math.sqrt(2) * least else _from_roots(matrix, basis)
    return outlook, bend / _DIFFERENCE


def _from_roots(matrix: FloatArray, basis: FloatArray) -> Outlook:
    roots = [-_DIFFERENCE / value for value in eigenvalues(matrix[None])[0].tolist() if value]
    real = [s for s in roots if abs(s.imag) < max(_NEARLY_REAL * abs(s.real), _TOGETHER / 2)]
    ahead = sorted(root.real for root in real if root.real > 0)
    behind = sorted(-root.real for root in real if root.real < 0)
    double, mode, room = None, None, _room(ahead)
    if min(ahead[:1] + behind[:1], default=math.inf) < _CLOSE_BY:
        values, vectors = np.linalg.eig(matrix)
        nearest = vectors[:, np.abs(values).argmax()]
        mode = (nearest.real + nearest.imag) @ basis
    first, second = (*sorted(real, key=abs), math.inf, -math.inf)[:2]
    if abs(first) < 4 * _CLOSE_BY and abs(first - second) < _TOGETHER:
        double = -first.real
        if double < 0:  # the step must end where it is still seen to be double
            room = _CLOSE_BY - double
        else:
            del behind[0]
    elif abs(first) < _TOGETHER:
        # A root underfoot hides the others, so only a short step may end on it.
        return Outlook(_CLOSE_BY, room, -first.real, mode)
    return Outlook(behind[1] if behind[1:] else math.inf, room, double, mode)


def _room(ahead: list[float]) -> float:
    """A step that passes one root at most, and does not pass that one back again."""
    first, second = (*ahead, math.inf, math.inf)[:2]
    apart = (first + second) / 2 if second > (1 + _CROWDED) * first else _APPROACH * first
    return min(apart, max(_TO_VERTEX * first, _SHORTEST))


def may_turn_twice(start: FloatArray, tangent: FloatArray, end: Node, acceleration: float) -> bool:
    """Whether a step whose parameter moves the same way at both ends may hide two folds.

    It then gains much less than those speeds suggest, or it has slowed down and yet has such an
    `acceleration` at the `end` that it must have only just started again.
    """
    first, last = tangent.item(-1), end.tangent.item(-1)
    if not first * last > 0:
        return False
    span, sign = distance(end.system.weights, start, end.z), math.copysign(1.0, first)
    first, last, gain = abs(first), abs(last), sign * (end.z.item(-1) - start.item(-1))
    if last < _SLOWING * first and sign * acceleration * span > last + _UNCERTAIN:
        return True
    # The speed at the fraction x of the step is its chord less sag * x * (1 - x) / span.
    sag, floor = 6 * (span * (first + last) / 2 - gain - _UNCERTAIN), _SLOWING * min(first, last)
    return sag > span * (math.sqrt(first - floor) + math.sqrt(last - floor)) ** 2


def mode_errors(equations: BoundaryEquations, modes: FloatArray) -> FloatArray:
    """Each interval's error in null vectors, on which the place of a special point depends."""
    values = np.concatenate([equations.orbit(mode) for mode in np.atleast_2d(modes)], axis=2)
    if not values.any():
        return np.zeros(len(values))
    return roughness(equations.basis.top_coefficient, values) / _MODE_ALLOWANCE
