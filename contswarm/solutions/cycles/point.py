"""`Cycle`: a periodic orbit."""

import dataclasses
import functools
import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.kinds import ENDS, LABELS
from contswarm.continuation.normal_form import NO_FORM, NormalForm
from contswarm.continuation.point import NEGLIGIBLE, SAME_POINT, Point, point_class
from contswarm.continuation.settings import MOST_HARMONICS
from contswarm.errors import ConvergenceError, InputError, warn, whole_number
from contswarm.models.trajectory import Trajectory
from contswarm.numerics.collocation import state_sizes
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.orbit import Orbit
from contswarm.solutions.cycles.accumulators import accumulated
from contswarm.solutions.cycles.normal_forms import cycle_operators
from contswarm.solutions.cycles.pins import Pins
from contswarm.solutions.cycles.strength import leading_rate
from contswarm.solutions.equilibria.point import Equilibrium
from contswarm.solutions.normal_forms import forms
from contswarm.solutions.normal_forms.estimate import Estimator
from contswarm.spectra.collective import (
    Exponents,
    Mode,
    collective_exponents,
    collective_modes,
    upper_half,
)
from contswarm.spectra.cycle_data import CycleData
from contswarm.spectra.floquet import accurate_multipliers, resting_multipliers
from contswarm.spectra.leading import leading_verdict
from contswarm.spectra.multipliers import MULTIPLIER_NOISE, TRUST, Multipliers, exponentials
from contswarm.spectra.reciprocal import met

# At a special point, the critical growth rate per period is zero to within the first, as a rule.
# If its margin exceeds the second, the multipliers are worse than their estimate says.
_CRITICAL, _MISPLACED = 1e-6, 6 * TRUST
_MOST_SAMPLES = 10_000_000


