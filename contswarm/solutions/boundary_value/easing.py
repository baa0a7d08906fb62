"""Ways to a hard problem from a mild one, for when Newton's method fails from the guess."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.discretization.conditions import Condition, Derivatives
from contswarm.numerics.intervals import eliminate_stages
from contswarm.solutions.boundary_value.equations import BoundaryEquations
from contswarm.solutions.boundary_value.point import BoundaryValueSolution

# A step makes the problem harder by a factor in this range, and there are at most so many.
_LEAST_GROWTH, _MOST_GROWTH, _STEPS = 1.01, 4.0, 400
# The mildest interval has this fraction of the length.
_SHORTEST = 1e-10
# At first, no state changes by more than this many e-folds across the interval.
_MILD = 4.0

Posed = tuple[BoundaryEquations, FloatArray]
Solve = Callable[[BoundaryEquations, FloatArray], tuple[Any, FloatArray]]


def lengthened(start: BoundaryValueSolution, solve: Solve) -> Posed:
    """Solve on an interval so short that the problem is mild, and lengthen that step by step."""
    (equations, z), whole = BoundaryEquations.posed(start), start.problem._length
    reached, length, growth = 0.0, whole / _MOST_GROWTH, 2.0
    for _ in range(_STEPS):
        try:
            equations, z = solve(*equations.stretched(z, length))
        except StepFailure:
            growth = math.sqrt(length / reached) if reached else growth
            if growth < _LEAST_GROWTH or length < _SHORTEST * whole:
                raise
        else:
            if length == whole:
                return equations, z
            reached, growth = length, min(growth**1.5, _MOST_GROWTH)
        length = min(reached * growth, whole) or length / _MOST_GROWTH
    raise StepFailure(Rejection.DIVERGES)


def quickened(start: BoundaryValueSolution, solve: Solve) -> Posed:
    """Slow the fast states down, which thickens every layer, and speed them up step by step.

    A layer inside the interval then keeps its place. On a growing interval it would have to travel,
    and Newton's method cannot move it by more than its width.
    """
    equations, z = SlowedEquations.posed(start)
    limit, share = _MILD, 1.0
    # A guess that misses its conditions, as zero does, may be far milder than what meets them.
    equations = equations.at_pace(equations.paces(z, limit))
    nearer = z - equations.linearize(z, None).solve(equations.residual(z))
    aim = np.fmin(equations.pace, equations.paces(nearer, limit))
    if not 0 < aim.min() < 1:
        raise StepFailure(Rejection.DIVERGES)
    equations, z = earlier = solve(equations.at_pace(aim), z)
    for _ in range(_STEPS):
        if equations.pace.min() == 1:
            return equations, z
        aim = equations.paces(z, limit * _MOST_GROWTH**share)
        harder = equations.at_pace(aim * (equations.pace / aim) ** (1 - share))
        try:
            guess = _extrapolated(earlier, (equations, z), harder.pace)
            earlier, (equations, z) = (equations, z), solve(harder, guess)
        except StepFailure:
            if _MOST_GROWTH ** (share := share / 2) < _LEAST_GROWTH:
                break
        else:
            limit, share = limit * _MOST_GROWTH**share, min(1.0, 1.5 * share)
    raise StepFailure(Rejection.DIVERGES)


def _extrapolated(earlier: Posed, last: Posed, pace: FloatArray) -> FloatArray:
    """A guess at another `pace`. A thin shock needs one whose shape is right to second order."""
    (old, before), (equations, z) = earlier, last
    taken, wanted = np.log(equations.pace / old.pace).max(), np.log(pace / equations.pace).max()
    return z + wanted / taken * (z - equations.adopt(old, before)) if taken > 0 else z


class SlowedEquations(BoundaryEquations):
    """Each state's rate is multiplied by its `pace`."""

    def at_pace(self, pace: FloatArray) -> Self:
        other = copy.copy(self)
        other.pace = pace
        return other

    def paces(self, z: FloatArray, limit: float) -> FloatArray:
        """So that no state, by itself or with one other, makes more than `limit` e-folds."""
        jacobians = np.abs(self.slopes(z).jacobians) * (self.duration(z) / limit)
        loops = (jacobians * jacobians.swapaxes(2, 3)).max(axis=(0, 1))
        pace = 1 / np.sqrt(np.maximum(loops.diagonal(), 1.0))
        return pace / np.sqrt(np.maximum((loops * np.outer(pace, pace)).max(axis=1), 1.0))

    def residual(self, z: FloatArray) -> FloatArray:
        residual, orbit = super().residual(z), self.orbit(z)
        slopes = self.basis.operator[1:] @ (orbit[:, 1:] - orbit[:, :1])
        stages = self.orbit(residual)[:, 1:]
        stages[:] = self.pace * stages + (1 - self.pace) * slopes
        return residual

    def derivatives(self, z: FloatArray, before: Condition | None = None) -> Derivatives:
        steps, jacobians, columns, rows = self.slopes(z)
        jacobians *= self.pace[:, None]
        for column in columns[1 + self.n :]:
            self.orbit(column)[:] *= self.pace
        intervals = eliminate_stages(self.basis.operator, steps, jacobians)
        return Derivatives(steps, jacobians, intervals, columns, rows)
