"""The small loops that are born at a Bogdanov-Takens point.

On the centre manifold, and measured from the saddle, the flow is

    w'' = k^2 w + s w' + a w^2 + b w w'.

To leading order its loop is w = -(3 k^2 / 2a) sech^2(k t / 2), and Melnikov's integral along that
vanishes where the trace is s = 6 b k^2 / 7a.
"""

import dataclasses
import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.details import NO_DETAILS
from contswarm.continuation.kinds import HOMOCLINIC
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.solution_type import NoSuchCurve
from contswarm.continuation.start import Departure
from contswarm.errors import ConvergenceError
from contswarm.solutions.connections.counting import growing_modes
from contswarm.solutions.connections.degenerate import with_slow_modes
from contswarm.solutions.connections.goal import Goal
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.connections.refine import solved
from contswarm.solutions.connections.shrinking import amplitude_row, is_within, shrunken
from contswarm.solutions.connections.system import continued
from contswarm.solutions.equilibria.point import Equilibrium

# The first loop spans at most this fraction of the states' scales, and has at most this ratio of
# s to k. It is halved so many times.
_LARGEST, _MOST_DAMPING, _HALVINGS = 0.1, 0.2, 14
# The parameters may be this fraction of their scales from the point, so that little is skipped.
_FURTHEST = 1e-2
# The coefficient a is zero if it is below this fraction of the other second derivatives.
_FLAT = 1e-8
# The predicted loop, at these values of k t.
_PHASES = np.linspace(-10.0, 10.0, 201)


def loops_from_takens(recipe: Recipe, point: Equilibrium) -> tuple[Connection, Departure]:
    """The first point of the curve that is born at `point`, and a node a short way along it."""
    loop = loop_near_takens(point, recipe)
    system = continued(recipe, loop)
    z = system.vector(loop)
    node = system.node(z, np.random.default_rng(0).normal(size=len(z)), signals=False)
    growth = amplitude_row(system.equations, z).dot(node.tangent)
    node = system.node(z, math.copysign(1.0, growth) * node.tangent)
    return shrunken(loop, point), Departure(node, _FURTHEST)


def loop_near_takens(point: Equilibrium, recipe: Recipe) -> Connection:
    """A small homoclinic orbit on the curve that is born at `point`, in the recipe's parameters."""
    recipe = dataclasses.replace(recipe, system=continued, kind=HOMOCLINIC)
    point = point._with(
        kind=None, label=None, _recipe=None, _details=NO_DETAILS, _settings=recipe.settings
    )
    chain, a, b = _normal_form(point)
    # The amplitude 3 k^2 / 2|a| at which s / k reaches its limit.
    damped = 49 / 24 * _MOST_DAMPING**2 * abs(a) / b**2 if b else math.inf
    largest, failure = min(_LARGEST, damped), StepFailure(Rejection.DIVERGES)
    for halvings in range(_HALVINGS):
        try:
            with np.errstate(all="ignore"):
                return _loop(point, recipe, chain, a, b, largest / 2**halvings)
        except StepFailure as latest:
            point.model.native.raise_pending()
            failure = latest
    raise ConvergenceError(f"No small loop was found near {point!r}, because {failure}")


def _normal_form(point: Equilibrium) -> tuple[FloatArray, float, float]:
    """The unscaled directions (2, n) of w and w', and the coefficients a and b."""
    matrix, scale, n = point._scaled_jacobian(), point._scale, len(point._scale)
    columns, _, rows = np.linalg.svd(matrix)
    null, left = rows[-1], columns[:, -1]
    bordered = np.block([[matrix, left[:, None]], [null, 0.0]])
    second = np.linalg.solve(bordered, np.append(null, 0.0))[:n]
    dual = np.linalg.solve(bordered.T, np.append(left, 0.0))[:n]
    chain = np.array([null, second])
    first_dual, second_dual = np.linalg.solve([dual, left] @ chain.T, [dual, left])
    along = np.concatenate([null * scale, 0 * point._constants])
    bend = point.model.native.second(point._values, point._constants, along)[:, :n]
    bend = bend * scale / scale[:, None]
    a = second_dual @ bend @ null / 2
    if not abs(a) > _FLAT * np.abs(second_dual).max() * np.abs(bend).max():
        raise NoSuchCurve(
            f"The quadratic term vanishes at {point!r}, as it does with a symmetry, so no single "
            "curve of loops is born there. Use find_connection on a saddle nearby."
        )
    return chain * scale, float(a), float(first_dual @ bend @ null + second_dual @ bend @ second)


def _loop(
    point: Equilibrium, recipe: Recipe, chain: FloatArray, a: float, b: float, amplitude: float
) -> Connection:
    square = 2 * abs(a) * amplitude / 3
    nearby = point._with(_values=point._values + square / (2 * a) * chain[0])
    saddle = with_slow_modes(nearby, recipe, [-6 * b * square / (7 * a), -square])
    if saddle is None:
        raise StepFailure(Rejection.DIVERGES)
    sizes = {name: recipe.size(name, point._value(name)) for name in recipe.parameters}
    if any(abs(saddle._value(k) - point._value(k)) > _FURTHEST * size for k, size in sizes.items()):
        raise StepFailure(Rejection.OTHER_BRANCH)
    rate, growing = math.sqrt(square), growing_modes(saddle)
    w = -math.copysign(amplitude, a) / np.cosh(_PHASES / 2) ** 2
    states = saddle._values + np.column_stack([w, -rate * np.tanh(_PHASES / 2) * w]) @ chain
    guess = Goal(saddle, saddle, (growing, growing), True).guess(_PHASES / rate, states)
    # A state that moves only at second order has no range in the guess to give it a scale.
    scale = np.maximum(guess._scale, amplitude**2 * point._scale)
    loop = solved(guess._with(_scale=scale), recipe, amplitude_row)
    if not is_within(recipe, loop):
        raise StepFailure(Rejection.BOUND)
    return loop
