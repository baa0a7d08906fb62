"""Newton's method for a boundary-value problem whose guess and scales may both be far out."""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import NEWTON_TOLERANCE
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.protocol import Linearization
from contswarm.discretization.conditions import Derivatives
from contswarm.numerics.two_point import extents, nearest_scales
from contswarm.numerics.vectors import inner
from contswarm.solutions.boundary_value.equations import BoundaryEquations

_ITERATIONS, _SMALLEST_DAMPING = 100, 1e-8
# A factorisation is used again while each correction is at most this fraction of the last.
_REUSE_RATE = 0.03
# Corrections this small that no longer shrink are rounding, amplified by the conditioning.
_ROUNDING_FLOOR = 1e-7
# An unknown this many times its scale gets a new one, or rounding would exceed the tolerance.
_OUTGROWN = 256.0


def moved(
    old: BoundaryEquations, z: FloatArray, mesh: FloatArray, scales: FloatArray | None
) -> tuple[BoundaryEquations, FloatArray]:
    """The equations and `z` on another mesh, and with other scales if they are given."""
    new = old.rescaled(mesh, scales)
    z = new.adopt(old, z)
    return new.anchored(z), z


def newton(
    equations: BoundaryEquations, z: FloatArray
) -> tuple[BoundaryEquations, FloatArray, Derivatives]:
    """Damped Newton's method, with Deuflhard's test that the next correction is smaller.

    The states may be of any size beside the guess, so no step is too long as such, and the scales
    grow with them. Returns the equations, their solution, and the last derivatives that it took.
    """
    residual, damping = equations.residual(z), 1.0
    for _ in range(_ITERATIONS):
        derivatives = equations.derivatives(z)
        solver = equations.factor(derivatives, None)
        step = solver.solve(residual)
        size, damping = _length(equations, step), min(1.0, 4 * damping)
        if not math.isfinite(size):
            if not residual.any():  # solved already, and exactly at a singular point
                return equations, z, derivatives
            raise StepFailure(Rejection.SINGULAR)
        while size > NEWTON_TOLERANCE:
            found = _damped_step(equations, solver, z, step, size, damping)
            if found is None:
                if size < _ROUNDING_FLOOR:
                    return equations, z, derivatives
                raise StepFailure(Rejection.DIVERGES)
            last, (z, residual, step, size, damping) = size, found
            if size > _REUSE_RATE * last or _has_outgrown(z[: equations.size]):
                break
        else:
            return equations, z - step, derivatives
        if _has_outgrown(z):
            states = extents(equations.orbit(z))[0]
            sizes = np.maximum(np.concatenate([states, np.abs(z[equations.unknown_place])]), 1.0)
            equations, z = moved(
                equations, z, equations.mesh, equations.scales * nearest_scales(sizes)
            )
            residual = equations.residual(z)
    raise StepFailure(Rejection.DIVERGES)


def _damped_step(
    equations: BoundaryEquations,
    solver: Linearization,
    z: FloatArray,
    step: FloatArray,
    size: float,
    damping: float,
) -> tuple[FloatArray, FloatArray, FloatArray, float, float] | None:
    """The new iterate, its residual, its correction and that one's length, and the damping.

    None if no damping helps.
    """
    while damping * max(size, 1.0) > _SMALLEST_DAMPING:
        trial = z - damping * step
        residual = equations.residual(trial)
        following = solver.solve(residual)
        if (length := _length(equations, following)) < (1 - damping / 4) * size:
            return trial, residual, following, length, damping
        if size < _ROUNDING_FLOOR:
            break
        damping /= 2
    return None


def _has_outgrown(z: FloatArray) -> bool:
    return bool(z.dot(z) > _OUTGROWN**2 and np.abs(z).max() > _OUTGROWN)


def _length(equations: BoundaryEquations, vector: FloatArray) -> float:
    return math.sqrt(inner(equations.weights, vector, vector))
