"""Newton's method on a hyperplane through the guess."""

import math
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.protocol import Linearization, System, length
from contswarm.numerics.kernel import as_python
from contswarm.numerics.newton import ITERATIONS, ROUNDING_FLOOR, iterate
from contswarm.numerics.newton import NEWTON_TOLERANCE as NEWTON_TOLERANCE
from contswarm.numerics.vectors import distance

_DAMPED_ITERATIONS = 80
_SMALLEST_DAMPING = 1e-6
_iterate = as_python(iterate)


def correct(
    system: System,
    guess: FloatArray,
    row: FloatArray,
    radius: float,
    linearization: Linearization | None = None,
) -> FloatArray:
    """Solve from a good guess, keeping `row . z` fixed. Fails if a correction exceeds `radius`.

    A nearby `linearization` with the same row saves the first factorisation.
    """
    if newton := getattr(system, "newton", None):
        z, is_solved, size = newton(guess, row, radius)
    else:
        history, has_factors = np.empty((ITERATIONS, len(guess))), linearization is not None
        trial = [system, row, linearization]
        z, is_solved, size = _iterate(
            _correction, trial, system.weights, history, guess, radius, has_factors
        )
    if is_solved:
        return z
    if size <= radius:
        raise StepFailure(Rejection.DIVERGES)
    if (residual := system.residual(z)).any():
        raise _failure(residual, size)
    return z  # solved already, and exactly at a singular point


def _correction(trial: list[Any], z: FloatArray, iteration: int, is_factored: bool) -> FloatArray:
    """For `iterate`. The `trial` holds the system, the added row and the last linearisation."""
    system, row, linearization = trial
    residual = system.residual(z)
    if not is_factored:
        trial[2] = linearization = system.linearize(z, row)
    return linearization.solve(residual)


def damped_newton(system: System, guess: FloatArray, row: FloatArray | None) -> FloatArray:
    """Solve from a rough guess, shortening each step until the next correction is smaller."""
    z, damping = guess, 1.0
    residual = system.residual(z)
    for _ in range(_DAMPED_ITERATIONS):
        if not residual.any():
            return z
        linearization = system.linearize(z, row)
        correction = linearization.solve(residual)
        size = length(system, correction)
        if size < NEWTON_TOLERANCE:
            return z - correction
        if not math.isfinite(size):
            break
        damping = min(1.0, 4 * damping, 2.0 / size)
        while True:
            trial = z - damping * correction
            residual = system.residual(trial)
            if length(system, linearization.solve(residual)) < (1 - damping / 4) * size:
                break
            if size < ROUNDING_FLOOR:
                return z
            damping /= 2
            if damping * max(size, 1.0) < _SMALLEST_DAMPING:
                raise _failure(residual, size)
        z = trial
    raise _failure(residual, size)


def converge(
    system: System,
    guess: FloatArray,
    row: FloatArray,
    radius: float,
    linearization: Linearization | None = None,
) -> FloatArray:
    """`correct`, and if that fails, the slower damped method. The result is within `radius`."""
    try:
        return correct(system, guess, row, radius, linearization)
    except StepFailure:
        z = damped_newton(system, guess, row)
        if distance(system.weights, z, guess) > radius:
            raise
        return z


def weakest_direction(system: System, linearization: Linearization, seed: int = 0) -> FloatArray:
    """The response to an arbitrary load: long, and along the null vector, if nearly singular."""
    load = np.random.default_rng(seed).standard_normal(len(system.weights))
    return linearization.solve(load)


def _failure(residual: FloatArray, correction: float) -> StepFailure:
    if not np.isfinite(residual).all():
        return StepFailure(Rejection.NOT_FINITE)
    return StepFailure(Rejection.DIVERGES if math.isfinite(correction) else Rejection.SINGULAR)
