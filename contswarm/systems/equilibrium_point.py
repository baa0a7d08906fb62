"""`Equilibrium`: a state at rest."""

import dataclasses
from functools import cached_property
from typing import Self

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.point import NEGLIGIBLE, SAME_POINT, Point
from contswarm.systems.eigenvalues import eigenvalues_and_noise
from contswarm.systems.labels import critical_margin
from contswarm.systems.normal_form import cubic_coefficient


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equilibrium(Point):
    """An equilibrium, with its eigenvalues."""

    _values: FloatArray

    @property
    def state(self) -> dict[str, float]:
        """Every state's value."""
        return dict(zip(self.model.states, self._values.tolist(), strict=True))

    @cached_property
    def eigenvalues(self) -> ComplexArray:
        """Largest real part first."""
        values = self._spectrum[0]
        values = values[np.lexsort((-values.imag, -values.real))]
        values.flags.writeable = False
        return values

    @cached_property
    def lyapunov_coefficient(self) -> float | None:
        """The first Lyapunov coefficient at a Hopf point: negative if it is supercritical.

        It is Re(c1) / frequency, for an eigenvector of unit Euclidean length.
        """
        if not self.frequency:
            return None
        native, scale = self.model.native, self._scale
        with np.errstate(all="ignore"):  # NaN says that the model has no third derivative here
            cubic, _ = cubic_coefficient(
                native, self._values, self._constants, scale, self.frequency
            )
        return cubic.real / self.frequency

    def _jacobian(self) -> FloatArray:
        return self.model.native.jacobian(self._values, self._constants)[:, : len(self._values)]

    def _scaled_jacobian(self) -> FloatArray:
        return self._jacobian() * self._scale / self._scale[:, None]

    @cached_property
    def _spectrum(self) -> tuple[ComplexArray, float]:
        jacobian = self._scaled_jacobian()
        if not np.isfinite(jacobian).all():
            return np.full(len(jacobian), complex("nan")), 0.0
        return eigenvalues_and_noise(jacobian)

    def _samples(self) -> FloatArray:
        return self._values[None]

    def _sizes(self) -> FloatArray:
        return np.abs(self._values)

    def _quantities(self) -> dict[str, float]:
        return self.state

    def _shown(self) -> dict[str, float]:
        values = np.where(np.abs(self._values) > NEGLIGIBLE * self._scale, self._values, 0.0)
        return dict(zip(self.model.states, values, strict=True))

    def _columns(self) -> dict[str, float]:
        return self.state

    def _judge_stability(self) -> bool | None:
        values, noise = self._spectrum
        if np.isnan(values).any():
            return None
        return bool(values.real.max() <= max(noise, critical_margin(self, values)))

    def _same_solution(self, other: Self) -> bool:
        gap = np.abs(self._difference(self._values, other._values))
        return bool((gap <= SAME_POINT * np.maximum(self._scale, other._scale)).all())
