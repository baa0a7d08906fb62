"""`AlgebraicPoint`: a solution that is finitely many numbers, at which a function vanishes."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.point import NEGLIGIBLE, SAME_POINT, Point, point_class
from contswarm.models.probes import sparse_form
from contswarm.models.trajectory import Trajectory
from contswarm.spectra.dense import Eigenvalues, eigenvalues_of

if TYPE_CHECKING:
    from contswarm.models.sparse import SparseField


@point_class
class AlgebraicPoint(Point):
    """A zero of its `_field`. `_values` holds one state, or several end to end."""

    _values: FloatArray

    @property
    def state(self) -> dict[str, float]:
        """Every state's value."""
        return dict(zip(self.model.states, self._values.tolist(), strict=False))

    @property
    def _sparse(self) -> "SparseField | None":
        """Its `_field` with sparse derivatives, if the model is large."""
        return sparse_form(self._field)

    def _jacobian(self) -> FloatArray:
        return self._field.jacobian(self._values, self._constants)[:, : len(self._values)]

    def _scaled_jacobian(self) -> FloatArray:
        return self._jacobian() * self._scale / self._scale[:, None]

    @cached_property
    def _eigenvalues(self) -> Eigenvalues:
        jacobian = self._scaled_jacobian()
        if not np.isfinite(jacobian).all():
            return Eigenvalues(np.full(len(jacobian), complex("nan")), math.nan)
        return eigenvalues_of(jacobian)

    def _samples(self) -> FloatArray:
        return self._values[None]

    def _path(self) -> Trajectory:
        states = self._outline()
        return Trajectory(
            np.arange(len(states)), self.model.states, states, None, self.model.is_discrete
        )

    def _outline(self) -> FloatArray:
        return self._values.reshape(-1, len(self.model.states))

    def _norm(self) -> float:
        return math.hypot(*self._values) / math.sqrt(len(self._outline()))

    def _solves_model(self, within: float) -> bool:
        field, n = self._sparse or self._field, len(self._values)
        misfit = np.abs(field.values(self._values, self._constants))
        # At a fold or branch point, a whole row of the Jacobian may vanish.
        nearby = field.values(self._values + self._scale / 100, self._constants)
        slopes = field.jacobian(self._values, self._constants)[:, :n]
        terms = abs(slopes) @ self._scale + np.abs(nearby)
        return not ((misfit > within * terms) | np.isnan(misfit)).any()

    def _unknown_count(self) -> int:
        return len(self._values)

    def _sizes(self) -> FloatArray:
        return np.abs(self._values)

    def _quantities(self) -> dict[str, float]:
        return self.state

    def _shown(self) -> dict[str, float]:
        values = np.where(np.abs(self._values) > NEGLIGIBLE * self._scale, self._values, 0.0)
        return dict(zip(self.model.states, values, strict=False))

    def _columns(self) -> dict[str, float]:
        return self.state

    def _same_solution(self, other: Self) -> bool:
        gap = np.abs(self._difference(self._values, other._values))
        return bool((gap <= SAME_POINT * np.maximum(self._scale, other._scale)).all())
