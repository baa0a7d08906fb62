"""A solution's whole error, which includes what a sensitive problem makes of each interval's."""

import functools
import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Linearization
from contswarm.numerics.collocation import FLAT
from contswarm.numerics.mesh import halved
from contswarm.numerics.two_point import extents
from contswarm.numerics.vectors import inner
from contswarm.solutions.boundary_value.equations import BoundaryEquations

# The whole error is worked out where a unit force has more than the first response, and is
# reported beyond the second multiple of the tolerance.
_SENSITIVE, _TOO_LARGE = 100.0, 10.0
_AMPLIFIED = "the problem is so sensitive that a solution's `error` may exceed the tolerance"
# Beyond this response, rounding moves a branch point by more than the usual tolerance.
NEARLY_SINGULAR = 1e9
_BLURRED = "the problem is so nearly singular that branch points may be missed or misplaced"
# A Newton step is believed if an error times the response to a unit load is below the first number.
# For that, no error counts as less than the second.
_LINEAR, _BLUR = 1e-3, 1e-11
# Else there are this many. Each starts with its last digits changed, and so meets other rounding.
_NEWTON_STEPS, _JITTER = 3, 1e-15
# A response beyond this that other rounding changes is that of a singular matrix, and then a small
# step shows nothing.
_SATURATED = 1e12


def whole_error(equations: BoundaryEquations, z: FloatArray) -> float:
    """How far `z` is from the solution on a mesh twice as fine, relative to the states' ranges.

    With a free parameter, it is the distance from the branch. One Newton step usually tells. But
    what holds a layer in place may be the mesh's own error, or rounding, and then more are needed.
    """
    fine = equations.rescaled(halved(equations.mesh), None)
    trial = start = fine.adopt(equations, z)
    ranges, largest, earlier = extents(fine.orbit(start))[1].tolist(), 0.0, None
    for _ in range(_NEWTON_STEPS):
        residual = fine.residual(trial)
        step, moved = _solved(fine, trial, residual, _arbitrary(len(start)))
        if not math.isfinite(step.dot(step)):  # at a singular point, only an exact solution counts
            return math.inf if residual.any() else largest
        change = step if trial is start else step + (start - trial)
        misses = zip(extents(fine.orbit(change))[0].tolist(), ranges, strict=True)
        errors = [miss / max(size, FLAT) for miss, size in misses]
        largest = max(largest, *errors, *map(abs, change[fine.unknown_place].tolist()))
        gain = max(extents(fine.orbit(moved))[0].tolist())
        if gain * (largest + _BLUR) < _LINEAR or largest < _JITTER:
            return largest
        if gain > _SATURATED and earlier is not None and np.abs(moved - earlier).max() > gain / 4:
            return math.inf
        trial, earlier = (trial - step) * (1 + _JITTER * _arbitrary(len(start))), moved
        trial[fine.size] += _JITTER  # the length's logarithm, which may be zero
    # If the finer mesh holds the solution more loosely, the next would let it move that much more.
    return largest * max(1.0, float(_compliance(fine, trial) / _compliance(equations, z)))


def _compliance(equations: BoundaryEquations, z: FloatArray) -> np.float64:
    """The response to a smooth force, which is the same on every mesh that is fine enough."""
    force = equations.weights.copy()
    equations.orbit(force)[:] *= np.exp(equations.phases)[..., None]
    return np.abs(_solved(equations, z, force)[0]).max()


def _solved(equations: BoundaryEquations, z: FloatArray, *loads: FloatArray) -> list[FloatArray]:
    """The linear response to each load, across the branch if there is one."""
    if not len(equations.free.indices):
        return list(map(equations.linearize(z, None).solve, loads))
    solver = equations.linearize(z, equations.weights * _arbitrary(len(z)))
    tangent = solver.solve(np.eye(1, len(z), len(z) - 1)[0])
    along = equations.weights * tangent / inner(equations.weights, tangent, tangent)
    return [move - along.dot(move) * tangent for move in map(solver.solve, loads)]


def response(equations: BoundaryEquations, z: FloatArray) -> float:
    """How far an arbitrary load of size one moves the unknowns, if no parameter is free."""
    load = np.random.default_rng(0).standard_normal(len(z))
    return float(np.abs(equations.linearize(z, None).solve(load)).max())


def sensitivity_caveat(
    equations: BoundaryEquations, z: FloatArray, solver: Linearization, tolerance: float
) -> str | None:
    """On a branch, whether the problem amplifies errors too much."""
    force = equations.weights * _arbitrary(len(z))
    force[-1] = 0.0
    moved = solver.solve(force)
    if not (size := math.sqrt(inner(equations.weights, moved, moved))) > _SENSITIVE:
        return None
    if whole_error(equations, z) > _TOO_LARGE * tolerance:
        return _AMPLIFIED
    return _BLURRED if size > NEARLY_SINGULAR else None


@functools.lru_cache(maxsize=8)
def _arbitrary(size: int) -> FloatArray:
    return np.cos(np.arange(size) ** 2.0)
