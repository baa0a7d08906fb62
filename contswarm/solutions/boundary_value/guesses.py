"""A user's guess as a function of t, and the first mesh for it."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.settings import Settings
from contswarm.errors import InputError
from contswarm.models import declarations as declared
from contswarm.models.forcing import TIME
from contswarm.models.probes import trial_jacobian
from contswarm.models.trajectory import Trajectory
from contswarm.numerics.basis import gauss
from contswarm.numerics.eigenvalues import eigenvalues
from contswarm.numerics.mesh import equidistribute, roughness
from contswarm.numerics.two_point import differentiate, extents, nearest_scales, node_times
from contswarm.numerics.vectors import all_finite
from contswarm.solutions.boundary_value.point import BoundaryValueSolution
from contswarm.solutions.boundary_value.problem import BoundaryValueProblem
from contswarm.solutions.profiles import Profile, read_profiles

# A guess is resolved this well, in at most so many refinements and intervals.
_ROUGHNESS, _REFINEMENTS, _MOST_INTERVALS = 1e-3, 4, 400
# Rates that use t may have a narrow feature, which a mesh must sample before it can adapt to it.
_FEWEST_WITH_TIME = 24
# A mode that changes by more than this many e-folds across the interval at an end makes a layer.
# Away from that end, the intervals widen by the second factor.
LAYER, _WIDENING = 10.0, 1.6
_THINNEST = 1e-13


class Guess:
    """Each state as a function of t. One that is left out has its value in `model.initial`.

    If that is zero, and the state is the rate of one that is given, it is that one's slope.
    """

    def __init__(self, problem: BoundaryValueProblem, given: Any, constants: FloatArray) -> None:
        self._problem, self._constants, model = problem, constants, problem.model
        is_alike = isinstance(given, BoundaryValueSolution) and given.problem._span == problem._span
        self._mesh = given._mesh if is_alike else np.zeros(0)
        entries = _entries(problem, given)
        levels, self._profiles, samples, times = read_profiles(model, entries, constants)
        if times is not None and (
            times[0] >= problem.interval[1] or times[-1] <= problem.interval[0]
        ):
            raise InputError(f"The times of the guess lie outside the interval {problem._span}.")
        for index, values in samples.items():
            even = np.linspace(*problem.interval, len(values))
            self._profiles[index] = _through(even if times is None else times, values)
        self._levels = [levels.get(i, level) for i, level in enumerate(model.initial.values())]
        self._slopes: dict[int, int] = {}
        for index in (known := list(self._profiles)):
            name = model.definition.rows[index].name
            is_open = name in model.states and name not in entries and not model.initial[name]
            if is_open and (slope := model.states.index(name)) not in known:
                self._slopes[slope] = index
                known.append(slope)

    def on(self, mesh: FloatArray, settings: Settings) -> BoundaryValueSolution:
        """The guess as a point, which need not solve anything."""
        problem, nodes = self._problem, gauss(settings.degree).nodes
        knots, n = problem.interval[0] + problem._length * mesh, len(self._levels)
        times = node_times(knots, nodes)[:-1]
        flat = np.zeros((len(times), n + problem._has_clock))
        if any(self._levels):
            flat[:, :n] = self._levels
        if problem._has_clock:
            flat[:, n] = times
        for index, profile in self._profiles.items():
            if not all_finite(own := profile(times)):
                name, span = problem.model.states[index], problem._span
                raise InputError(f"The guess for {name!r} is not finite all across {span}.")
            flat[:, index] = own
        values = flat.reshape(len(mesh) - 1, len(nodes), -1)
        for index, source in self._slopes.items():
            differentiate(_differentiation(settings.degree), knots, values, source, index)
        return as_solution(problem, mesh, values, self._constants, settings)

    def first(self, settings: Settings) -> BoundaryValueSolution:
        """On a mesh that resolves the guess, and the layers that its equations allow.

        A solution keeps its own, since an even one could miss its thin layers.
        """
        has_mesh = 0 < len(self._mesh) <= settings.max_intervals
        point = self.on(self._mesh, settings) if has_mesh else self._resolved(settings)
        mesh = with_layers(point, self._problem._length)
        return point if mesh is point._mesh else self.on(mesh, settings)

    def _resolved(self, settings: Settings) -> BoundaryValueSolution:
        count = max(settings.min_intervals, _FEWEST_WITH_TIME * self._problem._has_clock)
        most = min(settings.max_intervals, max(count, _MOST_INTERVALS))
        point = self.on(np.arange((count := min(count, most)) + 1.0) / count, settings)
        for _ in range(_REFINEMENTS if self._profiles else 0):
            shapes = (point._values / point._scale).take(list(self._profiles), axis=2)
            errors = roughness(point._basis.top_coefficient, shapes)
            if not max(errors.tolist()) > _ROUGHNESS:
                break
            aims = settings.degree + 1, _ROUGHNESS / 2, count, most, False
            point = self.on(equidistribute(point._mesh, errors, *aims), settings)
        return point


def _through(times: FloatArray, values: FloatArray) -> Profile:
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(times, values)
    return lambda at: spline(np.clip(at, times[0], times[-1]))


@functools.cache
def _differentiation(degree: int) -> FloatArray:
    """Takes an interval's stages, less its left end, to the slopes at all its nodes."""
    basis = gauss(degree)
    return np.vstack([basis.edge_slopes[0], basis.operator[1:]])


