"""The conditions that single out one cycle of a conservative family.

Where H is conserved, cycles come in families, and one of the equations of periodicity follows from
the others. So the rates get a term a * grad H, whose amount a is an unknown, and the average of H
is set to its level. On a closed orbit H gains a times a positive integral, so a comes out zero
(Munoz-Almaraz, Freire, Galan, Doedel and Vanderbauwhede, 2002).
"""

import dataclasses

import numpy as np

from contswarm.discretization.conditions import Condition, Unknown
from contswarm.discretization.scaling import or_zero, power_of_two
from contswarm.models.unfolded import unfolded_model
from contswarm.solutions.cycles.point import Cycle

AMOUNTS = "amounts of the gradients"
# A cycle of zero amplitude has no gradient, so it is also taken this far off, in the scales.
_ASIDE = 0.05


class Unfolding(Condition):
    """Its rows are the averages of H less its level, which the unfolded model supplies."""

    is_linear = True

    def __init__(self, cycle: Cycle) -> None:
        levels, scale, states = cycle.model.levels, cycle._scale, cycle._orbit.values[:, 0]
        assert levels is not None
        if cycle._details.degenerate:
            states = states[0] + _ASIDE * np.diag(scale)
        slopes = or_zero(levels.gradients(states, cycle._constants))
        sizes = np.abs(slopes * scale).max(axis=2).mean(axis=0)
        self.spreads = power_of_two(np.where(sizes > 0, sizes, 1.0))
        self.row_count, first = len(sizes), len(cycle._constants)
        amounts = power_of_two(1 / (cycle.period * self.spreads))
        self.unknowns = (Unknown(AMOUNTS, amounts, 0.0, range(first, first + len(sizes))),)


def unfolded(cycle: Cycle) -> Cycle:
    """`cycle` as a solution of the unfolded model. The gradient is that in the scaled states."""
    levels = cycle.model.levels
    assert levels is not None
    constants = np.r_[cycle._constants, np.zeros(len(levels.names)), cycle._scale**2]
    return dataclasses.replace(cycle, model=unfolded_model(cycle.model), _constants=constants)
