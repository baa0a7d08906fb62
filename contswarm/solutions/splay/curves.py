"""Two-parameter curves of splay states.

At a bifurcation some square part L of the Jacobian, shifted by the mode's exponent, is singular.
With borders b and c near its left and right null vectors, the solution g of

    | L   b | | v |   | 0 |
    | c'  0 | | g | = | 1 |

vanishes exactly there. Its gradient is -psi' (dL/dz) v, where psi solves the transposed problem.
Second derivatives are symmetric, so that is -psi' times the whole Jacobian's change along v.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.continuation.details import Details
from contswarm.continuation.kinds import LABELS
from contswarm.continuation.outcome import StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Event, Hit, Node, Wall
from contswarm.continuation.recipe import Recipe
from contswarm.solutions.cycles.events import with_collective_mode
from contswarm.solutions.cycles.strength import is_lost_in_noise, strength_on_curve
from contswarm.solutions.splay.equations import Factorization, SplayEquations
from contswarm.solutions.splay.point import SplayState
from contswarm.solutions.splay.spectrum import group_multipliers
from contswarm.solutions.splay.system import SplaySystem
from contswarm.spectra.second_modes import critical_angle, second_mode_events, watch_second_modes

# Central differences of the exact Jacobian over this step keep ten digits.
_DIFFERENCE = 1e-5
# L is factorised at this distance from the imaginary axis, and g is carried back from there. That
# keeps rounding from mixing two modes that cross together.
_ASIDE = 1e-8
# Two modes cross together if two inverse iterations magnify both to within this factor.
_TOGETHER = 1e-3
# The change of the second parameter that tells such modes apart.
_NUDGE = 1e-4
# A collective mode that turns by less than this in a period is about to become real.
_NEARLY_REAL = 1e-3


class NullVectors(NamedTuple):
    """The bordered problem's solution at `z`."""

    z: FloatArray
    g: complex
    right: np.ndarray
    left: np.ndarray


class _SplayCurve(SplaySystem):
    """A test that is named after a kind finds that kind."""

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        named = [Event(hit, hit.name) for hit in hits if hit.name in LABELS]
        return named + second_mode_events(hits, self.recipe.kind)

    def _watch(self, node: Node) -> None:
        return


class SplayPeriodCurve(_SplayCurve):
    """The first group's period is fixed."""

    def __init__(self, recipe: Recipe, state: SplayState) -> None:
        super().__init__(recipe, state)
        self._logarithm = math.log(state._periods[0])

    def residual(self, z: FloatArray) -> FloatArray:
        residual = super().residual(z)
        residual[-2] = z[self.equations.size] - self._logarithm
        return residual

    def _jacobian(self, z: FloatArray) -> FloatArray:
        matrix = super()._jacobian(z)
        matrix[-2, self.equations.size] = 1.0
        return matrix