@point_class
class Cycle(Point):
    """A periodic orbit.

    period
        The least time after which it repeats.
    error
        An estimate of its largest error, relative to each state's range.
    """

    _noun, _plural, _is_continuous = "a cycle", "cycles", True
    _kinds_with_forms = ("LP", "BP", "PD", "TR", "CP", "ZH")

    period: float
    error: float
    _orbit: Orbit
    _pins: Pins
    _doubtful: bool = False  # if the run found that the multipliers cannot be trusted
    _growth: float | None = None  # if the run has worked it out; NaN if it cannot be told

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
        return self._details.harmonic

    @property
    def strength(self) -> float | None:
        """At a collective Hopf point, |d Re s / d log p| for its mode and the free parameter p."""
        return self._details.strength

    @cached_property
    def growth_rate(self) -> float | None:
        """The real part of the fastest exponent that `stable` counts, per unit of time.

        It is 0 within the numerical error, and None where the spectrum cannot be trusted.
        """
        if self._growth is not None:
            return None if math.isnan(self._growth) else self._growth
        if self.model.definition.functions_lost or not self.multipliers_trusted:
            return None
        logs, has_fields = self.log_multipliers.real.tolist(), bool(self.model.mean_fields)
        if self.model.levels and not logs:  # its neighbours neither approach it nor leave
            return 0.0
        if has_fields:
            if self._exponents is None:
                return None
            logs += self._exponents.values.real.tolist()
        return leading_rate(logs, self.period, has_fields)

    @property
    def multipliers_trusted(self) -> bool:
        """Whether the multipliers' estimated error is below 1e-4. If not, reading them warns."""
        is_placed = self._multiplier_margin <= _MISPLACED
        return not self._doubtful and self._multipliers.trusted and is_placed

    @property
    def log_multipliers(self) -> ComplexArray:
        """The multipliers' logarithms, which do not underflow on a stiff cycle."""
        if not self.multipliers_trusted:
            warn(
                f"The multipliers of {self!r} cannot be trusted: their error may exceed "
                f"{TRUST:g}. A smaller tolerance may help."
            )
        logs = self._multipliers.sorted_logs
        # In a conservative family, the totals have gone with the other levels.
        gone = len(self.model.totals) if self.model.levels else 0
        for rate in self.model.restriction.pull_rates[gone:]:
            logs = np.delete(logs, np.abs(logs + rate * self.period).argmin())
        return logs

    @property
    def multipliers(self) -> ComplexArray:
        """The Floquet multipliers, largest first, with any mean fields held fixed.

        Those of the flow, of conserved quantities and of accumulators are left out.
        """
        return exponentials(self.log_multipliers)

    def exponents(self, harmonics: int = 3) -> ComplexArray:
        """The collective exponents s with 0 <= Im s < (harmonics + 1/2) * 2 pi / period.

        The largest real part comes first. The zeros that symmetries cause are left out.
        """
        return self._collective(harmonics).values / self.period

    def modes(self, harmonics: int = 3) -> list[Mode]:
        """The collective modes, in the order of `exponents`."""
        return collective_modes(self._solution, self._collective(harmonics))

    def sample(self, n: int = 200) -> Trajectory:
        """The states at `n` evenly spaced times from 0 to the period, both included.

        The result is a `Trajectory`, with the times in `.t` and each state by name.
        """
        phases = np.linspace(0.0, 1.0, whole_number("n", n, 2, _MOST_SAMPLES))
        return Trajectory(phases * self.period, self.model.states, self.states_at(phases))

    def states_at(self, phases: ArrayLike) -> FloatArray:
        """The states, along a new last axis, at the times `phases * period`."""
        return self._shown_orbit.at(phases)[..., : len(self.model.states)]

    @cached_property
    def _shown_orbit(self) -> Orbit:
        """The orbit, with the accumulators growing where the solved one holds them still."""
        return accumulated(self._solution) if self.model.accumulators else self._orbit

    @property
    def _solution(self) -> CycleData:
        return CycleData(self.model, self._constants, self.period, self._orbit, self._scale)

    @cached_property
    def _multipliers(self) -> Multipliers:
        find = resting_multipliers if self._details.degenerate else accurate_multipliers
        found = find(self._solution)
        if not (self.model.levels and self._critical_kind):
            return found
        angle = LABELS[self._critical_kind].angle
        angle = (self.frequency or 0.0) * self.period if angle is None else angle
        return met(found, angle, self.multiplicity)

    @cached_property
    def _multiplier_margin(self) -> float:
        """Twice the growth rate of a special point's critical multipliers, which should be zero."""
        # With mean fields, these kinds have their critical mode among the exponents.
        is_collective = self.model.mean_fields and self._critical_kind in ("LP", "BP", "HB", "CP")
        if is_collective or self._details.degenerate:
            return 0.0
        return self._critical_margin(self._multipliers.logs)

    @cached_property
    def _exponents(self) -> Exponents | None:
        """Those that count for the verdict, if they can be found."""
        try:
            return self._collective(self._settings.harmonics)._replace(matrix=np.zeros((0, 0)))
        except ConvergenceError:
            return None

    def _normal_form(self, kind: str, is_quick: bool) -> NormalForm:
        if kind == "ZH":
            return self._comparable(self)._normal_form(kind, is_quick)
        if self._details.degenerate:
            return NO_FORM
        operators = functools.partial(cycle_operators, self._solution)
        estimator = Estimator(self, operators, is_quick)
        return estimator.of_multipliers(
            kind, forms.fold if self.model.forced else forms.fold_in_period
        )

    def _rates(self) -> dict[str, float | None]:
        return {"growth_rate": self.growth_rate}

    def _collective(self, harmonics: int) -> Exponents:
        """One of each conjugate pair."""
        harmonics = whole_number("harmonics", harmonics, 0, MOST_HARMONICS)
        if not self.model.mean_fields:
            raise InputError("This model has no mean fields, so it has only `multipliers`.")
        pins = self._pins.directions.shape[1]
        return upper_half(collective_exponents(self._solution, pins, harmonics))

    @property
    def _groups(self) -> list[tuple[float, "Cycle"]]:
        """Each group of agents on it, with its share."""
        return [(1.0, self)]

    @property
    def _own_parameters(self) -> list[dict[str, float]]:
        """The parameters in which each group differs from the model."""
        return [{}]

    @property
    def _period(self) -> float:
        return self.period

    @property
    def _winding(self) -> FloatArray:
        return self._shown_orbit.winding

    def _comparable(self, other: Point) -> Point:
        """A cycle of zero amplitude is its Hopf point, and a cycle taken twice is the cycle."""
        if self._details.degenerate:
            return Equilibrium(
                model=self.model,
                _values=np.array(self._orbit.values[0, 0]),
                _constants=self._constants,
                _scale=self._scale,
                _settings=self._settings,
            )
        if math.isclose(other._period, 2 * self.period, rel_tol=SAME_POINT):
            return dataclasses.replace(self, period=other._period, _orbit=self._orbit.twice())
        return self

    def _path(self) -> Trajectory:
        # Following the mesh resolves the jumps of a stiff cycle, which even times would miss.
        within = np.linspace(0, 1, max(8, 400 // self.intervals), endpoint=False)
        phases = np.r_[node_phases(self._orbit.mesh, within).ravel(), 1.0]
        return Trajectory(phases * self.period, self.model.states, self.states_at(phases))

    def _outline(self) -> FloatArray:
        return np.array(self._extremes[::-1])

    def _norm(self) -> float:
        visible = self._orbit.values[..., : len(self.model.states)]
        return math.sqrt(self._orbit.average(np.square(visible).sum(axis=-1)))

    def _solves_model(self, within: float) -> bool:
        orbit = self._orbit
        rates = self._field.values(orbit.values, self._constants)[..., : len(self._scale)]
        gains = self.period * np.einsum("ij,ijk->ik", orbit.quadrature, rates)
        misfit = np.abs(np.diff(orbit.values[:, 0], axis=0) - gains[:-1])
        return bool((misfit <= within * self._scale).all())

    def _unknown_count(self) -> int:
        levels = len(self.model.levels.names) if self.model.levels else 0
        return self._orbit.values.size + 1 + sum(self._pins.directions.shape) + levels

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
        heights = signs[:, None] * self._shown_orbit.at(grid).T[states]
        for _ in range(4):
            best = heights.argmax(axis=1)
            low = phases[rows, np.maximum(best - 1, 0)]
            high = phases[rows, np.minimum(best + 1, phases.shape[1] - 1)]
            phases = np.linspace(low, high, 21).T
            heights = signs[:, None] * self._shown_orbit.at(phases)[rows, :, states]
        lowest, highest = (signs * heights.max(axis=1)).reshape(2, n)
        return lowest, highest

    def _judge_stability(self) -> bool | None:
        if not self.multipliers_trusted:
            # A bifurcation has a mode that grows by no clear amount, and is to be ignored.
            is_plain = not (
                self._critical_kind or self.model.mean_fields or self._details.degenerate
            )
            return leading_verdict(*self._solution.linearized()) if is_plain else None
        multipliers, has_fields = self._multipliers, bool(self.model.mean_fields)
        is_special = self._critical_kind or self.kind in ENDS
        noise = max(_CRITICAL, multipliers.error) if is_special else MULTIPLIER_NOISE / 5
        if multipliers.unstable(
            max(noise, self._multiplier_margin, has_fields * multipliers.noise)
        ):
            return False
        if not has_fields:
            return True
        exponents = self._exponents
        return None if exponents is None else exponents.verdict(max(noise, multipliers.error))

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
