"""What can be done with equilibria."""

import math
from dataclasses import dataclass

from contswarm.continuation.protocol import System
from contswarm.continuation.recipe import Recipe
from contswarm.continuation.solution_type import Kind, SolutionType, Switch, SystemBuilder
from contswarm.discretization.new_scales import crossing_zeros
from contswarm.numerics.dense import LAPACK_SIZE
from contswarm.solutions.equilibria import meetings
from contswarm.solutions.equilibria.centres import at_mode
from contswarm.solutions.equilibria.curves import BranchPointCurve, FoldCurve, HopfCurve
from contswarm.solutions.equilibria.find import solve_near
from contswarm.solutions.equilibria.point import Equilibrium
from contswarm.solutions.equilibria.storage import pack_states, unpack_equilibria
from contswarm.solutions.equilibria.switching import hopf_cycle
from contswarm.solutions.equilibria.system import EquilibriumSystem, SmallEquilibriumSystem


@dataclass(frozen=True)
class _BySize:
    """Builds the `dense` system, a `small` one, or a large counterpart, which is slow to import."""

    dense: SystemBuilder
    small: SystemBuilder | None = None

    def __call__(self, recipe: Recipe, point: Equilibrium) -> System:
        if not point._sparse:
            is_small = len(point._values) + 1 < LAPACK_SIZE and point._field is point.model.native
            return (self.small if self.small and is_small else self.dense)(recipe, point)
        from contswarm.solutions.equilibria.large import COUNTERPARTS

        return COUNTERPARTS[self.dense](recipe, point)


SOLUTION_TYPE = SolutionType(
    point=Equilibrium,
    branch=_BySize(EquilibriumSystem, SmallEquilibriumSystem),
    kinds={
        "LP": Kind(_BySize(FoldCurve)),
        "HB": Kind(
            _BySize(HopfCurve), Switch(hopf_cycle, lambda point: 2 * math.pi / point.frequency)
        ),
        "BP": Kind(BranchPointCurve, Switch(crossing_zeros)),
        "BT": Kind(meetings=meetings.at_takens),
        "GH": Kind(meetings=meetings.at_generalized_hopf),
        "ZH": Kind(meetings=meetings.at_zero_hopf),
        "HH": Kind(meetings=meetings.at_double_hopf),
    },
    solve_near=solve_near,
    pack=pack_states,
    unpack=unpack_equilibria,
    at_mode=at_mode,
)
