"""Two-parameter curves of cycles. Each is the cycle's own system with one more condition."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.halving import HALVING_ENDS, halving_wall
from contswarm.continuation.kinds import FIXED_PERIOD, LABELS
from contswarm.continuation.protocol import Event, Hit, Node, Wall
from contswarm.continuation.recipe import Recipe
from contswarm.discretization.conditions import Derivatives, FixedDuration
from contswarm.solutions.cycles.critical_mode import NeutralMode
from contswarm.solutions.cycles.crossing_conditions import (
    CycleRankLoss,
)
from contswarm.solutions.cycles.cubic_test import cubic_test
from contswarm.solutions.cycles.halves import doubled, halved, split_of
from contswarm.solutions.cycles.planar_folds import ZeroTrace
from contswarm.solutions.cycles.point import Cycle
from contswarm.solutions.cycles.system import CycleSystem
from contswarm.spectra.reciprocal import stability_indices
from contswarm.spectra.second_modes import (
    DOUBTED,
    critical_angle,
    is_confirmed,
    second_mode_events,
    watch_criticality,
    watch_second_modes,
)

# A forcing this weak, relative to the other rates, is switched off.
_UNFORCED = 1e-6


class CycleCurve(CycleSystem):
    """Watches the multipliers that are not critical. A test named after a kind finds that kind."""

    _doubts = DOUBTED

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        named = [Event(hit, hit.name) for hit in hits if hit.name in LABELS and is_confirmed(hit)]
        return named + second_mode_events(hits, self.recipe.kind, _loses_rank)

    def point(self, node: Node, event: Event | None = None) -> Cycle:
        cycle = super().point(node, event)
        is_kept = cycle._heading is None or self.recipe.kind == FIXED_PERIOD
        return cycle if is_kept else cycle._with(_heading=None)

    def walls(self, node: Node) -> list[Wall]:
        walls = super().walls(node)
        if self.recipe.kind in HALVING_ENDS and self.equations.n > 2 and not self.equations.fields:
            split = functools.partial(split_of, self.equations)
            walls += filter(None, [halving_wall(node, split, self._doublings, halved, doubled)])
        return walls

    @functools.cached_property
    def _doublings(self) -> Recipe:
        return dataclasses.replace(self.recipe, system=PeriodDoublingCurve, kind="PD")

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        # With mean fields, only a curve of SNpo is about the multipliers.
        if not self.settings.stability or (self.equations.fields and self.recipe.kind != "SNpo"):
            return
        if self.equations.n > 2 or self.recipe.kind == FIXED_PERIOD:
            kind, multipliers = self.recipe.kind, self._multipliers(node, derivatives)
            if self.equations.model.levels and stability_indices(multipliers) is not None:
                return  # the critical multiplier is double all along the curve
            angle = critical_angle(kind, self._turn(node.z))
            watch_second_modes(node, angle, multipliers)
            if node.resolved and not (node.caveat or self.equations.model.levels):
                cubic = functools.partial(self._cubic, node.z, derivatives)
                self._doubts = watch_criticality(node, kind, angle, cubic, self._doubts)

    def _turn(self, z: FloatArray) -> float:
        """The angle of a critical multiplier that is complex."""
        return 0.0

    def _cubic(self, z: FloatArray, derivatives: Derivatives) -> tuple[float, float]:
        condition = self.equations.conditions[-1]
        assert isinstance(condition, NeutralMode)
        mode = condition.mode(self.equations, z, derivatives)
        return cubic_test(self.equations, derivatives, z, mode)


class FixedPeriodCurve(CycleCurve):
    """At a long period, this shadows a curve of homoclinic orbits."""

    def __init__(self, recipe: Recipe, cycle: Cycle) -> None:
        super().__init__(recipe, cycle, [FixedDuration(cycle.period)])

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        super()._watch(node, derivatives)
        # Such a shadow has no multipliers to speak of, which is no cause for a warning.
        node.branches, node.caveat = self.settings.stability and not node.caveat, None


class CycleFoldCurve(CycleCurve):
    """The branch turns: the period and the mean fields move with the mode. Watches for CP."""

    has_cusps = True
    _course: FloatArray | None = None

    def __init__(self, recipe: Recipe, cycle: Cycle) -> None:
        model, coupled = cycle.model, slice(0, cycle._unknown_count() - cycle._orbit.values.size)
        is_planar = len(model.states) == 2 and not model.mean_fields and not model.forced
        super().__init__(recipe, cycle, [ZeroTrace() if is_planar else NeutralMode(1.0, coupled)])

    def interpret(self, hits: Sequence[Hit]) -> list[Event]:
        """Where the forcing vanishes, at the tip of an Arnold tongue, every phase is a solution."""
        return super().interpret([hit for hit in hits if not self._is_unforced(hit.node)])

    def _is_unforced(self, node: Node) -> bool:
        if not self.equations.model.forced:
            return False
        solution = self.equations.solution(node.z)
        jacobians = np.abs(solution.jacobians(solution.orbit.values))
        return bool(jacobians[..., -1].max() < _UNFORCED * jacobians.max())

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        super()._watch(node, derivatives)
        free = self.equations.free
        node.signals["CP"], self._course = free.cusp_signal(node.tangent, self._course)


class SaddleNodeCurve(CycleCurve):
    """A multiplier is 1 with the mean fields held fixed, so only the period moves with the mode."""

    def __init__(self, recipe: Recipe, cycle: Cycle) -> None:
        super().__init__(recipe, cycle, [NeutralMode(1.0, slice(0, 1))])


class PeriodDoublingCurve(CycleCurve):
    """A multiplier is -1."""

    def __init__(self, recipe: Recipe, cycle: Cycle) -> None:
        super().__init__(recipe, cycle, [NeutralMode(-1.0, slice(0, 0))])


def _loses_rank(node: Node) -> bool:
    assert isinstance(node.system, CycleSystem)
    equations = node.system.equations
    return CycleRankLoss(equations, equations.derivatives(node.z), node.z).is_lost
