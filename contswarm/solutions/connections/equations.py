"""The discretised equations of a connecting orbit, on a finite interval (Beyn 1990).

unknowns    orbit     | log duration | end | source | target | free parameters
equations   intervals | duration | source, target at rest | leaves, arrives | fold | phase | last

A loop's target is its source, and only a loop to a saddle-node has the row for the fold.
"""

import math
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.kinds import SADDLE_NODE
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.collocation import Collocation
from contswarm.discretization.conditions import Derivatives, Ends, Phase, Unknown
from contswarm.numerics.copying import Copyable
from contswarm.numerics.kernel import kernel
from contswarm.numerics.two_point import node_times
from contswarm.solutions.connections.end_rows import End, end_rows, equilibria, scaled_jacobians
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.connections.splitting import SOURCE, TARGET, Splitting, split
from contswarm.solutions.connections.tails import NO_TAIL, Tail, extended

END, RESTS = "end", "rests"


class Projections(Ends, Copyable):
    """The orbit starts in the source's unstable space, and ends in the target's stable one.

    The spaces move with the unknowns. Only the rows that measure a miss are those of the anchor.
    """

    keeps_slopes = False
    splittings: list[Splitting]
    sides: tuple[tuple[Any, ...], ...]  # as kernels take them

    def __init__(self, point: Connection) -> None:
        n, (leaving, refused) = len(point._scale), point._growing
        self.growing, self.is_loop = point._growing, point._is_loop
        self.has_fold, self._winding = point.category == SADDLE_NODE, point._winding
        self.twist, self._arrival = np.zeros((n, n)), -np.eye(n)
        rests = n if self.is_loop else 2 * n
        self.unknowns = Unknown(END, np.ones(n), 0.0), Unknown(RESTS, np.ones(rests), 0.0)
        middle = 1 + rests + n - leaving
        self._miss_rows = 1 + rests, middle
        self._are_alike = self.is_loop and not self.has_fold
        self.row_count = middle + refused + self.has_fold

    def end(self, problem: Any, z: FloatArray) -> FloatArray:
        return z[problem.places[END]]

    def laid_out(self, problem: Any) -> tuple[End, End]:
        """On the mesh of `problem`, and with its scales."""
        n, tip, rest = problem.n, problem.places[END].start, problem.places[RESTS].start
        further, sign = 0 if self.is_loop else n, float(self.has_fold)
        leaving, arriving = zip(self.growing, (1, 1 + further), self._miss_rows, strict=True)
        return (
            End(0, rest, np.zeros(n), *leaving, sign),
            End(tip, rest + further, self._winding / problem.scale, *arriving, -sign),
        )

    def anchored(self, problem: Any, z: FloatArray) -> "Projections":
        matrices = problem.jacobians(z, z[problem.places[RESTS]].reshape(-1, problem.n))
        other, first = self.__copy__(), split(matrices[0], self.growing[SOURCE])
        last = first if self._are_alike else split(matrices[-1], self.growing[TARGET])
        other.splittings, (source, target) = [first, last], problem.end_layout
        other.sides = (
            (*source, first.matrix, first.normals[SOURCE], first.shift, first.gap),
            (*target, last.matrix, last.normals[TARGET], last.shift, last.gap),
        )
        return other

    def add_values(self, problem: Any, z: FloatArray, values: FloatArray) -> None:
        values[0] = z.item(problem.size) - problem.log_duration
        end_rows(problem.end_model, self.sides, self._are_alike, z, False, values.reshape(-1, 1))

    def add_slopes(self, problem: Any, z: FloatArray, rows: FloatArray, whole: Derivatives) -> None:
        n, last = problem.n, problem.size - problem.shape[1] * problem.n
        rows[0, problem.size] = 1.0
        whole.columns[1 : 1 + n, last : last + n] = self._arrival
        end_rows(problem.end_model, self.sides, self._are_alike, z, True, rows)


