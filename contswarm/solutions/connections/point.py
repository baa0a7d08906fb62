"""`Connection`: an orbit from an equilibrium to itself, or to another."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from contswarm.arrays import FloatArray
from contswarm.continuation.kinds import HETEROCLINIC, HOMOCLINIC, SADDLE_NODE
from contswarm.continuation.point import NEGLIGIBLE, SAME_POINT, Point, point_class
from contswarm.continuation.recipe import UNSEEN
from contswarm.errors import whole_number
from contswarm.models.trajectory import Trajectory
from contswarm.numerics.basis import Basis, gauss
from contswarm.numerics.mesh import node_phases
from contswarm.solutions.connections.splitting import SOURCE, TARGET
from contswarm.solutions.connections.tails import NO_TAIL, Tail, extended, tail_of
from contswarm.solutions.equilibria.point import Equilibrium

_MOST_SAMPLES = 10_000_000


@point_class
class Connection(Point):
    """An orbit that leaves the equilibrium `source` and tends to `target`.

    `error` estimates its largest error, from the mesh or from cutting off its tails, relative to
    each state's range. Time zero is the centre of its motion: the mean of t, weighted by the
    squared speed.
    """

    _noun, _plural, _is_continuous = "a connecting orbit", "connecting orbits", True
    _has_stability = False

    error: float
    _duration: float
    _mesh: FloatArray  # (intervals + 1,), from 0 to 1
    _values: FloatArray  # (intervals, degree + 1, n)
    _rests: FloatArray  # (2, n): the source and the target, with angles as the orbit has them
    # At each end, how many eigenvalues count as unstable. A fold's zero does at the source only.
    _growing: tuple[int, int]
    _is_loop: bool

    @property
    def category(self) -> str:
        """`"homoclinic"`, `"heteroclinic"` or `"saddle-node homoclinic"`."""
        if not self._is_loop:
            return HETEROCLINIC
        return HOMOCLINIC if self._growing[SOURCE] == self._growing[TARGET] else SADDLE_NODE

    @cached_property
    def source(self) -> Equilibrium:
        """The equilibrium that it leaves."""
        return self._equilibrium(SOURCE)

    @cached_property
    def target(self) -> Equilibrium:
        """The equilibrium that it tends to. An angle has gained the turns that the orbit makes."""
        return self._equilibrium(TARGET)

    @property
    def interval(self) -> tuple[float, float]:
        """The times between which it was computed. Outside them, it is all but at rest."""
        return float(self._knots[0]), float(self._knots[-1])

    @property
    def intervals(self) -> int:
        """How many mesh intervals the orbit has."""
        return len(self._values)

    def sample(self, n: int = 200) -> Trajectory:
        """The states at `n` times across `interval`, which lie closer where the orbit is quick."""
        places = np.linspace(0, self.intervals, whole_number("n", n, 2, _MOST_SAMPLES))
        times = np.interp(places, np.arange(self.intervals + 1), self._knots)
        return Trajectory(times, self.model.states, self.states_at(times))

    def states_at(self, times: ArrayLike) -> FloatArray:
        """The states at any `times`, along a new last axis."""
        flat, knots, scale = np.array(times, float).ravel(), self._knots, self._scale
        tails = (
            self._tail(SOURCE) if (flat < knots[0]).any() else NO_TAIL,
            self._tail(TARGET) if (flat > knots[-1]).any() else NO_TAIL,
        )
        orbit = self._basis.nodes, self._values / scale, self._rests / scale
        return (extended(knots, *orbit, tails, flat) * scale).reshape(*np.shape(times), len(scale))

    @property
    def _codimension(self) -> int:
        """How many parameters must be solved for to keep it."""
        return 1 if self._is_loop else 1 + self._growing[TARGET] - self._growing[SOURCE]

    @property
    def _acting_kind(self) -> str | None:
        if self.kind == "NCH":  # one curve ends here, and the other begins
            return SADDLE_NODE if self.category == HOMOCLINIC else HOMOCLINIC
        return self.category if self._codimension == 1 and not self._details.degenerate else None

    @property
    def _basis(self) -> Basis:
        return gauss(self._values.shape[1] - 1)

    @cached_property
    def _knots(self) -> FloatArray:
        """The mesh, as times."""
        basis, values = self._basis, self._values / self._scale
        slopes = basis.operator[1:] @ (values[:, 1:] - values[:, :1])
        weights = np.square(slopes).sum(axis=2) * basis.weights[1:] / np.diff(self._mesh)[:, None]
        phases = node_phases(self._mesh, basis.nodes[1:])
        centre = (weights * phases).sum() / weights.sum() if weights.any() else 0.5
        return (self._mesh - centre) * self._duration

    def _equilibrium(self, side: int) -> Equilibrium:
        return Equilibrium(
            model=self.model,
            _values=self._rests[side],
            _constants=self._constants,
            _scale=np.maximum(self._scale, np.abs(self._rests[side])),
            _settings=self._settings,
        )

    def _tail(self, side: int) -> Tail:
        if self._details.degenerate:
            return NO_TAIL
        tip, rest = self.states_at(self._knots[-side]), self._rests[side]
        native, scale, growing = self.model.native, self._scale, self._growing[side]
        return tail_of(native, self._constants, scale, rest / scale, tip / scale, growing, side)

    @property
    def _winding(self) -> FloatArray:
        return (self._rests[TARGET] - self._rests[SOURCE]) * self._is_loop

    def _comparable(self, other: Point) -> Point:
        return self.source if self._details.degenerate else self

    def _path(self) -> Trajectory:
        return self.sample(max(400, 8 * self.intervals))

    def _outline(self) -> FloatArray:
        return np.array(self._extremes[::-1])

    def _norm(self) -> float:
        squares = np.square(self._values).sum(axis=-1)
        return math.sqrt(np.diff(self._mesh) @ squares @ self._basis.weights)

    def _solves_model(self, within: float) -> bool:
        rates = self._field.values(self._values, self._constants)
        gains = (self._basis.weights @ rates) * np.diff(self._knots)[:, None]
        misfit = np.abs(np.diff(self._values[:, 0], axis=0) - gains[:-1])
        return bool((misfit <= within * self._scale).all())

    def _unknown_count(self) -> int:
        return self._values.size + 1 + len(self._scale) * (3 - self._is_loop)

    def _samples(self) -> FloatArray:
        return self._values.reshape(-1, len(self._scale))

    def _sizes(self) -> FloatArray:
        """A state that stands still keeps the scale that the finder gave it."""
        ranges = np.ptp(self._samples(), axis=0)
        return np.where(ranges > UNSEEN * self._scale, ranges, self._scale)

    def _quantities(self) -> dict[str, float]:
        return {}

    def _shown(self) -> dict[str, float]:
        """The extremes of the first state."""
        name, ends = self.model.states[0], self._outline()[::-1, 0]
        low, high = np.where(np.abs(ends) > NEGLIGIBLE * self._scale[0], ends, 0.0).tolist()
        return {f"min({name})": low, f"max({name})": high}

    def _columns(self) -> dict[str, float]:
        columns: dict[str, float] = {}
        for name, low, high in zip(self.model.states, *self._extremes, strict=True):
            columns |= {f"min({name})": float(low), f"max({name})": float(high)}
        return columns | {"error": self.error}

    @cached_property
    def _extremes(self) -> tuple[FloatArray, FloatArray]:
        """Each state's least and greatest value, found between the stored ones by zooming in."""
        n, path = len(self._scale), self.sample(12 * self.intervals + 1)
        signs, states, rows = np.repeat([-1.0, 1.0], n), np.tile(np.arange(n), 2), np.arange(2 * n)
        times = np.tile(path.t, (2 * n, 1))
        heights = signs[:, None] * self.states_at(path.t).T[states]
        for _ in range(4):
            best = heights.argmax(axis=1)
            low = times[rows, np.maximum(best - 1, 0)]
            high = times[rows, np.minimum(best + 1, times.shape[1] - 1)]
            times = np.linspace(low, high, 21).T
            heights = signs[:, None] * self.states_at(times)[rows, :, states]
        lowest, highest = (signs * heights.max(axis=1)).reshape(2, n)
        return np.minimum(lowest, self._rests.min(0)), np.maximum(highest, self._rests.max(0))

    def _judge_stability(self) -> bool | None:
        return None

    def _same_solution(self, other: Self) -> bool:
        """Time zero depends on the scales, so the other's is taken with this one's."""
        times, other = self._knots, other._with(_scale=self._scale)
        gaps = self._difference(self.states_at(times), other.states_at(times))
        return bool((np.abs(gaps) <= 10 * SAME_POINT * self._scale).all())
