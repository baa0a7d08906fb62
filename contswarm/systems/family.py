"""The recipe of a branch, and the table of which system defines which kind of curve."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from contswarm.continuation.point import Point
from contswarm.continuation.protocol import System
from contswarm.continuation.settings import Settings
from contswarm.systems.cycle import CycleSystem
from contswarm.systems.cycle_loci import (
    CollectiveHopfCurve,
    PeriodDoublingCurve,
    SaddleNodeCurve,
    TorusCurve,
)
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.equilibrium import EquilibriumSystem
from contswarm.systems.equilibrium_loci import FoldCurve, HopfCurve
from contswarm.systems.equilibrium_point import Equilibrium
from contswarm.systems.fixed_period import FixedPeriodCurve
from contswarm.systems.planar_folds import cycle_fold_curve
from contswarm.systems.scaling import parameter_size

FIXED_PERIOD = "period"

SYSTEMS: Mapping[tuple[type[Point], str | None], Callable[[Any, Any], System]] = {
    (Equilibrium, None): EquilibriumSystem,
    (Equilibrium, "LP"): FoldCurve,
    (Equilibrium, "HB"): HopfCurve,
    (Cycle, None): CycleSystem,
    (Cycle, "LP"): cycle_fold_curve,
    (Cycle, "SNpo"): SaddleNodeCurve,
    (Cycle, "PD"): PeriodDoublingCurve,
    (Cycle, "TR"): TorusCurve,
    (Cycle, "HB"): CollectiveHopfCurve,
    (Cycle, FIXED_PERIOD): FixedPeriodCurve,
}


@dataclasses.dataclass(frozen=True)
class Recipe:
    """A `Family` for the systems of this package. It is plain data, and is saved with a branch.

    `spans` give the scale of a parameter that has no limits, such as the first of a curve's
    two: they are the bounds within which the curve's start was found.
    """

    kind: str | None
    parameters: tuple[str, ...]
    limits: Mapping[str, tuple[float, float]]
    settings: Settings
    spans: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)

    def size(self, name: str, value: float) -> float:
        if name in self.spans and name not in self.limits:
            return max(parameter_size(value, *self.spans[name]), abs(value) / 4)
        return parameter_size(value, *self.limits.get(name, (-math.inf, math.inf)))

    def system(self, point: Point) -> System:
        return SYSTEMS[type(point), self.kind](self, point)