class ConnectionEquations(Collocation):
    """`knots` are the times of the mesh points. They stand still until the mesh is replaced."""

    ends: Projections

    def __init__(self, recipe: Recipe, point: Connection) -> None:
        self.model = point.model
        super().__init__(recipe, point, point._mesh, Projections(point), [Phase(False)])
        native, active = self.native, self.active.tolist()
        second = native.second_address_for(active) if active else native.second_address
        self._addresses = native.values_address, native.jacobian_address_for(active), second
        self._set_times(point._knots, point._duration)

    def on_knots(
        self, knots: FloatArray, scale: FloatArray, sizes: FloatArray | None
    ) -> "ConnectionEquations":
        """Between other times, and with other scales. Anchor it before use."""
        duration = float(knots[-1] - knots[0])
        other = self.changed((knots - knots[0]) / duration, scale, sizes)
        other._set_times(knots, duration)
        return other

    def anchored(self, z: FloatArray) -> "ConnectionEquations":
        other = super().anchored(z)
        assert isinstance(other.conditions[0], Projections)
        other.ends = other.conditions[0]
        return other

    def rests(self, z: FloatArray, is_change: bool = False) -> FloatArray:
        """The scaled source and target (2, n) of a solution, or of a change of one."""
        return equilibria(self.end_layout, z, is_change)

    def jacobians(self, z: FloatArray, states: FloatArray) -> FloatArray:
        """The scaled Jacobians (count, n, n) at scaled `states`, with the parameters of `z`."""
        matrices = scaled_jacobians(self._addresses[1], self.constants(z), self.scale, states)
        self.native.raise_pending()
        return matrices

    def _set_times(self, knots: FloatArray, duration: float) -> None:
        self.knots, self.log_duration = knots, math.log(duration)
        self._times = node_times(knots, self.basis.nodes)
        units = np.concatenate([self.scale, self.active_sizes])
        self.end_model = self._addresses, self._constants, self.active, units
        self.end_layout = self.ends.laid_out(self)
        # Long tails would drown the orbit in an average over time, so every interval counts alike.
        count, _, n = self.shape
        self.orbit(self.weights)[:] = self.basis.weights[:, None] * (min(1.0, 3 / n) / count)

    def units(self) -> FloatArray:
        units = super().units()
        units[self.size + 1 : self.free.place.start].reshape(-1, self.n)[:] = self.scale
        return units

    def vector(self, point: Connection) -> FloatArray:
        """The unknowns of a connection, with its time zero at that of this mesh."""
        if point._mesh is self.mesh:  # rounding must not put an end of its interval in its tail
            orbit = self.knots, self.basis.nodes, point._values, point._rests
            states = extended(*orbit, (NO_TAIL, NO_TAIL), self._times)
        else:
            states = point.states_at(self._times)
        free = point._constants[self.active] / self.free.sizes
        return _joined(states, point._rests, 1 / self.scale, self.log_duration, free, self.total)

    def moved(
        self,
        old: "ConnectionEquations",
        tails: tuple[Tail, Tail],
        vector: FloatArray,
        is_change: bool,
    ) -> FloatArray:
        """One of `old`'s solutions, or a change of one, with `tails` where this is longer."""
        rests, free = old.rests(vector, is_change), vector[old.free.place]
        if self.free.sizes is not old.free.sizes:
            free = free * (old.free.sizes / self.free.sizes)
        states = extended(old.knots, self.basis.nodes, old.orbit(vector), rests, tails, self._times)
        log_duration = 0.0 if is_change else self.log_duration
        return _joined(states, rests, old.scale / self.scale, log_duration, free, self.total)


@kernel
def _joined(
    states: FloatArray,
    rests: FloatArray,
    factors: FloatArray,
    log_duration: float,
    free: FloatArray,
    total: int,
) -> FloatArray:
    """The `total` unknowns. The `states`, whose last is the end, and `rests` gain the `factors`."""
    z, n = np.empty(total), len(factors)
    size = (len(states) - 1) * n
    for p in range(len(states)):
        for a in range(n):
            z[p * n + a + (p * n == size)] = states[p, a] * factors[a]
    z[size] = log_duration
    for c in range(total - len(free) - (size + 1 + n)):
        z[size + 1 + n + c] = rests[c // n, c % n] * factors[c % n]
    for c in range(len(free)):
        z[total - len(free) + c] = free[c]
    return z
