"""`FixedPoint`: a state to which a map returns."""

import dataclasses
import math
from functools import cached_property
from typing import Self

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.normal_form import NormalForm
from contswarm.continuation.point import Point, point_class
from contswarm.discretization.algebraic_point import AlgebraicPoint
from contswarm.models.trajectory import Trajectory
from contswarm.numerics.matching import partners
from contswarm.numerics.periodic_schur import product_log_eigenvalues
from contswarm.numerics.sensitivity import largest_change, shaken
from contswarm.solutions.maps.field import OrbitField
from contswarm.solutions.normal_forms.estimate import Estimator
from contswarm.solutions.normal_forms.operators import IterateOperator
from contswarm.spectra.multipliers import SOLVED, Multipliers, exponentials

# The orbit is solved as one dense system, of at most this many unknowns.
MOST_UNKNOWNS = 2048
# The logarithm that stands for a multiplier of zero. Its exponential is exactly that.
_LOG_OF_ZERO = -800.0


def multipliers_of(factors: FloatArray) -> Multipliers:
    """The multipliers of an orbit with the scaled Jacobians `factors` (period, n, n)."""
    if not np.isfinite(factors).all():
        return Multipliers(np.full(factors.shape[1], complex("nan")), math.inf)
    logs, moved = _logarithms(factors.copy()), _logarithms(shaken(factors, SOLVED, 1))
    error = max(SOLVED, largest_change(logs, moved, partners(logs, moved), False))
    return Multipliers(logs, error, error / SOLVED)


def _logarithms(factors: FloatArray) -> ComplexArray:
    logs = product_log_eigenvalues(factors)
    logs[logs.real < _LOG_OF_ZERO] = _LOG_OF_ZERO
    return logs


@point_class
class FixedPoint(AlgebraicPoint):
    """A fixed point of a map, or of its `period`-th iterate. `state` is the first of its orbit."""

    _noun, _plural = "a fixed point", "fixed points"
    _kinds_with_forms = ("LP", "BP", "PD", "TR", "CP")

    @property
    def period(self) -> int:
        """After how many iterations the state returns."""
        return len(self._values) // len(self.model.states)

    @property
    def orbit(self) -> Trajectory:
        """The `period` states that it visits, by name."""
        return self._path()

    @property
    def multipliers(self) -> ComplexArray:
        """The eigenvalues of the Jacobian of the `period`-th iterate, largest first."""
        return exponentials(self._multipliers.sorted_logs)

    @property
    def _field(self) -> OrbitField:
        return OrbitField(self.model.native, self.period)

    @property
    def _period(self) -> float:
        return self.period

    @cached_property
    def _multipliers(self) -> Multipliers:
        return multipliers_of(self._field.factors(self._scaled_jacobian()))

    def _judge_stability(self) -> bool | None:
        multipliers = self._multipliers
        return multipliers.verdict(max(multipliers.noise, self._critical_margin(multipliers.logs)))

    def _normal_form(self, kind: str, is_quick: bool) -> NormalForm:
        scale = self._scale.reshape(self.period, -1).max(axis=0)
        operator = IterateOperator(self.model.native, self._outline(), self._constants, scale)
        return Estimator(self, lambda: [operator], is_quick).of_multipliers(kind)

    def _shown(self) -> dict[str, float]:
        return {"period": self.period} | super()._shown()

    def _columns(self) -> dict[str, float]:
        return {"period": self.period} | super()._columns()

    def _twice(self) -> Self:
        """Two periods as one."""
        values, scale = np.tile(self._values, 2), np.tile(self._scale, 2)
        return dataclasses.replace(self, _values=values, _scale=scale)

    def _shifted(self, count: int) -> Self:
        """The same orbit, from `count` iterations later."""
        values, scale = np.roll([self._values, self._scale], -count * len(self.model.states), 1)
        return dataclasses.replace(self, _values=values, _scale=scale)

    def _returns_after(self, count: int, within: float) -> bool:
        """Whether the orbit repeats after `count` iterations, `within` a fraction of its scale."""
        later = self._shifted(count)
        gaps = np.abs(self._difference(later._values, self._values))
        return bool((gaps <= within * np.maximum(self._scale, later._scale)).all())

    def _comparable(self, other: Point) -> Point:
        return self._twice() if other._period == 2 * self.period else self

    def _same_solution(self, other: Self) -> bool:
        """Whether the orbits are one, wherever each begins."""
        shifts = map(other._shifted, range(other.period))
        return self.period == other.period and any(map(super()._same_solution, shifts))