def read_guess(
    problem: BoundaryValueProblem, given: Any, parameters: Mapping[str, float] | None
) -> Guess:
    """A solution brings its parameters, and a mapping may have the unknown ones among its keys."""
    model, brought = problem.model, {}
    if isinstance(given, BoundaryValueSolution):
        brought = {k: v for k, v in given.parameters.items() if k in model.parameters}
    elif problem.unknowns and isinstance(given, Mapping) and not isinstance(given, Trajectory):
        brought = {k: v for k, v in given.items() if k in problem.unknowns}
        given = {k: v for k, v in given.items() if k not in problem.unknowns}
    if brought:
        parameters = brought | declared.named("parameter", parameters)
    return Guess(problem, given, model.parameter_vector(parameters))


def as_solution(
    problem: BoundaryValueProblem,
    mesh: FloatArray,
    values: FloatArray,
    constants: FloatArray,
    settings: Settings,
) -> BoundaryValueSolution:
    """A point from `values` (intervals, degree + 1, n) at the nodes of a `mesh` of [0, 1].

    Nothing is solved or checked. A problem that uses t has that as a last state.
    """
    last = values[-1]
    return BoundaryValueSolution(
        model=problem.model,
        problem=problem,
        _constants=constants,
        _scale=nearest_scales(extents(values)[0]),
        _settings=settings,
        _mesh=mesh,
        _values=values,
        _last=last[0] + gauss(len(last) - 1).operator[0].dot(last[1:] - last[0]),
        _unknown_scale=nearest_scales(constants[problem._unknown_indices]),
        _local_error=math.inf,
    )


def with_layers(point: BoundaryValueSolution, length: float | FloatArray) -> FloatArray:
    """The point's mesh, graded toward each end from which a mode of its equations dies away fast.

    Gauss collocation does not damp a layer that it misses, so the error would show everywhere.
    The interval's `length` may be given for each rate, as a column.
    """
    mesh, ends = point._mesh, np.array([point._values[0, 1], point._values[-1, -1]])
    jacobians = length * trial_jacobian(point._field, ends, point._constants)
    widths = mesh.item(1), 1 - mesh.item(-2)
    if not LAYER < math.sqrt(np.vdot(jacobians, jacobians)) * max(widths) < math.inf:
        return mesh
    first, last = eigenvalues(jacobians).real.tolist()
    for is_last, rate in enumerate((-min(first), max(last))):
        if rate * widths[is_last] > LAYER:
            thinnest = max(1 / rate, _THINNEST)
            count = int(math.log(widths[is_last] / thinnest, _WIDENING))
            depths = widths[is_last] * _WIDENING ** -np.arange(1.0, count + 1)
            parts = (mesh[:-1], 1 - depths, [1.0]) if is_last else ([0.0], depths[::-1], mesh[1:])
            mesh = np.concatenate(parts)
    return mesh if len(mesh) <= point._settings.max_intervals + 1 else point._mesh


def _entries(problem: BoundaryValueProblem, given: Any) -> dict[str, Any]:
    """The guess for each state by name, and perhaps the times of its samples."""
    states = problem.model.states
    if isinstance(given, BoundaryValueSolution):
        given = given._path()
    if isinstance(given, Trajectory):
        if not (shared := {name: given[name] for name in states if name in given.names}):
            raise InputError(f"The guess has none of the states {', '.join(states)}.")
        return shared if TIME in states else {TIME: given.t, **shared}
    if given is None or isinstance(given, Mapping):
        return {str(name): entry for name, entry in (given or {}).items()}
    if not (isinstance(given, list | tuple) or np.ndim(given)):
        if len(states) > 1:
            raise InputError(f"Give the guess by state, as in {{{states[0]!r}: {given!r:.60}}}.")
        given = [given]
    if len(given) != len(states):
        raise InputError(f"The model has {len(states)} states, but the guess has {len(given)}.")
    return dict(zip(states, given, strict=True))
