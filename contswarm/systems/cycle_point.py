"""`Cycle`: a periodic orbit."""

import dataclasses
import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.point import NEGLIGIBLE, SAME_POINT, Point
from contswarm.continuation.settings import MOST_HARMONICS
from contswarm.errors import ConvergenceError, InputError, warn, whole_number
from contswarm.models.trajectory import Trajectory
from contswarm.numerics.collocation import state_sizes
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.orbit import Orbit
from contswarm.systems import collective
from contswarm.systems.floquet import TRUST, Multipliers, Solution, accurate_multipliers
from contswarm.systems.labels import critical_kind, critical_margin
from contswarm.systems.mean_field import Pins

# The rounding and Newton error in the logarithm of a multiplier.
MULTIPLIER_NOISE = 1e-8
# At a special point, the critical growth rate per period is zero to within the first, as a rule.
# If its margin exceeds the second, the multipliers are worse than their estimate says.
_CRITICAL, _MISPLACED = 1e-6, 6 * TRUST
# A growth rate that is this many times its estimated error, and no rounding, has a certain sign.
_CERTAIN, _ROUNDING = 30.0, 1e-12
_MOST_SAMPLES = 10_000_000


def is_conservative(multipliers: Multipliers) -> bool:
    """Whether there are several multipliers, and their product is 1, as it is without damping."""
    rates = multipliers.logs.real.tolist()
    return len(rates) > 1 and abs(sum(rates)) < 100 * MULTIPLIER_NOISE and max(rates) < 25


