"""`SplayState`: groups of agents, each spread evenly in time along a cycle."""

import dataclasses
import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.point import NEGLIGIBLE, Point, point_class
from contswarm.continuation.settings import MOST_HARMONICS
from contswarm.errors import ConvergenceError, InputError, warn, whole_number
from contswarm.models.model import Model
from contswarm.models.trajectory import Trajectory
from contswarm.numerics.basis import gauss
from contswarm.numerics.fourier import FourierOrbit
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.orbit import Orbit
from contswarm.solutions.cycles.pins import Pins, no_pins
from contswarm.solutions.cycles.point import Cycle
from contswarm.solutions.cycles.strength import leading_rate
from contswarm.solutions.splay.population import Population
from contswarm.solutions.splay.spectrum import SplayData, group_multipliers, splay_exponents
from contswarm.spectra.collective import Exponents, Mode, collective_modes, upper_half
from contswarm.spectra.multipliers import Multipliers, exponentials

KINKED = (
    "the pair force has a kink, under which one agent's multipliers have no limit, so they give "
    "no labels and `stable` is never True"
)
# At a special point, the critical growth rate per period is zero to within this.
_CRITICAL = 1e-6


@point_class
class SplayState(Point):
    """Agents in groups that share their mean fields, or on one cycle under pair forces.

    `error` estimates the largest error of a cycle, relative to each state's range.
    """

    _noun, _plural, _is_continuous = "a splay state", "splay states", True

    error: float
    _population: Population
    _periods: tuple[float, ...]  # of the orbits; a mirror image has none of its own
    _orbits: tuple[FourierOrbit, ...]
    _pins: Pins
    _growth: float | None = None  # if the run has worked it out; NaN if it cannot be told

    @property
    def periods(self) -> tuple[float, ...]:
        """The period of each group."""
        return self._periods * (1 + (self._population.reflection is not None))

    @property
    def shares(self) -> tuple[float, ...]:
        """The fraction of the agents in each group."""
        return tuple(self._population.shares_at(self._constants).tolist())

    @cached_property
    def cycles(self) -> tuple[Any, ...]:
        """Each group's `Cycle`, in a model that has the mean fields as fixed parameters.

        Pair forces have no such model, so there it is this state itself.
        """
        if self._population.pairs is not None:
            return (self,)
        population = self._population.unfolded
        added = {*population.shares, *(name for own in population.own for name in own.values())}
        names, cycles = [*self.model.parameters, *self.model.mean_fields], []
        for loop in self._loops:
            values = zip(names, loop._constants.tolist(), strict=True)
            held = {name: value for name, value in values if name not in added}
            positive = [name for name in self.model.positive if name in held]
            changes = {"parameters": held, "mean_fields": {}, "positive": positive}
            model = Model.from_dict(self.model.to_dict() | changes)
            vector = model.parameter_vector()
            cycles.append(
                dataclasses.replace(loop, model=model, _constants=vector, _pins=no_pins())
            )
        return tuple(cycles)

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
        """At a Hopf point, the multiple of the first group's frequency nearest the mode's."""
        return self._details.harmonic

    @property
    def strength(self) -> float | None:
        """At a Hopf point, |d Re s / d log p| for its mode and the free parameter p."""
        return self._details.strength

    @property
    def group(self) -> int | None:
        """At an `SNpo`, `PD` or `TR`, the number from 1 of the group whose multiplier it is."""
        return self._details.group

    @cached_property
    def growth_rate(self) -> float | None:
        """The real part of the fastest exponent that `stable` counts, as for a `Cycle`."""
        if self._growth is not None:
            return None if math.isnan(self._growth) else self._growth
        if self._exponents is None or not self.multipliers_trusted:
            return None
        logs = self._exponents.values.real.tolist()
        for found, period in zip(self._multipliers, self._periods, strict=True):
            logs += (found.logs.real * self._periods[0] / period).tolist()
        return leading_rate(logs, self._periods[0], True)

    def exponents(self, harmonics: int = 3) -> ComplexArray:
        """The collective exponents s with 0 <= Im s < (harmonics + 1/2) * 2 pi / min(periods).

        The largest real part comes first. The zeros that symmetries cause are left out. So may
        be modes that symmetry keeps apart from the mean fields, which only repeat the multipliers.
        """
        return self._collective(harmonics).values / self._periods[0]

    def modes(self, harmonics: int = 3) -> list[Mode]:
        """The collective modes of a state with one group, in the order of `exponents`."""
        if self._population.pairs is None:
            raise InputError("The shapes of modes are not available for a state with groups.")
        return collective_modes(self._data.group(0), self._collective(harmonics))

    @property
    def period(self) -> float:
        """The period, if all the agents have the same one."""
        self._require_one("period", "periods")
        return self._periods[0]

    @property
    def multipliers_trusted(self) -> bool:
        """False where any group's multipliers are uncertain by more than 1e-4."""
        return all(found.trusted for found in self._multipliers)

    @property
    def log_multipliers(self) -> ComplexArray:
        """The multipliers' logarithms."""
        self._require_one("set of multipliers", "cycles")
        if self._population.is_kinked:
            warn(f"At {self!r}, {KINKED}.")
        elif not self.multipliers_trusted:
            warn(f"The multipliers of {self!r} cannot be trusted. A smaller tolerance may help.")
        return self._multipliers[0].sorted_logs

    @property
    def multipliers(self) -> ComplexArray:
        """The multipliers of one agent in the fixed field of the others, as for a `Cycle`."""
        return exponentials(self.log_multipliers)

    def sample(self, n: int = 200) -> Trajectory:
        """The states at `n` evenly spaced times from 0 to the period, both included."""
        self._require_one("orbit", "cycles")
        return self._loops[0].sample(n)

    def states_at(self, phases: ArrayLike) -> FloatArray:
        """The states, along a new last axis, at the times `phases * period`."""
        self._require_one("orbit", "cycles")
        return self._orbits[0].at(phases)

    def _require_one(self, what: str, instead: str) -> None:
        if len(self._orbits) > 1:
            raise InputError(f"Each group of this state has its own {what}. Use its `{instead}`.")

    @property
    def _data(self) -> SplayData:
        return SplayData(
            self._population, self._constants, self._periods, self._orbits, self._scale
        )

    @cached_property
    def _loops(self) -> list[Cycle]:
        """Every group's orbit and constants, to be measured and drawn. They have no spectra."""
        population, orbits = self._population, self._orbits
        if population.reflection is not None:
            orbits = (*orbits, population.image(orbits[0]))
        mesh = np.linspace(0, 1, len(orbits[0].values) + 1)
        phases = node_phases(mesh, gauss(self._settings.degree).nodes)
        return [
            Cycle(
                model=self.model,
                period=period,
                error=self.error,
                _constants=self._constants[lookup],
                _scale=self._scale,
                _settings=self._settings,
                _orbit=Orbit(mesh, orbit.at(phases), orbit.winding),
                _pins=self._pins,
            )
            for orbit, period, lookup in zip(
                orbits, self.periods, population.unfolded.lookups, strict=True
            )
        ]

    @property
    def _groups(self) -> list[tuple[float, Cycle]]:
        return list(zip(self.shares, self._loops, strict=True))

    @property
    def _own_parameters(self) -> list[dict[str, float]]:
        values = self.parameters
        return [
            {k: values[name] for k, name in own.items()} for own in self._population.unfolded.own
        ]

    @cached_property
    def _multipliers(self) -> list[Multipliers]:
        return [group_multipliers(self._data, index) for index in range(len(self._orbits))]

    @cached_property
    def _exponents(self) -> Exponents | None:
        """Those that count for the verdict, if they can be found."""
        try:
            return self._collective(self._settings.harmonics)._replace(matrix=np.zeros((0, 0)))
        except ConvergenceError:
            return None

    def _collective(self, harmonics: int) -> Exponents:
        harmonics = whole_number("harmonics", harmonics, 0, MOST_HARMONICS)
        return upper_half(splay_exponents(self._data, self._pins.directions.shape[1], harmonics))

    def _judge_stability(self) -> bool | None:
        margin = _CRITICAL if self._critical_kind else 0.0
        verdicts = [found.verdict(max(margin, found.noise)) for found in self._multipliers]
        verdicts.append(None if self._exponents is None else self._exponents.verdict(margin))
        return all_stable(verdicts)

    def _rates(self) -> dict[str, float | None]:
        return {"growth_rate": self.growth_rate}

    @property
    def _period(self) -> float:
        return max(self._periods)

    @property
    def _winding(self) -> FloatArray:
        return self._orbits[0].winding

    def _samples(self) -> FloatArray:
        return np.vstack([orbit.on_grid(len(orbit.values)) for orbit in self._orbits])

    def _path(self) -> Trajectory:
        """The groups in turn, with a gap after each."""
        paths = [loop._path() for loop in self._loops]
        gap = np.full((1, len(self._scale)), np.nan)
        times = np.concatenate([np.append(path.t, np.nan) for path in paths])
        values = np.vstack([part for path in paths for part in (path._values, gap)])
        return Trajectory(times[:-1], self.model.states, values[:-1])

    def _outline(self) -> FloatArray:
        outlines = np.array([loop._outline() for loop in self._loops[: len(self._orbits)]])
        return np.array([outlines[:, 0].max(axis=0), outlines[:, 1].min(axis=0)])

    def _norm(self) -> float:
        return math.sqrt(sum(share * loop._norm() ** 2 for share, loop in self._groups))

    def _solves_model(self, within: float) -> bool:
        return self._population.pairs is None and all(
            loop._solves_model(within) for loop in self._loops
        )

    def _unknown_count(self) -> int:
        return sum(orbit.values.size + 1 for orbit in self._orbits) + sum(
            self._pins.directions.shape
        )

    def _sizes(self) -> FloatArray:
        return np.max([loop._sizes() for loop in self._loops], axis=0)

    def _named_periods(self) -> dict[str, float]:
        if len(self._periods) == 1:
            return {"period": self._periods[0]}
        return {f"period_{number}": period for number, period in enumerate(self._periods, 1)}

    def _quantities(self) -> dict[str, float]:
        return self._named_periods() | self.mean_fields

    def _shown(self) -> dict[str, float]:
        fields = np.where(np.abs(self.center) > NEGLIGIBLE * self._pins.extent, self.center, 0.0)
        return self._named_periods() | dict(zip(self.model.mean_fields, fields, strict=True))

    def _columns(self) -> dict[str, float]:
        columns = self._quantities()
        for name, high, low in zip(self.model.states, *self._outline(), strict=True):
            columns |= {f"min({name})": float(low), f"max({name})": float(high)}
        return columns | {"error": self.error}

    def _same_solution(self, other: Self) -> bool:
        return len(self._loops) == len(other._loops) and all(
            mine._same_solution(theirs)
            for mine, theirs in zip(self._loops, other._loops, strict=True)
        )


def all_stable(verdicts: list[bool | None]) -> bool | None:
    """One unstable part decides. Otherwise, one that cannot be told does."""
    return False if False in verdicts else None if None in verdicts else True
