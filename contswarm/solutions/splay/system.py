"""The defining system of a branch of splay states."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.details import NO_DETAILS, Details
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import (
    TURNING,
    Convert,
    Event,
    Hit,
    Node,
    Wall,
    scalar_signal,
    unit_tangent,
)
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.free_parameters import limit_walls
from contswarm.discretization.grid_edges import edge_walls
from contswarm.discretization.scaling import power_of_two
from contswarm.solutions.cycles.ends import collapse_wall
from contswarm.solutions.cycles.strength import leading_rate, with_strengths
from contswarm.solutions.splay.equations import Factorization, SplayEquations
from contswarm.solutions.splay.events import interpret_splay_hits, watch_spectra
from contswarm.solutions.splay.point import SplayState
from contswarm.solutions.splay.spectrum import splay_exponents
from contswarm.spectra.collective import Exponents

FEWEST_AGENTS, MOST_AGENTS = 15, 401
# A dense matrix of this order takes 300 MB, and some seconds to factorise.
MOST_UNKNOWNS = 6000
# The exponents are as wrong as the orbit is, and must be right to a small part of the tolerance.
_MARGIN = 0.05
# A grid grows by the first factor once its error reaches the second fraction of what is allowed.
# It shrinks to the harmonics above the third fraction, if that saves as much as growing costs.
_GROWTH, _DUE, _AMPLE = 1.2, 0.3, 0.01
# An unfolding parameter above this, relative to the orbit's extent, is a drift and not an error.
_DRIFT = 1e-7
# The scaled equations of a true mirror image agree with the orbit's far better than this.
_MIRRORED = 1e-6
# The parameter's share of the tangent is this uncertain.
_FOLD_NOISE = 1e-6
# The equations are singular where a cycle shrinks to a point, so a branch ends at this amplitude.
_SMALLEST_AMPLITUDE = 2e-3


class GridFindings(NamedTuple):
    """What examining a solution tells."""

    z: FloatArray
    series: FloatArray  # the amplitude of each harmonic
    error: float
    reducible: float  # the part of the error that a finer grid would remove quickly
    growth: float | None = None


class SplaySystem:
    """Each group's orbit has its own period, and its own integral phase condition."""

    step_fraction = 1.0
    has_cusps = has_slack = False
    own_count = 0  # of a curve's unknowns

    def __init__(self, recipe: Recipe, state: SplayState) -> None:
        self.recipe, self.settings = recipe, recipe.settings
        self._names = list(state._named_periods())
        self._use(SplayEquations(recipe, state, self.own_count))
        self.equations: SplayEquations = self.equations.anchored(self.vector(state))

    @property
    def parameter_place(self) -> slice:
        return self.equations.free.place

    def units(self) -> FloatArray:
        return self.equations.units()

    def residual(self, z: FloatArray) -> FloatArray:
        return self.equations.residual(z)

    def linearize(self, z: FloatArray, row: FloatArray | None) -> Factorization:
        matrix = self._jacobian(z)
        if row is not None:
            matrix[-1] = row
        return Factorization(matrix)

    def anchored(self, z: FloatArray) -> Self:
        other = copy.copy(self)
        other.equations = self.equations.anchored(z)
        return other

    def node(
        self,
        z: FloatArray,
        heading: FloatArray,
        *,
        signals: bool = True,
        exact: bool = False,
        inside: bool = False,
    ) -> Node:
        node = self.examine(z)
        system: Any = node.system
        node.linearization = solver = system.linearize(z, self.weights * heading)
        node.tangent = heading if exact else unit_tangent(self, solver)
        if signals and node.resolved:
            system._watch(node)
        return node

    def examine(self, z: FloatArray) -> Node:
        """A node with no tangent."""
        equations = self.equations
        series, pairs = equations.series(z), equations.pair_error(z)
        # Two harmonics, since a symmetry may leave out every other one.
        tail = float(series[-2:].sum())
        if not math.isfinite(tail + pairs):
            raise StepFailure(Rejection.NOT_FINITE)
        if equations.population.reflection is not None and not self._is_mirrored(z):
            raise StepFailure(StopReason.MIRROR_LOST)
        reducible = tail if equations.population.is_kinked else max(tail, pairs)
        findings = GridFindings(z, series, max(tail, pairs), reducible)
        resolved = reducible <= _MARGIN * self.settings.tolerance
        return Node(self.anchored(z), z, z, {}, resolved=resolved, findings=findings)

    def adapted(self, node: Node) -> tuple[Self, Convert] | None:
        old = self.equations
        if node.findings is None:
            return None
        count, scale, sizes = self._better_count(node), old.scale, old.free.better_sizes(node.z)
        if (outgrown := np.ptp(old.orbits(node.z), axis=1).max(axis=0) / 2).max() > 1.5:
            scale = scale * power_of_two(np.maximum(outgrown, 1.0))
        if count == old.count and scale is old.scale and sizes is None:
            return None
        other, new = copy.copy(self), old.changed(count, scale, sizes)
        other._use(new)
        return other, lambda vector, at=None: new.adopt(old, vector)

    def walls(self, node: Node) -> list[Wall]:
        equations = self.equations
        walls = self._walls + edge_walls(
            equations.population.model, node, equations.orbits, equations.scale
        )
        for k, orbit in enumerate(equations.orbits(node.z)):
            swing = (orbit - orbit.mean(axis=0)).ravel()
            if not equations.windings[k].any() and swing @ node.tangent[equations.block(k)] < 0:
                normal = np.zeros(equations.total)
                normal[equations.block(k)] = swing / math.sqrt(equations.count * (swing @ swing))
                walls.append(Wall(normal, _SMALLEST_AMPLITUDE, 1.0, StopReason.HOPF))
        return walls

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        if np.abs(node.z[self.equations.unfolding]).max(initial=0.0) > _DRIFT:
            return StopReason.DRIFT
        return StopReason.UNBOUNDED if self.equations.free.runs_away(node.z, trail) else None

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        return with_strengths(interpret_splay_hits(hits, self.equations), self._exponents)

    def point(self, node: Node, event: Event | None = None) -> SplayState:
        equations, findings = self.equations, node.findings
        data = equations.data(node.z)
        branches = event is not None and event.kind == "BP" and not event.details.drift
        return SplayState(
            model=data.population.model,
            kind=event.kind if event else None,
            error=findings.error if findings else self.settings.tolerance,
            _constants=data.constants,
            _scale=data.scale,
            _settings=self.settings,
            _recipe=self.recipe,
            _details=self._details(node, event.details if event else NO_DETAILS),
            _stable=None if event else node.stable,
            _growth=findings.growth if findings and findings.z is node.z else None,
            _heading=node.tangent * self.units() if branches else None,
            _population=data.population,
            _periods=data.periods,
            _orbits=data.orbits,
            _pins=equations.pins,
        )

    def vector(self, point: Point) -> FloatArray:
        assert isinstance(point, SplayState)
        return self.equations.vector(point)

    landmarks = vector

    def are_aligned(self, first: Point, second: Point) -> bool:
        return True

    def heading(self, point: Point) -> FloatArray:
        assert isinstance(point, SplayState) and point._heading is not None
        shape = len(point._orbits), *point._orbits[0].values.shape
        orbits, rest = np.split(point._heading, [math.prod(shape)])
        return np.append(self.equations.resampled(orbits.reshape(shape)), rest) / self.units()

    def _jacobian(self, z: FloatArray) -> FloatArray:
        return self.equations.jacobian(z)

    def _use(self, equations: SplayEquations) -> None:
        self.equations, self.weights = equations, equations.weights
        self._walls = [*equations.free.walls, *_share_walls(equations)]
        for index, name in enumerate(self._names, equations.size):
            for key in {name, "period"} - {*equations.population.model.parameters}:
                low, high = self.recipe.bounds(key)
                if low > 0:
                    self._walls.append(Wall(index, math.log(low), 1.0, StopReason.BOUND))
                if high < math.inf:
                    self._walls.append(Wall(index, math.log(high), -1.0, StopReason.MAX_PERIOD))
        for i, name in enumerate(equations.population.model.mean_fields):
            index = equations.fields.start + i
            self._walls += limit_walls(self.recipe, name, index, equations.field_sizes[i])
        alike: Any = equations  # it has all that a cycle's equations are asked for here
        if equations.pin_count and (wall := collapse_wall(alike)):
            self._walls.append(wall)

    def _better_count(self, node: Node) -> int:
        equations, allowed = self.equations, _MARGIN * self.settings.tolerance
        count, most = equations.count, MOST_UNKNOWNS * equations.count // equations.size
        if node.findings.reducible > _DUE * allowed:
            more = min(int(_GROWTH * count + 2) | 1, MOST_AGENTS, (most - 1) | 1)
            if more <= count and not node.resolved:
                raise StepFailure(StopReason.TOO_SHARP)
            return max(more, count)
        needed = 2 * int(np.flatnonzero(node.findings.series > _AMPLE * allowed).max(initial=0)) + 5
        may_shrink = equations.population.pairs is None and _GROWTH * needed < count
        return max(needed, FEWEST_AGENTS) if may_shrink else count

    def _is_mirrored(self, z: FloatArray) -> bool:
        """Whether the image solves the equations as well as the orbit does, with its averages."""
        equations, n = self.equations, self.equations.n
        assert equations.population.reflection is not None
        unfolded, whole = equations.unfolded(z)
        own, image = unfolded.values(whole)
        rates = image[:, :n] - equations.population.reflection[0] * own[:, :n]
        fields = (image - own)[:, n:].mean(axis=0) / equations.pins.extent
        misfit = np.abs(rates / equations.scale).max() * equations.duration(z)
        return bool(max(misfit, np.abs(fields).max()) < _MIRRORED)

    def _exponents(self, z: FloatArray) -> Exponents | None:
        equations = self.equations
        return splay_exponents(equations.data(z), equations.pin_count, self.settings.harmonics)

    def _watch(self, node: Node) -> None:
        node.branches = True
        if self.settings.stability:
            data = self.equations.data(node.z)
            rates = watch_spectra(node, data, self._exponents(node.z))
            growth = math.nan if node.caveat else leading_rate(rates, data.periods[0], True)
            node.findings = node.findings._replace(growth=growth)
        share = node.tangent[self.parameter_place.start]
        node.signals[TURNING] = scalar_signal(share, _FOLD_NOISE)

    def _details(self, node: Node, found: Details) -> Details:
        """What an event has `found`, with what holds along the whole curve."""
        return found


def _share_walls(equations: SplayEquations) -> list[Wall]:
    """No group's share may be negative, that of the first included."""
    free, shares = equations.free, equations.population.share_indices
    normal, walls = np.zeros(equations.total), []
    for i, index in enumerate(free.indices.tolist()):
        if index in shares:
            normal[free.place.start + i] = free.sizes[i]
            walls.append(Wall(free.place.start + i, 0.0, 1.0, StopReason.BOUND))
    room = 1.0 - float(equations.constants(np.zeros(equations.total))[shares].sum())
    if len(walls) == 1:
        return [*walls, walls[0]._replace(level=room / normal.sum(), side=-1.0)]
    return [*walls, Wall(normal, room, -1.0, StopReason.BOUND)] if walls else []
