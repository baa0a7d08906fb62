"""`BoundaryValueSolution`: a solution of a boundary-value problem."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from contswarm.arrays import FloatArray
from contswarm.continuation.point import NEGLIGIBLE, SAME_POINT, Point, point_class
from contswarm.continuation.recipe import Recipe
from contswarm.errors import InputError, whole_number
from contswarm.models.probes import VectorField
from contswarm.models.trajectory import Trajectory
from contswarm.numerics.basis import Basis, gauss
from contswarm.numerics.mesh import evaluate, node_phases
from contswarm.solutions.boundary_value.equations import END, BoundaryEquations
from contswarm.solutions.boundary_value.problem import BoundaryValueProblem, state_and_time
from contswarm.solutions.boundary_value.sensitivity import whole_error

_MOST_SAMPLES = 10_000_000
# A scaled unknown or derivative below this is zero but for rounding.
ROUNDING = 1e-14


@point_class
class BoundaryValueSolution(Point):
    """The states across the interval of a `problem`. `parameters` includes its unknowns.

    `solution["v(0)"]` is a state's value at a time. `stable` is None, since t need not be a time.
    """

    _noun, _plural = "a solution of a boundary-value problem", "boundary-value solutions"
    _is_continuous, _has_stability = True, False

    problem: BoundaryValueProblem
    _mesh: FloatArray  # (intervals + 1,), from 0 to 1
    _values: FloatArray  # (intervals, degree + 1, n); t is a last state if the problem uses it
    _last: FloatArray  # (n,): the state at the end
    _unknown_scale: FloatArray
    _local_error: float  # the largest that one interval makes
    _error: float | None = None  # if it has been worked out already

    @cached_property
    def error(self) -> float:
        """An estimate of the largest error, relative to each state's range.

        It comes from solving again on a mesh twice as fine. A branch point is too singular for
        that, and has the largest error that one interval makes.
        """
        if self._error is not None:
            return self._error
        if "BP" in (self.kind, self._curve_kind):
            return self._local_error
        recipe = self._recipe or Recipe(BoundaryEquations, self._settings)
        recipe = dataclasses.replace(recipe, parameters=recipe.parameters[:1])
        with np.errstate(all="ignore"):
            equations = BoundaryEquations(recipe, self)
            z = equations.vector(self)
            return whole_error(equations.anchored(z), z)

    @property
    def intervals(self) -> int:
        """How many mesh intervals the solution has."""
        return len(self._values)

    @property
    def mesh(self) -> FloatArray:
        """The times at which the mesh intervals begin and end."""
        return self._times(self._mesh)

    def sample(self, n: int = 200) -> Trajectory:
        """The states at `n` evenly spaced times across the interval, both ends included."""
        return self._at_phases(np.linspace(0.0, 1.0, whole_number("n", n, 2, _MOST_SAMPLES)))

    def states_at(self, times: ArrayLike) -> FloatArray:
        """The states, along a new last axis, at any `times` in the interval."""
        problem = self.problem
        try:
            phases = (np.asarray(times, float) - problem.interval[0]) / problem._length
        except (TypeError, ValueError):
            raise InputError(f"times must be numbers, not {times!r:.60}.") from None
        if not (np.abs(phases - 0.5) <= 0.5 + NEGLIGIBLE).all():
            raise InputError(f"The solution is known only for t in {problem._span}.")
        states = self._states(phases.ravel())[:, : len(self.model.states)]
        return states.reshape(*phases.shape, len(self.model.states))

    def __getitem__(self, name: str) -> float:
        return self._value(name)

    __iter__ = None  # or Python would try to count through `__getitem__`

    def _is_value_at(self, name: str) -> bool:
        return state_and_time(name, self.model.states) is not None

    def _value(self, name: str) -> float:
        """A state at any time is a quantity too, such as `u(0.5)` or `u(pi)`."""
        if isinstance(name, str) and name in self._end_values:
            return self._end_values[name]
        if (found := state_and_time(name, self.model.states)) is None:
            return super()._value(name)
        (index, time), problem = found, self.problem
        side = problem._end_at(time)
        return float(self.states_at(time if side is None else problem.interval[side])[index])

    @cached_property
    def _end_values(self) -> dict[str, float]:
        n = len(self.model.states)
        values = self._values[0, 0, :n].tolist() + self._last[:n].tolist()
        return dict(zip(self.problem._end_names, values, strict=True))

    @property
    def _basis(self) -> Basis:
        return gauss(self._values.shape[1] - 1)

    @property
    def _field(self) -> VectorField:
        return self.problem._native

    @property
    def _quadrature(self) -> FloatArray:
        return np.diff(self._mesh)[:, None] * self._basis.weights

    def _times(self, phases: FloatArray) -> FloatArray:
        first, last = self.problem.interval
        return np.where(phases == 1, last, first + phases * (last - first))

    def _states(self, phases: FloatArray) -> FloatArray:
        states = evaluate(self._mesh, self._basis.nodes, self._values, phases)
        states[phases >= 1] = self._last
        return states

    def _at_phases(self, phases: FloatArray) -> Trajectory:
        names = self.model.states
        return Trajectory(self._times(phases), names, self._states(phases)[:, : len(names)])

    def _grid(self, count: int) -> FloatArray:
        """Phases that follow the mesh, and so resolve a layer that even ones would miss."""
        within = np.linspace(0, 1, count, endpoint=False)
        return np.append(node_phases(self._mesh, within), 1.0)

    def _samples(self) -> FloatArray:
        """The stages alone: a rate may have no value at an end of the interval."""
        return self._values[:, 1:].reshape(-1, len(self._scale))

    def _path(self) -> Trajectory:
        return self._at_phases(self._grid(max(8, 400 // self.intervals)))

    def _outline(self) -> FloatArray:
        return self._extremes[::-1]

    @cached_property
    def _extremes(self) -> FloatArray:
        """Each state's least and greatest value (2, n), found between the nodes by zooming in."""
        n, grid = len(self._scale), self._grid(12)
        signs, states = np.repeat([-1.0, 1.0], n)[:, None], np.tile(np.arange(n), 2)
        rows, phases = np.arange(2 * n), np.tile(grid, (2 * n, 1))
        heights = signs * self._states(grid).T[states]
        for _ in range(4):
            best = heights.argmax(axis=1)
            low = phases[rows, np.maximum(best - 1, 0)]
            high = phases[rows, np.minimum(best + 1, phases.shape[1] - 1)]
            phases = np.linspace(low, high, 21).T
            heights = signs * self._states(phases.ravel()).reshape(2 * n, -1, n)[rows, :, states]
        return (signs[:, 0] * heights.max(axis=1)).reshape(2, n)

    def _norm(self) -> float:
        squares = np.square(self._values[..., : len(self.model.states)]).sum(axis=-1)
        return math.sqrt((self._quadrature * squares).sum())

    def _solves_model(self, within: float) -> bool:
        rates = self._field.values(self._values[:, 1:], self._constants)[..., : len(self._scale)]
        gains = self.problem._length * np.einsum("ij,ijk->ik", self._quadrature[:, 1:], rates)
        rises = np.diff(np.vstack([self._values[:, 0], self._last]), axis=0)
        return bool((np.abs(rises - gains) <= within * self._scale).all())

    def _unknown_count(self) -> int:
        return self._values.size + 1 + len(self._scale) + len(self._unknown_scale)

    def _sizes(self) -> FloatArray:
        return np.maximum(np.abs(self._values).max(axis=(0, 1)), np.abs(self._last))

    def _quantities(self) -> dict[str, float]:
        unknowns = self._constants[self.problem._unknown_indices].tolist()
        return dict(zip(self.problem.unknowns, unknowns, strict=True)) | self._end_values

    def _shown(self) -> dict[str, float]:
        """Without the boundary values that the conditions prescribe."""
        scale = self._scale[: len(self.model.states)]
        pairs = zip(self._quantities().items(), [*self._unknown_scale, *scale, *scale], strict=True)
        return {
            name: value if abs(value) > NEGLIGIBLE * size else 0.0
            for (name, value), size in pairs
            if name not in self.problem._prescribed
        }

    def _columns(self) -> dict[str, float]:
        columns = self._quantities()
        for name, low, high in zip(self.model.states, *self._extremes.tolist(), strict=False):
            columns |= {f"min({name})": low, f"max({name})": high}
        return columns | {"error": self.error}

    def _judge_stability(self) -> None:
        return None

    def _shares_parameters(self, other: Point, sizes: Mapping[str, float]) -> bool:
        own = dict(zip(self.problem.unknowns, self._unknown_scale.tolist(), strict=True))
        return super()._shares_parameters(other, {**own, **sizes})

    def _same_solution(self, other: Self) -> bool:
        phases, scale = self._grid(3), np.maximum(self._scale, other._scale)
        gaps = np.abs(self._states(phases) - other._states(phases))
        return bool((gaps <= 10 * max(SAME_POINT, self._settings.tolerance) * scale).all())


def solution_at(
    equations: BoundaryEquations, z: FloatArray, **fields: Any
) -> BoundaryValueSolution:
    """The point that `z` stands for."""
    problem, (values, constants) = equations.problem, equations.unscaled(z)
    for place, index in enumerate(problem._unknown_indices, equations.places[END].stop):
        if abs(z.item(place)) < ROUNDING:  # or a limit at zero would be broken
            constants[index] = 0.0
    return BoundaryValueSolution(
        model=problem.model,
        problem=problem,
        _constants=constants,
        _scale=equations.scale,
        _mesh=equations.mesh,
        _values=values,
        _last=z[equations.places[END]] * equations.scale,
        _unknown_scale=equations.scales[equations.n :],
        **fields,
    )