class _ModeCurve(_SplayCurve):
    """g = 0, in one real equation, or in two if the mode oscillates."""

    moves_all = True  # False if the mode is that of one agent, and leaves the pair forces' sources
    _last: NullVectors | None
    _borders: tuple[np.ndarray, np.ndarray] | None

    def __init__(self, recipe: Recipe, state: SplayState) -> None:
        super().__init__(recipe, state)
        self._null_vectors(self.vector(state))

    def anchored(self, z: FloatArray) -> Self:
        """The first borders are found at a solution, where no other mode is as near the axis."""
        other = super().anchored(z)
        last = self._last or other._null_vectors(z)
        other._borders, other._last = _as_borders(last.left, last.right), None
        return other

    def residual(self, z: FloatArray) -> FloatArray:
        residual, g = super().residual(z), self._null_vectors(z).g
        residual[self.equations.core : -1] = (g.real, g.imag)[: 1 + self.own_count]
        return residual

    def _jacobian(self, z: FloatArray) -> FloatArray:
        matrix, gradient = super()._jacobian(z), self._gradient(z)
        matrix[self.equations.core : -1] = (gradient.real, gradient.imag)[: 1 + self.own_count]
        return matrix

    def _use(self, equations: SplayEquations) -> None:
        super()._use(equations)
        self._last = self._borders = None

    def _part(self, equations: SplayEquations) -> IntArray:
        """The unknowns that vary with the mode, which are also the rows of their equations."""
        raise NotImplementedError

    def _operator(self, z: FloatArray) -> np.ndarray:
        part = self._part(self.equations)
        return self.equations.jacobian(z, others_move=self.moves_all)[np.ix_(part, part)]

    def _gradient(self, z: FloatArray) -> np.ndarray:
        return self._curvature(self.equations, z, self._null_vectors(z))

    def _first_borders(self, z: FloatArray, operator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        column, row = np.random.default_rng(0).standard_normal((2, len(operator)))
        return _as_borders(*_bordered(operator, column, row)[:0:-1])

    def _null_vectors(self, z: FloatArray) -> NullVectors:
        if self._last is None or self._last.z is not z:
            operator = self._operator(z)
            self._borders = self._borders or self._first_borders(z, operator)
            self._last = self._found(NullVectors(z, *_bordered(operator, *self._borders)))
        return self._last

    def _found(self, vectors: NullVectors) -> NullVectors:
        return vectors

    def _curvature(self, equations: SplayEquations, z: FloatArray, mode: NullVectors) -> np.ndarray:
        """-psi' times the change of the Jacobian along v."""
        part, gradient = self._part(equations), np.zeros(len(z), mode.right.dtype)
        for factor, direction in ((1, mode.right.real), (1j, mode.right.imag)):
            if size := np.abs(direction).max():
                step = np.zeros(len(z))
                step[part] = _DIFFERENCE / size * direction
                others = None if self.moves_all else z
                change = equations.jacobian(z + step, others) - equations.jacobian(z - step, others)
                gradient = gradient - factor * size / (2 * _DIFFERENCE) * (mode.left @ change[part])
        return gradient


class SplayFoldCurve(_ModeCurve):
    """The branch turns: everything moves with the mode. Watches CP."""

    has_cusps = True
    _course: FloatArray | None = None

    def _part(self, equations: SplayEquations) -> IntArray:
        return np.arange(equations.core)

    def _watch(self, node: Node) -> None:
        free = self.equations.free
        node.signals["CP"], self._course = free.cusp_signal(node.tangent, self._course)


class GroupSaddleNodeCurve(_ModeCurve):
    """One group has a multiplier at 1, so only its orbit and period move. Watches R1."""

    moves_all = False

    def __init__(self, recipe: Recipe, state: SplayState) -> None:
        self._number, self._index = state.group, (state.group or 1) - 1
        super().__init__(recipe, state)

    def _part(self, equations: SplayEquations) -> IntArray:
        return np.r_[equations.block(self._index), equations.size + self._index]

    def _watch(self, node: Node) -> None:
        if self.settings.stability and self.equations.n > 2:
            found = group_multipliers(self.equations.data(node.z), self._index)
            watch_second_modes(node, critical_angle(self.recipe.kind, 0.0), found)

    def _details(self, node: Node, found: Details) -> Details:
        return found._replace(group=self._number)


class SplayHopfCurve(_ModeCurve):
    """A collective exponent is imaginary. Its own unknown is the angle in the first period."""

    own_count = 1

    def vector(self, point: Point) -> FloatArray:
        z = super().vector(point)
        z[self.equations.core] = (point.frequency or 0.0) * self.equations.duration(z)
        return z

    def walls(self, node: Node) -> list[Wall]:
        angle = self.equations.core
        real = Wall(angle, min(_NEARLY_REAL, node.z[angle]), 1.0, StopReason.CURVE_ENDS)
        return [*super().walls(node), real]

    def verdict(self, node: Node, trail: Sequence[Point], stuck: bool) -> StopReason | None:
        reason = super().verdict(node, trail, stuck)
        return reason or (StopReason.MODE_NEUTRAL if is_lost_in_noise(node) else None)

    def _part(self, equations: SplayEquations) -> IntArray:
        return np.r_[: equations.size, equations.fields]

    def _paces(self, z: FloatArray) -> FloatArray:
        """What multiplies the exponent in each row: its group's period, over the first."""
        equations, whole = self.equations.unfolded(z)
        ratios = equations.durations(whole) / equations.duration(whole)
        return np.append(ratios.repeat(equations.count * equations.n), 0 * equations.field_sizes)

    def _operator(self, z: FloatArray) -> np.ndarray:
        equations, whole = self.equations.unfolded(z)
        part = self._part(equations)
        operator = equations.jacobian(whole)[np.ix_(part, part)].astype(complex)
        operator[np.diag_indices(len(part))] -= (
            _ASIDE + 1j * z[self.equations.core]
        ) * self._paces(z)
        return operator

    def _found(self, vectors: NullVectors) -> NullVectors:
        by_exponent = vectors.left @ (self._paces(vectors.z) * vectors.right)
        return vectors._replace(g=vectors.g - _ASIDE * by_exponent)

    def _gradient(self, z: FloatArray) -> np.ndarray:
        mode, (equations, whole) = self._null_vectors(z), self.equations.unfolded(z)
        gradient = self._curvature(equations, whole, mode)
        by_group = equations.orbits(mode.left * self._paces(z) * mode.right).sum(axis=(1, 2))
        exponent = 1j * whole[equations.core]
        gradient[equations.periods] += exponent * by_group
        gradient[equations.size] -= exponent * by_group.sum()
        gradient[equations.core] = 1j * by_group.sum()
        return self.equations.folded(gradient)

    def _first_borders(self, z: FloatArray, operator: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of two modes that cross together, the one that leads at a lower second parameter."""
        solver, paces = Factorization(operator.copy()), self._paces(z)[:, None]
        loads = paces * np.random.default_rng(0).standard_normal((len(operator), 2))
        (right, sizes, _), (left, _, _) = (
            np.linalg.svd(
                np.nan_to_num(solver.solve(paces * solver.solve(loads, side), side)), False
            )
            for side in (False, True)
        )
        if not sizes[1] > _TOGETHER * sizes[0]:
            return _as_borders(left[:, 0], right[:, 0])
        change = self._operator(z + _NUDGE * np.eye(1, len(z), len(z) - 1)[0]) - operator
        overlap = left.T @ (paces * right)
        moves, mixtures = np.linalg.eig(np.linalg.solve(overlap, left.T @ change @ right))
        chosen = moves.real.argmin()
        dual = np.linalg.inv(overlap @ mixtures)[chosen]
        return _as_borders(left @ dual, right @ mixtures[:, chosen])

    def _details(self, node: Node, found: Details) -> Details:
        angle, period = node.z[self.equations.core], self.equations.duration(node.z)
        return with_collective_mode(found, angle, period)._replace(strength=strength_on_curve(node))


def _as_borders(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return left.conj() / np.linalg.norm(left), right.conj() / np.linalg.norm(right)


def _bordered(
    operator: np.ndarray, column: np.ndarray, row: np.ndarray
) -> tuple[complex, np.ndarray, np.ndarray]:
    """g, v and psi."""
    solver = Factorization(np.block([[operator, column[:, None]], [row, np.zeros(1)]]))
    load = np.eye(1, len(row) + 1, len(row), dtype=operator.dtype)[0]
    right, left = solver.solve(load), solver.solve(load, transposed=True)
    return right[-1], right[:-1], left[:-1]
