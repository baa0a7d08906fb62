"""The defining system of a branch of equilibria.

The unknowns are the scaled states, the free parameters, and any that a subclass adds.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import (
    BRANCHING,
    REAL,
    Event,
    Family,
    Hit,
    Node,
    Signal,
    Wall,
    folded,
    scalar_signal,
    unit_tangent,
)
from contswarm.systems.collisions import COLLISION, collision_event, watch_collisions
from contswarm.systems.copying import copied
from contswarm.systems.eigenvalues import eigenvalues_and_noise
from contswarm.systems.equilibrium_point import Equilibrium
from contswarm.systems.free import FreeParameters, limit_walls
from contswarm.systems.labels import at_branch_point, multiplicity, real_crossing
from contswarm.systems.scaling import UNSEEN, above_rounding, power_of_two

# However flat a state is at present, its scale keeps this fraction of its largest so far.
_MEMORY = 1e-6
# The eigenvalue and the tangent place a fold within this of each other along the curve.
_AT_FOLD = 1e-6
# So near a fold, a frequency below this fraction of the Jacobian's size may be zero.
_SLOW = 3e-3
# The rounding in the parameter's share of the tangent.
_TURNING_NOISE = 1e-9


class DenseSolver:
    """A small matrix, inverted once its rows have been brought to one size."""

    def __init__(self, matrix: FloatArray) -> None:
        self.matrix = matrix
        sizes = np.abs(matrix).max(axis=1)
        sizes[sizes == 0] = 1.0
        self._balanced = matrix / sizes[:, None]
        self._sizes = sizes
        try:
            self._inverse = np.linalg.inv(self._balanced) / sizes
        except np.linalg.LinAlgError:
            self._inverse = np.full(matrix.shape, np.nan)

    @property
    def sign(self) -> float:
        return float(np.linalg.slogdet(self._balanced)[0])

    def solve(self, right_side: FloatArray) -> FloatArray:
        return self._inverse.dot(right_side)


class EquilibriumSystem:
    """f(x, p) = 0. Watches the eigenvalues, for folds, branch points and Hopf points."""

    step_fraction = 0.2
    extra_unknowns = 0
    has_cusps = False

    def __init__(self, family: Family, point: Equilibrium) -> None:
        self.family, self.model, self.native = family, point.model, point.model.native
        self.n = len(point._values)
        self.free = FreeParameters(family, point, self.n)
        self.scale = self._peak = power_of_two(point._scale)
        self.weights = np.ones(self.free.place.stop + self.extra_unknowns)
        self.weights[: self.n] = min(1.0, 3 / self.n)
        self._constants = point._constants

    def unscaled(self, z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The states and the constants."""
        constants = self._constants.copy()
        constants[self.free.indices] = z[self.free.place] * self.free.sizes
        return z[: self.n] * self.scale, constants

    def scaled(self, derivative: FloatArray) -> FloatArray:
        """A Jacobian of the model, or its derivative, in terms of the scaled unknowns."""
        by_parameters = derivative[:, self.n + self.free.indices] * self.free.sizes
        return (
            np.hstack([derivative[:, : self.n] * self.scale, by_parameters]) / self.scale[:, None]
        )

    def residual(self, z: FloatArray) -> FloatArray:
        residual = np.zeros(len(z))
        residual[: self.n] = self.native.values(*self.unscaled(z)) / self.scale
        return residual

    def linearize(self, z: FloatArray, row: FloatArray | None) -> DenseSolver:
        matrix = self._matrix(z)
        if row is not None:
            matrix[-1] = row
        return DenseSolver(matrix)

    def anchored(self, z: FloatArray) -> Self:
        return self

    def node(
        self, z: FloatArray, heading: FloatArray, *, watch: bool = True, exact: bool = False
    ) -> Node:
        system = self.anchored(z)
        solver = system.linearize(z, self.weights * heading)
        jacobian = solver.matrix[: self.n, : self.n]
        if not np.isfinite(solver.matrix).all():
            raise StepFailure(Rejection.NOT_FINITE)
        node = Node(system, z, heading if exact else unit_tangent(self, solver), {}, solver)
        node.findings = jacobian
        if watch:
            system._watch(node, jacobian)
        return node

    def adapted(self, node: Node) -> tuple[Self, Callable[[FloatArray], FloatArray]] | None:
        sizes, scale = self.free.better_sizes(node.z), self._better_scale(node)
        if sizes is None and scale is None:
            return None
        other = copied(self)
        other.free = self.free.moved(self.n, sizes)
        other.scale = self.scale if scale is None else scale
        other._peak = np.maximum(self._peak, other.scale)
        factors = self.units() / other.units()
        return other, lambda vector: vector * factors

    def walls(self, node: Node) -> list[Wall]:
        walls = list(self.free.walls)
        for name in self.family.limits:
            if name in self.model.states:
                index = self.model.states.index(name)
                walls += limit_walls(self.family, name, index, self.scale[index])
        return walls

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        return StopReason.UNBOUNDED if self.free.runs_away(node.z, trail) else None

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        events = [Event(hit, "BP") for hit in hits if hit.name == BRANCHING]
        turns = [hit for hit in hits if hit.name == "turning" and not at_branch_point(hit, hits)]
        events += [Event(hit, "LP") for hit in turns]
        events += [collision_event(h, "eigenvalues", "HB") for h in hits if h.name == COLLISION]
        for hit in (hit for hit in hits if hit.name == "eigenvalues"):
            folds = any(abs(hit.position - turn.position) < _AT_FOLD for turn in turns)
            # Beside a Bogdanov-Takens point, rounding can turn a fold's eigenvalue into a pair.
            slowest = _SLOW * np.abs(hit.node.findings).max() if folds else REAL * _rate(hit.node)
            frequencies = hit.values.imag[hit.values.imag > slowest]
            real = len(hit.values) - len(frequencies)
            if real and not folds and not at_branch_point(hit, hits):
                events.append(real_crossing(hit, real, self.n))
            if len(frequencies):
                details = {"frequency": float(frequencies[0])}
                events.append(Event(hit, "HB", details | multiplicity(len(frequencies) // 2)))
        return events

    def point(self, node: Node, event: Event | None = None) -> Equilibrium:
        values, constants = self.unscaled(node.z)
        return Equilibrium(
            model=self.model,
            kind=event.kind if event else None,
            _constants=constants,
            _scale=self.scale,
            _settings=self.family.settings,
            _family=self.family,
            _details={**self._details(node.z), **(event.details if event else {})},
            _stable=None if event else node.stable,
            _heading=node.tangent * self.units() if event and event.kind == "BP" else None,
            _values=values,
        )

    def vector(self, point: Point) -> FloatArray:
        assert isinstance(point, Equilibrium)
        extra = self._extra(point)
        return np.r_[point._values, point._constants[self.free.indices], extra] / self.units()

    def heading(self, point: Point) -> FloatArray:
        """The scaled direction of the branch that a branch point was found on."""
        assert point._heading is not None
        return point._heading / self.units()

    def _matrix(self, z: FloatArray) -> FloatArray:
        matrix = np.zeros((len(z), len(z)))
        jacobian = self.native.jacobian(*self.unscaled(z))
        matrix[: self.n, : self.free.place.stop] = self.scaled(jacobian)
        return matrix

    def _watch(self, node: Node, jacobian: FloatArray) -> None:
        eigenvalues, noise = eigenvalues_and_noise(jacobian)
        node.signals["eigenvalues"] = Signal(folded(eigenvalues), noise, modes=True)
        watch_collisions(node, node.signals["eigenvalues"])
        # Without damping, a fold's eigenvalues leave the axis and do not cross it.
        node.signals["turning"] = scalar_signal(node.tangent[self.n], _TURNING_NOISE)
        node.stable, node.branches = bool(eigenvalues.real.max() <= noise), True

    def _better_scale(self, node: Node) -> FloatArray | None:
        """A state is measured against its value or, near zero, against how much it varies."""
        speed = math.hypot(*node.tangent[self.free.place])
        variation = np.minimum(np.abs(node.tangent[: self.n]) / (speed or 1e-300), 1.0)
        wanted = np.maximum(np.abs(node.z[: self.n]), variation)
        wanted[wanted < UNSEEN] = 1.0
        wanted[list(self.native.angle_indices)] = 1.0
        if wanted.min() > 0.25 and wanted.max() < 1.5:
            return None
        sizes = np.maximum(np.maximum(wanted, 0.4), _MEMORY * self._peak / self.scale)
        coupling = np.abs(node.findings)
        sizes = above_rounding(sizes, coupling, np.full(self.n, coupling.max() or 1.0))
        scale = self.scale * power_of_two(sizes)
        return None if np.array_equal(scale, self.scale) else scale

    def units(self) -> FloatArray:
        """What each unknown is divided by."""
        return np.r_[self.scale, self.free.sizes, np.ones(self.extra_unknowns)]

    def _extra(self, point: Equilibrium) -> list[float]:
        return []

    def _details(self, z: FloatArray) -> Mapping[str, Any]:
        return {}


def _rate(node: Node) -> float:
    """A rate against which a frequency counts as zero: the slowest that is not critical."""
    signal = node.signals["eigenvalues"]
    sizes = np.abs(signal.values)
    others = sizes[sizes > 1e3 * signal.noise]
    return float(others.min()) if len(others) else 1.0
