"""Two-parameter curves of cycles that all have one period."""

import math

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Family, Node
from contswarm.systems.cycle import CycleSystem
from contswarm.systems.cycle_equations import Derivatives
from contswarm.systems.cycle_point import Cycle


class FixedPeriodCurve(CycleSystem):
    """At a long period, this shadows a curve of homoclinic orbits."""

    def __init__(self, family: Family, cycle: Cycle) -> None:
        super().__init__(family, cycle)
        self._log_period = math.log(cycle.period)

    def residual(self, z: FloatArray) -> FloatArray:
        residual = super().residual(z)
        residual[-2] = z[self.equations.size] - self._log_period
        return residual

    def _derivatives(self, z: FloatArray) -> Derivatives:
        derivatives = super()._derivatives(z)
        derivatives.rows[-2, self.equations.size] = 1.0
        return derivatives

    def _watch(self, node: Node, derivatives: Derivatives) -> None:
        """Nothing is labelled along this curve."""