def grows(multipliers: Multipliers, has_fields: bool, margin: float = 0.0) -> bool:
    """Whether a multiplier lies outside the unit circle, by more than its noise and `margin`.

    A cycle that is only just born has a real multiplier within the usual noise of 1. That one is
    judged by its own error, unless a symmetry or a lack of damping may be holding it there.
    """
    logs, error, _ = multipliers
    leading = max(logs.tolist(), key=lambda log: log.real, default=0j)
    noise = max(MULTIPLIER_NOISE, error)
    if 0 < leading.real <= noise and not (
        leading.imag or has_fields or is_conservative(multipliers)
    ):
        noise = min(noise, max(_CERTAIN * error, _ROUNDING))
    return leading.real > max(noise, margin)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cycle(Point):
    """A periodic orbit. `error` estimates its largest error, relative to each state's range."""

    period: float
    error: float
    _orbit: Orbit
    _pins: Pins
    _doubtful: bool = False  # if the run found that the multipliers cannot be trusted

    @property
    def state(self) -> dict[str, float]:
        """The states at time zero."""
        return dict(zip(self.model.states, self._orbit.values[0, 0].tolist(), strict=False))

    @property
    def intervals(self) -> int:
        """How many mesh intervals the orbit has."""
        return len(self._orbit.values)

    @property
    def mean_fields(self) -> dict[str, float]:
        """Every mean field's value."""
        return dict(zip(self.model.mean_fields, self.center.tolist(), strict=True))

    @property
    def center(self) -> FloatArray:
        """The mean fields as an array: for a swarm, its centre of mass (x, y, z)."""
        return self._constants[len(self.model.parameters) :].copy()

    @property
    def harmonic(self) -> int | None:
        """At a collective Hopf point, the multiple of the cycle's frequency nearest the mode's."""
        return self._details.get("harmonic")

    @property
    def multipliers_trusted(self) -> bool:
        """False where the multipliers are uncertain by more than 1e-4, as near a homoclinic."""
        is_placed = self._critical_margin <= _MISPLACED
        return not self._doubtful and self._multipliers.trusted and is_placed

    @property
    def log_multipliers(self) -> ComplexArray:
        """The multipliers' logarithms, which do not underflow on a stiff cycle."""
        if not self.multipliers_trusted:
            warn(
                f"The multipliers of {self!r} cannot be trusted: their error may exceed "
                f"{TRUST:g}. A smaller tolerance may help."
            )
        logs = self._multipliers.logs
        return logs[np.lexsort((-logs.imag, -logs.real))]

    @property
    def multipliers(self) -> ComplexArray:
        """The Floquet multipliers, with mean fields held fixed. Largest first; no trivial one."""
        logs = self.log_multipliers
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(
                logs.imag % np.pi == 0, np.cos(logs.imag) * np.exp(logs.real), np.exp(logs)
            )

    def exponents(self, harmonics: int = 3) -> ComplexArray:
        """The collective exponents s with 0 <= Im s < (harmonics + 1/2) * 2 pi / period.

        The largest real part comes first. The zeros that symmetries cause are left out.
        """
        return self._collective(harmonics)[1] / self.period

    def modes(self, harmonics: int = 3) -> list[collective.Mode]:
        """The collective modes, in the order of `exponents`."""
        return collective.collective_modes(self._solution, *self._collective(harmonics))

    def sample(self, n: int = 200) -> Trajectory:
        """The states at `n` evenly spaced times from 0 to the period, both included."""
        phases = np.linspace(0.0, 1.0, whole_number("n", n, 2, _MOST_SAMPLES))
        return Trajectory(phases * self.period, self.model.states, self.states_at(phases))

    def states_at(self, phases: ArrayLike) -> FloatArray:
        """The states, along a new last axis, at the times `phases * period`."""
        return self._orbit.at(phases)[..., : len(self.model.states)]

    @property
    def _solution(self) -> Solution:
        return Solution(self.model, self._constants, self.period, self._orbit, self._scale)

    @cached_property
    def _multipliers(self) -> Multipliers:
        if not self._details.get("degenerate"):
            return accurate_multipliers(self._solution)
        # A cycle of zero amplitude has no flow to deflate; its trivial multiplier is exact.
        logs = np.linalg.eigvals(self._solution.jacobians(self._orbit.values[0, 0])) * self.period
        logs = np.delete(logs, np.abs(logs - 2j * math.pi).argmin())
        logs[np.abs(logs + 2j * math.pi).argmin()] = 0.0
        return Multipliers(logs.real + 1j * np.angle(np.exp(1j * logs.imag)), 0.0)

    @cached_property
    def _critical_margin(self) -> float:
        """Twice the growth rate of a special point's critical multipliers, which should be zero."""
        # With mean fields, these kinds have their critical mode among the exponents.
        is_collective = self.model.mean_fields and critical_kind(self) in ("LP", "BP", "HB", "CP")
        if is_collective or self._details.get("degenerate"):
            return 0.0
        return critical_margin(self, self._multipliers.logs)

    def _collective(self, harmonics: int) -> tuple[collective.Problem, ComplexArray]:
        harmonics = whole_number("harmonics", harmonics, 0, MOST_HARMONICS)
        if not self.model.mean_fields:
            raise InputError("This model has no mean fields, so it has only `multipliers`.")
        problem = collective.collective_problem(
            self._solution, self._pins.directions.shape[1], harmonics
        )
        if problem is None:
            raise ConvergenceError(
                "This cycle is too sharp, or has too many states, for the Fourier method that "
                "finds collective exponents."
            )
        exponents = collective.collective_exponents(problem, harmonics)
        # Rounding may split a double real exponent into a pair.
        exponents.imag[np.abs(exponents.imag) < 1e-9] = 0.0
        return problem, exponents[exponents.imag >= 0]

    def _samples(self) -> FloatArray:
        return self._orbit.values.reshape(-1, len(self._scale))

    def _sizes(self) -> FloatArray:
        values = self._orbit.values
        return state_sizes(values.ravel(), values.size, self._orbit.winding)

    def _quantities(self) -> dict[str, float]:
        return {"period": self.period} | self.mean_fields

    def _shown(self) -> dict[str, float]:
        fields = np.where(np.abs(self.center) > NEGLIGIBLE * self._pins.extent, self.center, 0.0)
        return {"period": self.period} | dict(zip(self.model.mean_fields, fields, strict=True))

    def _columns(self) -> dict[str, float]:
        columns = self._quantities()
        for name, low, high in zip(self.model.states, *self._extremes, strict=False):
            columns |= {f"min({name})": float(low), f"max({name})": float(high)}
        return columns | {"error": self.error}

    @cached_property
    def _extremes(self) -> tuple[FloatArray, FloatArray]:
        """Each state's least and greatest value, found between the stored ones by zooming in."""
        grid = np.r_[node_phases(self._orbit.mesh, np.linspace(0, 1, 12, endpoint=False)).flat, 1]
        n = len(self._scale)
        signs, states = np.repeat([-1.0, 1.0], n), np.tile(np.arange(n), 2)
        rows = np.arange(2 * n)
        phases = np.tile(grid, (2 * n, 1))
        heights = signs[:, None] * self._orbit.at(grid).T[states]
        for _ in range(4):
            best = heights.argmax(axis=1)
            low = phases[rows, np.maximum(best - 1, 0)]
            high = phases[rows, np.minimum(best + 1, phases.shape[1] - 1)]
            phases = np.linspace(low, high, 21).T
            heights = signs[:, None] * self._orbit.at(phases)[rows, :, states]
        lowest, highest = (signs * heights.max(axis=1)).reshape(2, n)
        return lowest, highest

    def _judge_stability(self) -> bool | None:
        if not self.multipliers_trusted:
            return None
        error = self._multipliers.error
        kind, has_fields = critical_kind(self), bool(self.model.mean_fields)
        noise = max(_CRITICAL, error) if kind or self.kind in ("EP", "MX") else MULTIPLIER_NOISE / 5
        if grows(self._multipliers, has_fields, max(noise, self._critical_margin)):
            return False
        if not self.model.mean_fields:
            return True
        try:
            _, exponents = self._collective(self._settings.harmonics)
        except ConvergenceError:
            return None
        return bool((exponents.real <= max(noise, error, collective.COLLECTIVE_NOISE)).all())

    def _same_solution(self, other: Self) -> bool:
        """Whether the orbits are one curve, whatever their phases."""
        if abs(self.period - other.period) > SAME_POINT * self.period:
            return False
        scale = np.maximum(self._scale, other._scale)
        grid = node_phases(other._orbit.mesh, np.linspace(0, 1, 12, endpoint=False)).ravel()
        grid = np.r_[grid[-1] - 1, grid, 1.0]

        def gaps(phases: FloatArray, target: FloatArray) -> FloatArray:
            return np.abs(self._difference(other._orbit.at(phases), target) / scale).max(axis=-1)

        for target in self._orbit.at([0.0, 0.37]):
            # Every close approach is tried, since another loop of the orbit may pass nearby.
            coarse = gaps(grid, target)
            dips = 1 + np.flatnonzero((coarse[1:-1] <= coarse[:-2]) & (coarse[1:-1] <= coarse[2:]))
            dips = np.r_[dips, 1, len(grid) - 2]
            low, high, rows = grid[dips - 1], grid[dips + 1], np.arange(len(dips))
            for _ in range(4):
                phases = np.linspace(low, high, 41).T
                fine = gaps(phases, target)
                best = 1 + fine[:, 1:-1].argmin(axis=1)
                low, high = phases[rows, best - 1], phases[rows, best + 1]
            if fine.min() > 10 * SAME_POINT:
                return False
        return True
