"""From a rough orbit to a solved connection, with the checks that it truly is one."""

from collections.abc import Callable, Mapping

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import damped_newton
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.continuation.protocol import Node
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.settings import Settings
from contswarm.discretization.scaling import state_scale
from contswarm.errors import ConvergenceError
from contswarm.numerics.basis import gauss
from contswarm.numerics.bordered import BorderedSolver
from contswarm.numerics.mesh import node_phases
from contswarm.solutions.connections.equations import ConnectionEquations
from contswarm.solutions.connections.events import limit_tests
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.connections.system import ConnectionSystem, continued
from contswarm.solutions.equilibria.point import Equilibrium

_ADAPTATIONS = 40
# An orbit that has shrunk to this fraction of its guess is on its way to being the equilibrium.
_COLLAPSED = 1e-2
# A state that moves by less than this fraction of the others, each in its scale, stands still.
_STILL = 1e-6
# An orbit that passes this near an equilibrium, as a fraction of its extent, is two orbits. Its
# middle is the part beyond the second fraction from its ends.
_TOUCHES, _MIDDLE = 1e-6, 0.05
# The parameter is not determined if an error in the equations moves it this many times as much.
_UNDETERMINED = 1e7
# A guess gets this many mesh intervals per unit of its scaled length, and no more than so many.
_PER_LENGTH, _MOST_AT_FIRST = 5, 400

Row = Callable[[ConnectionEquations, FloatArray], FloatArray]


def connection_on_mesh(
    source: Equilibrium,
    target: FloatArray,
    growing: tuple[int, int],
    is_loop: bool,
    knots: FloatArray,
    values: FloatArray,
) -> Connection:
    """An unsolved connection, from `values` (intervals, degree + 1, n) between the times `knots`.

    The values of an interval are those at its left end and its Gauss points.
    """
    samples, native = values.reshape(-1, values.shape[2]), source.model.native
    seen = np.ptp(samples, axis=0)
    seen[seen / source._scale < _STILL * (seen / source._scale).max()] = 0.0
    scale = state_scale(native, samples[:: 1 + len(samples) // 50], source._constants, seen)
    return Connection(
        model=source.model,
        error=np.inf,
        _constants=source._constants,
        _scale=np.where(seen > 0, seen, scale),
        _settings=source._settings,
        _duration=float(knots[-1] - knots[0]),
        _mesh=(knots - knots[0]) / (knots[-1] - knots[0]),
        _values=np.ascontiguousarray(values),
        _rests=np.array([source._values, target]),
        _growing=growing,
        _is_loop=is_loop,
    )


def on_own_mesh(
    times: FloatArray, states: FloatArray, settings: Settings
) -> tuple[FloatArray, FloatArray]:
    """Knots and values for an orbit that passes through `states` (count, n) at `times`.

    Half of the knots go by its length, and half by the samples, which know of its tails.
    """
    from scipy.interpolate import CubicSpline

    moves = np.diff(states, axis=0) / np.maximum(np.ptp(states, axis=0), np.finfo(float).tiny)
    lengths = np.append(0.0, np.abs(moves).max(axis=1).cumsum())
    places = lengths / lengths[-1] + np.linspace(0, 1, len(times))
    count = int(min(2 * _PER_LENGTH * lengths[-1], _MOST_AT_FIRST)) + settings.min_intervals
    knots = np.interp(np.linspace(0, 2, min(count, settings.max_intervals) + 1), places, times)
    return knots, CubicSpline(times, states)(node_phases(knots, gauss(settings.degree).nodes))


def solved(guess: Connection, recipe: Recipe, held: Row | None = None) -> Connection:
    """The connection near `guess`, within the tolerance. Raises StepFailure if there is none.

    With one parameter to spare, `held` gives the row that stays fixed.
    """
    system = ConnectionSystem(recipe, guess)
    z = system.vector(guess)
    for _ in range(_ADAPTATIONS):
        z = damped_newton(system, z, held and held(system.equations, z))
        node = system.examine(z)
        if (node.findings.near.ranges * system.equations.scale / guess._scale).max() < _COLLAPSED:
            raise StepFailure(Rejection.COLLAPSES)
        assert isinstance(node.system, ConnectionSystem)
        adaptation = node.system.adapted(node)
        if node.resolved and (adaptation is None or _is_trimmed(node, adaptation[0])):
            _check(node, is_isolated=held is None)
            return system.point(node)
        assert adaptation is not None
        z = adaptation[1](z)
        system = adaptation[0].anchored(z)
    raise StepFailure(Rejection.UNRESOLVED if node.findings.near.is_near else Rejection.NO_APPROACH)


def _is_trimmed(node: Node, better: ConnectionSystem) -> bool:
    """Whether a better mesh would be much the same as the node's."""
    assert isinstance(node.system, ConnectionSystem)
    old, new = node.system.equations.knots, better.equations.knots
    return len(new) > 0.8 * len(old) and new[-1] - new[0] > 0.5 * (old[-1] - old[0])


def _check(node: Node, is_isolated: bool) -> None:
    """Refuse a solution of the truncated problem that stands for no single connecting orbit."""
    assert isinstance(node.system, ConnectionSystem)
    equations, near, z = node.system.equations, node.findings.near, node.z
    if min(limit_tests(equations, z)) <= 0:
        raise StepFailure(Rejection.NO_APPROACH)
    away = np.flatnonzero(near.distances.min(axis=0) > _MIDDLE)
    if not len(away):
        raise StepFailure(Rejection.COLLAPSES)
    states = equations.orbit(z)[away[0] : away[-1]].reshape(-1, equations.n) * equations.scale
    native, constants = equations.native, equations.constants(z)
    inverses = np.linalg.pinv(native.jacobian(states, constants)[..., : equations.n], rcond=0.0)
    steps = (inverses @ native.values(states, constants)[..., None])[..., 0] / equations.scale
    speeds = np.abs(native.values(states, constants) / equations.scale).max(axis=1)
    is_slow = speeds < _MIDDLE * np.abs(near.flows).max()
    if (is_slow & (np.abs(steps).max(axis=1) < _TOUCHES)).any():
        raise StepFailure(Rejection.TWO_ORBITS)
    if is_isolated and len(equations.active):
        solver = node.system.linearize(z, None)
        assert isinstance(solver, BorderedSolver)
        if not np.abs(solver.last_inverse_row()[: equations.size]).max() < _UNDETERMINED:
            raise StepFailure(Rejection.UNDETERMINED)


def solve_near(
    point: Connection, parameters: Mapping[str, float], states: Mapping[str, float]
) -> Connection:
    """The connection near `point`, with other parameters. The first free one is solved for."""
    free = point._recipe.parameters[: point._codimension] if point._recipe else ()
    constants = point.model.parameter_vector({**point.parameters, **parameters})
    guess = point._with(kind=None, _constants=constants)
    try:
        with np.errstate(all="ignore"):
            return solved(guess, Recipe(continued, point._settings, None, free))
    except StepFailure as failure:
        raise ConvergenceError(f"No connection was found near {point!r}, as {failure}") from None
