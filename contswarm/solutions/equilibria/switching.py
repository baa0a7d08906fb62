"""The branch of cycles that is born at a Hopf point."""

import cmath
import functools
import math

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.details import Details
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.solution_type import NewBranch
from contswarm.discretization.new_scales import (
    PARAMETER_SHIFT,
    grown_scale,
    nonlinear_length,
    shifted_constants,
)
from contswarm.models.limits import check_dense
from contswarm.models.probes import trial_jacobian, trial_values
from contswarm.numerics.basis import gauss
from contswarm.numerics.dense import DenseSolver
from contswarm.numerics.eigenvalues import eigenvalues
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.orbit import Orbit
from contswarm.numerics.vectors import all_finite
from contswarm.solutions.cycles.pins import no_pins
from contswarm.solutions.cycles.point import Cycle
from contswarm.solutions.equilibria.normal_forms import cubic_coefficient
from contswarm.solutions.equilibria.point import Equilibrium
from contswarm.spectra.dense import critical_vectors, oscillating_mode

# A Hopf point is weak if the parameter's whole scale moves the growth rate by less than this
# fraction of the frequency.
_WEAK = 1e-2


def hopf_cycle(recipe: Recipe, point: Equilibrium, attempt: int) -> NewBranch:
    """A cycle of zero amplitude, which grows along the critical eigenvector."""
    assert point.frequency is not None
    check_dense(len(point._values), "A branch of cycles")
    settings, state, frequency = recipe.settings, point._values, point.frequency
    jacobian = point._scaled_jacobian()
    if point.multiplicity > 1:
        mode = _combination(point, jacobian, attempt)
    else:
        mode = oscillating_mode(jacobian, frequency)
    # Turned so that its real part is the long axis of its ellipse, and as large as the states.
    turn = cmath.exp(-0.5j * cmath.phase(mode.dot(mode)))
    mode = mode * (turn / max(map(abs, mode.tolist())) * point._scale)
    scale = _hopf_scale(recipe, point, jacobian, mode)
    count = max(
        settings.min_intervals, math.ceil(3 * settings.tolerance ** (-1 / settings.degree) / 4)
    )
    mesh, circle = _uniform(min(count, settings.max_intervals), settings.degree)
    wave = (circle * mode).real
    origin = Cycle(
        model=point.model,
        kind="EP",
        period=2 * math.pi / frequency,
        error=0.0,
        _constants=point._constants,
        _scale=scale,
        _settings=settings,
        _details=Details(degenerate=True),
        _orbit=Orbit(mesh.copy(), state + 0 * wave, np.zeros(len(state))),
        _pins=no_pins(),
    )
    heading = np.zeros(origin._unknown_count() + 1)
    heading[: wave.size] = wave.ravel()
    return NewBranch(origin, heading)


@functools.lru_cache(maxsize=16)
def _uniform(count: int, degree: int) -> tuple[FloatArray, ComplexArray]:
    """An even mesh, and the points (count, degree + 1, 1) of the unit circle at its nodes."""
    mesh = np.linspace(0.0, 1.0, count + 1)
    return mesh, np.exp(2j * np.pi * node_phases(mesh, gauss(degree).nodes))[..., None]


def _combination(point: Equilibrium, jacobian: FloatArray, attempt: int) -> ComplexArray:
    """A scaled mode of a multiple Hopf point. Symmetry makes its rotating waves true branches.

    A rotating wave is a combination q with q . q = 0; later attempts try arbitrary ones.
    """
    count = point.multiplicity
    basis = critical_vectors(jacobian, 1j * (point.frequency or 0.0), count).T
    rng = np.random.default_rng(attempt)
    first, second = (basis @ (rng.normal(size=(count, 2)) + 1j * rng.normal(size=(count, 2)))).T
    a, b = first * point._scale, second * point._scale
    roots = np.roots([b @ b, 2 * a @ b, a @ a])
    return first + roots[0] * second if attempt < 2 and len(roots) else first


def _hopf_scale(
    recipe: Recipe, point: Equilibrium, jacobian: FloatArray, mode: ComplexArray
) -> FloatArray:
    """For the cycles that grow along `mode`, whose real part is the long axis of its ellipse."""
    assert point.frequency is not None
    native, frequency = point.model.native, point.frequency
    length = nonlinear_length(point, point._values, mode.real, frequency) or 1.0
    if point.model.levels:
        length = min(length, _length_in_bounds(recipe, point, length, mode.real))
        return grown_scale(point, 2 * length * np.abs(mode), length * mode.real, frequency)
    growth = _growth_in_reach(recipe, point, jacobian)
    if 0 < growth < _WEAK * frequency and point.multiplicity == 1:
        # The cycles leave the parameter's bounds long before the model stops looking linear.
        cubic, _ = cubic_coefficient(
            native, point._values, point._constants, point._scale, frequency
        )
        if abs(cubic.real) > 0:
            length = min(length, 2 * math.sqrt(growth / abs(cubic.real)) / math.hypot(*abs(mode)))
    return grown_scale(point, 2 * length * np.abs(mode), length * mode.real, frequency)


def _length_in_bounds(
    recipe: Recipe, point: Equilibrium, length: float, along: FloatArray
) -> float:
    """About how many times `along` a centre's cycles reach before their level is out of bounds."""
    levels, name = point.model.levels, recipe.parameters[0]
    assert levels is not None
    low, high = recipe.bounds(name)
    if name not in levels.names:
        return length
    states = point._values + np.array([[-0.25], [0.0], [0.25]]) * length * along
    change = 8 * abs(
        np.diff(levels.values(states, point._constants)[:, levels.names.index(name)], 2)
    )
    return length * math.sqrt((high - low) / change.item()) if change > 0 else length


def _growth_in_reach(recipe: Recipe, point: Equilibrium, jacobian: FloatArray) -> float:
    """The growth rate that the parameter's whole scale could give the critical pair."""
    native, scale = point.model.native, point._scale
    constants = shifted_constants(recipe, point, recipe.parameters[0])
    load = trial_values(native, point._values, constants) / scale
    state = point._values - scale * DenseSolver(jacobian).solve(load)
    jacobian = trial_jacobian(native, state, constants) * scale / scale[:, None]
    if not all_finite(jacobian):
        return math.inf
    critical, values = 1j * (point.frequency or 0.0), eigenvalues(jacobian[None])[0].tolist()
    return abs(min(values, key=lambda value: abs(value - critical)).real) / PARAMETER_SHIFT
