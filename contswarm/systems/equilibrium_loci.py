"""Curves of folds and of Hopf points of equilibria, as minimally augmented systems.

Each adds the condition that a matrix M(z) is singular. With borders V and W near its null
vectors, the solution g of

    | M   W | | v |   | 0  |
    | V'  0 | | g | = | e1 |

vanishes exactly then (Govaerts, Numerical Methods for Bifurcations of Dynamical Equilibria).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure, StopReason
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import (
    REAL,
    Event,
    Family,
    Hit,
    Node,
    Signal,
    Wall,
    folded,
    scalar_signal,
)
from contswarm.systems.copying import copied
from contswarm.systems.equilibrium import DenseSolver, EquilibriumSystem
from contswarm.systems.equilibrium_point import Equilibrium
from contswarm.systems.free import cusp_signal
from contswarm.systems.normal_form import cubic_coefficient
from contswarm.systems.scaling import balancing

# The critical eigenvalues are deflated only as well as the point is solved.
_REMAINDER_NOISE = 1e-10
# A Hopf curve stops at this squared frequency, relative to its scale, to solve for its end.
_BEFORE_TAKENS = 1e-6
# The frequency's scale keeps this fraction of its first value.
_SLOWEST = 1e-3


class _Locus(EquilibriumSystem):
    nullity: int
    # What a real value, and a complex pair, among the other eigenvalues mean when they cross.
    on_real: str
    on_pair: str

    def __init__(self, family: Family, point: Equilibrium) -> None:
        super().__init__(family, point)
        self.rate = point.frequency or float(np.abs(point._jacobian().diagonal()).max()) or 1.0
        self._balance = self.scale * balancing(
            self._jacobian(self.vector(point)) / self.rate, np.ones(self.n), sweeps=12
        )
        self._choose_borders(self.vector(point))

    def residual(self, z: FloatArray) -> FloatArray:
        residual = super().residual(z)
        residual[self.n : -1] = self._bordered(z, self._jacobian(z))[1]
        return residual

    def anchored(self, z: FloatArray) -> Self:
        other = copied(self)
        other._choose_borders(z)
        return other

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        events = [Event(hit, hit.name) for hit in hits if hit.name in ("CP", "GH")]
        for hit in (hit for hit in hits if hit.name == "others"):
            real = hit.values.imag.max() < REAL * self.rate
            events.append(Event(hit, self.on_real if real else self.on_pair))
        return events

    def _matrix(self, z: FloatArray) -> FloatArray:
        matrix = super()._matrix(z)
        v, _, left = self._bordered(z, matrix[: self.n, : self.n])
        state, constants = self.unscaled(z)
        rows = matrix[self.n : -1]
        for block, part in enumerate(v.reshape(-1, self.n)):
            along = np.r_[part * self.scale, np.zeros(len(constants))]
            change = self.scaled(self.native.second(state, constants, along)) / self.rate
            rows[:, : self.free.place.stop] -= left[:, block * self.n :][:, : self.n] @ change
        if self.extra_unknowns:
            rows[:, -1] = -left[:, self.n :] @ v[: self.n]
        return matrix

    def _watch(self, node: Node, jacobian: FloatArray) -> None:
        if self.n > self.nullity:
            factors = self._balance / self.scale
            rest = np.linalg.svd(self._null[: self.n])[0][:, self.nullity :]
            others = np.linalg.eigvals(rest.T @ (jacobian * factors / factors[:, None]) @ rest)
            noise = _REMAINDER_NOISE * max(self.rate, 1e-2 * np.abs(others).max())
            node.signals["others"] = Signal(folded(others), noise, modes=True)

    def _jacobian(self, z: FloatArray) -> FloatArray:
        return self.scaled(self.native.jacobian(*self.unscaled(z)))[:, : self.n]

    def _choose_borders(self, z: FloatArray) -> None:
        """Singular vectors of M once it is balanced: a velocity at rest has no scale of its own."""
        jacobian = self._jacobian(z) / self.rate
        factors = balancing(jacobian, self._balance / self.scale, sweeps=1)
        matrix = self._singular(z, jacobian * factors / factors[:, None])
        if not np.isfinite(matrix).all():
            raise StepFailure(Rejection.NOT_FINITE)
        self._balance = factors * self.scale
        left, _, right = np.linalg.svd(matrix)
        self._null = self._turned(right[-self.nullity :].T)
        factors = np.tile(factors, self.nullity)[:, None]
        self._left, self._right = left[:, -self.nullity :] * factors, self._null / factors

    def _turned(self, null: FloatArray) -> FloatArray:
        """The basis of the null space whose first vector is v."""
        return null

    def _bordered(
        self, z: FloatArray, jacobian: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """v, g, and the rows that give g's response to a load on M's equations."""
        size = len(self._left)
        matrix = np.zeros((size + self.nullity,) * 2)
        matrix[:size, :size] = self._singular(z, jacobian / self.rate)
        matrix[:size, size:], matrix[size:, :size] = self._left, self._right.T
        inverse = DenseSolver(matrix).solve(np.eye(len(matrix)))
        return inverse[:size, size], inverse[size:, size], inverse[size:, :size]

    def _singular(self, z: FloatArray, jacobian: FloatArray) -> FloatArray:
        """M, from the Jacobian in units of `rate`."""
        return jacobian


class FoldCurve(_Locus):
    """M is the Jacobian. Watches for CP, BT and ZH."""

    nullity, on_real, on_pair = 1, "BT", "ZH"
    has_cusps = True
    _course: FloatArray | None = None

    def _watch(self, node: Node, jacobian: FloatArray) -> None:
        super()._watch(node, jacobian)
        node.signals["CP"], self._course = cusp_signal(self.free, node.tangent, self._course)


class HopfCurve(_Locus):
    """M = [[A, -I], [k I, A]], singular where A has the eigenvalues +-sqrt(-k).

    The last unknown is k, the squared frequency. Unlike the frequency it passes regularly
    through zero at a Bogdanov-Takens point, where the curve is ended: beyond lie neutral
    saddles. Also watches for GH, ZH and HH.
    """

    nullity, on_real, on_pair = 2, "ZH", "HH"
    extra_unknowns = 1

    def __init__(self, family: Family, point: Equilibrium) -> None:
        super().__init__(family, point)
        self._first_rate = self.rate

    def adapted(self, node: Node) -> tuple[Self, Callable[[FloatArray], FloatArray]] | None:
        """k is measured against its value or, near a BT point, against how much it varies."""
        adaptation = super().adapted(node)
        variation = abs(node.tangent[-1]) / (np.abs(node.tangent[:-1]).max() or 1e-300)
        wanted = max(node.z[-1], min(variation, 1.0))
        rate = max(self.rate * math.sqrt(wanted), _SLOWEST * self._first_rate)
        if 0.5 < rate / self.rate < 1.25:
            return adaptation
        other = adaptation[0] if adaptation else copied(self)
        other.rate = rate
        factors = self.units() / other.units()
        return other, lambda vector: vector * factors

    def units(self) -> FloatArray:
        return np.r_[self.scale, self.free.sizes, self.rate**2]

    def walls(self, node: Node) -> list[Wall]:
        end = Wall(len(node.z) - 1, _BEFORE_TAKENS, 1.0, StopReason.CURVE_ENDS, self._takens)
        return [*super().walls(node), end]

    def _takens(self, node: Node, land: Callable[[float], Node]) -> Point:
        if self.rate < 2 * _SLOWEST * self._first_rate:
            # The frequency only fades, toward some degenerate limit.
            raise StepFailure(Rejection.SINGULAR)
        end = land(0.0)
        end.z[-1] = 0.0
        return end.system.point(end, Event(Hit("BT", end, 0.0, np.zeros(2, complex)), "BT"))

    def _watch(self, node: Node, jacobian: FloatArray) -> None:
        super()._watch(node, jacobian)
        frequency = self._details(node.z)["frequency"]
        cubic, size = cubic_coefficient(self.native, *self.unscaled(node.z), self.scale, frequency)
        if math.isfinite(cubic.real):
            node.signals["GH"] = scalar_signal(cubic.real, 1e-9 * size)

    def _singular(self, z: FloatArray, jacobian: FloatArray) -> FloatArray:
        identity = np.eye(self.n)
        return np.block([[jacobian, -identity], [z[-1] * identity, jacobian]])

    def _turned(self, null: FloatArray) -> FloatArray:
        # v must not be an eigenvector, which one vector of the plane becomes as k goes to zero.
        return null @ np.linalg.svd(null[self.n :])[2].T

    def _extra(self, point: Equilibrium) -> list[float]:
        return [(point.frequency or 0.0) ** 2]

    def _details(self, z: FloatArray) -> Mapping[str, Any]:
        return {"frequency": self.rate * math.sqrt(max(z[-1], 0.0))}
