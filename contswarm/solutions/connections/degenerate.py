"""Equilibria whose slowest eigenvalues are prescribed: folds, and Bogdanov-Takens points."""

from collections.abc import Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.recipe import Recipe
from contswarm.solutions.equilibria.point import Equilibrium

_ITERATIONS = 30
# In scaled unknowns: the step of the differences, and the correction that ends the iteration.
_DIFFERENCE, _SOLVED = 1e-6, 1e-11
# A correction is cut to this length, and the equations must end this near zero beside their slopes.
_LONGEST, _MET = 0.3, 1e-9


def with_slow_modes(
    point: Equilibrium, recipe: Recipe, wanted: Sequence[float]
) -> Equilibrium | None:
    """The nearby equilibrium whose slowest eigenvalues are the roots of a monic polynomial.

    `wanted` are its other coefficients, highest first, one for each of the recipe's parameters.
    Coefficients stay smooth where roots meet. Least squares allow for a symmetry.
    """
    native, n, names = point.model.native, len(point._values), list(point.model.parameters)
    free = [names.index(name) for name in recipe.parameters]
    sizes = [recipe.size(name, point._value(name)) for name in recipe.parameters]
    units, constants = np.concatenate([point._scale, sizes]), point._constants.copy()

    def misfit(unknowns: FloatArray) -> FloatArray:
        state, constants[free] = np.split(unknowns * units, [n])
        jacobian = native.jacobian(state, constants)[:, :n]
        if not np.isfinite(jacobian).all():
            return np.full(len(units), np.nan)
        values = np.linalg.eigvals(jacobian)
        slowest = values[np.argsort(np.abs(values))[: len(free)]]
        return np.concatenate([native.values(state, constants), np.poly(slowest)[1:].real - wanted])

    z = np.concatenate([point._values, constants[free]]) / units
    for _ in range(_ITERATIONS):
        steps = _DIFFERENCE * np.eye(len(z))
        slopes = np.array([misfit(z + step) - misfit(z - step) for step in steps]).T
        rows = np.abs(slopes).max(axis=1)
        rows[rows == 0] = np.finfo(float).tiny  # such an equation is met already, or never
        slopes, residual = slopes / rows[:, None], misfit(z) * (2 * _DIFFERENCE) / rows
        if not (np.isfinite(slopes).all() and np.isfinite(residual).all()):
            return None
        correction = np.linalg.lstsq(slopes, residual, rcond=_SOLVED)[0]
        size = np.abs(correction).max()
        z = z - correction * (_LONGEST / max(size, _LONGEST))
        if size < _SOLVED * max(1.0, np.abs(z).max()):
            if np.abs(residual).max() > _MET:
                return None
            state, constants[free] = np.split(z * units, [n])
            return point._with(_values=state, _constants=constants)
    return None
