"""`find_equilibrium`: Newton's method from a guess, helped by integration if that fails."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import damped_newton
from contswarm.continuation.outcome import StepFailure
from contswarm.continuation.settings import Settings
from contswarm.errors import ConvergenceError, InputError
from contswarm.models.model import Model
from contswarm.systems.equilibrium import EquilibriumSystem
from contswarm.systems.equilibrium_point import Equilibrium
from contswarm.systems.family import Recipe
from contswarm.systems.scaling import state_scale

# A state this small, relative to the guess, may be a true zero that Newton's method only nears.
_NEGLIGIBLE = 1e-13
# An eigenvalue this small, relative to the largest, is zero.
_SINGULAR = 1e-13
_RELAXATION_STEPS = 400
_RESCALINGS = 6


def find_equilibrium(
    model: Model, guess: Any = None, parameters: Mapping[str, float] | None = None
) -> Equilibrium:
    """The equilibrium near `guess`, a mapping or sequence of states (default `model.initial`).

    `parameters` override the model's own values.
    """
    if not isinstance(model, Model):
        raise InputError(f"find_equilibrium needs a Model, not {type(model).__name__}.")
    if model.forced:
        raise InputError("This model depends on t, so it has no equilibria. Use find_cycle.")
    if model.mean_fields:
        raise InputError(
            "At rest a mean field equals its own expression: substitute that to find equilibria."
        )
    state, constants = model.state_vector(guess), model.parameter_vector(parameters)
    if not np.isfinite(model.native.values(state, constants)).all():
        raise ConvergenceError("The model returns NaN or infinity at the guess. Move the guess.")
    with np.errstate(all="ignore"):
        point = unsolved_equilibrium(model, state, constants, np.ones(len(state)))
        found, tried = _solve(point), [point]
        for sense in (1.0, -1.0):
            if found is None:
                tried.append(_relaxed(point, sense))
                found = _solve(tried[-1])
        if _always_singular(found or point) or any(map(_one_of_many, [found] if found else tried)):
            raise ConvergenceError(
                "The Jacobian is singular, so equilibria are not isolated. The likely cause is a "
                "conservation law or a continuous symmetry: use it to remove one state."
            )
    if found is None:
        raise ConvergenceError(
            "No equilibrium was found from this guess, by Newton's method or by following the "
            "flow. Try a closer guess, or other parameter values."
        )
    return found


def unsolved_equilibrium(
    model: Model, state: FloatArray, constants: FloatArray, fallback: FloatArray
) -> Equilibrium:
    scale = state_scale(model.native, state, constants, fallback)
    return Equilibrium(
        model=model, _values=state, _constants=constants, _scale=scale, _settings=Settings()
    )


def _solve(guess: Equilibrium) -> Equilibrium | None:
    """Solve until the scale that the solution was judged by is also its own."""
    point, native = guess, guess.model.native
    for _ in range(_RESCALINGS):
        system = EquilibriumSystem(Recipe(None, (), {}, point._settings), point)
        try:
            state = system.unscaled(damped_newton(system, system.vector(point), None))[0]
        except StepFailure:
            return None
        rounded = np.where(np.abs(state) < _NEGLIGIBLE * guess._scale, 0.0, state)
        if not native.values(rounded, point._constants)[rounded != state].any():
            state = rounded
        point = unsolved_equilibrium(point.model, state, point._constants, guess._scale)
        if (point._scale > system.scale / 100).all():
            return point
    return None


def _relaxed(point: Equilibrium, sense: float) -> Equilibrium:
    """Follow the flow, forward or backward, by implicit Euler steps that grow to Newton's."""
    native, constants, state, scale = (
        point.model.native,
        point._constants,
        point._values,
        point._scale,
    )
    n = len(state)
    step = 0.1 * sense / (np.abs(native.values(state, constants) / scale).max() or 1.0)
    for count in range(_RELAXATION_STEPS):
        matrix = np.eye(n) / step - native.jacobian(state, constants)[:, :n]
        try:
            move = np.linalg.solve(matrix, native.values(state, constants))
        except np.linalg.LinAlgError:
            move = np.full(n, np.nan)
        size = np.abs(move / scale).max()
        if size < 1e-9 and count > 10:
            break
        if size < 0.5 and np.isfinite(native.values(state + move, constants)).all():
            state, step = state + move, step * (2.0 if size < 0.1 else 1.0)
            scale = np.maximum(scale, np.abs(state))
        else:
            step /= 4
    return unsolved_equilibrium(point.model, state, constants, point._scale)


def _is_singular(point: Equilibrium, threshold: float = _SINGULAR) -> bool:
    if not np.isfinite(point._jacobian()).all():
        return False
    sizes = np.abs(point.eigenvalues)
    return bool(sizes.min() <= threshold * sizes.max())


def _always_singular(point: Equilibrium) -> bool:
    """A linear conservation law, or a translation symmetry, makes every Jacobian singular."""
    shifts = np.random.default_rng(0).uniform(0.01, 0.05, (2, len(point._scale))) * point._scale
    nearby = (dataclasses.replace(point, _values=point._values + shift) for shift in shifts)
    return _is_singular(point) and all(map(_is_singular, nearby))


def _one_of_many(point: Equilibrium) -> bool:
    """Whether equilibria continue along the null vector. At a bifurcation they do not."""
    if not _is_singular(point, 1e-8):
        return False
    native, scale, constants = point.model.native, point._scale, point._constants
    n = len(scale)
    null = np.linalg.svd(point._jacobian() * scale / scale[:, None])[2][-1]
    state = point._values + 0.05 * null * scale
    for _ in range(8):
        residual = native.values(state, constants) / scale
        jacobian = native.jacobian(state, constants)[:, :n] * scale / scale[:, None]
        if not np.isfinite(jacobian).all() or not np.isfinite(residual).all():
            return False
        across = np.vstack([jacobian, null * np.abs(jacobian).max()])
        state = state - scale * np.linalg.lstsq(across, np.r_[residual, 0.0], rcond=None)[0]
    return bool(np.abs(residual).max() <= 1e-14 * np.abs(jacobian).max())
