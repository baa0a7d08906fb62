"""`CycleData`: what the spectra of a cycle are computed from."""

from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.models.model import Model
from contswarm.numerics.intervals import eliminate_stages
from contswarm.numerics.jacobians import scaled_jacobians
from contswarm.numerics.orbit import Orbit


class CycleData(NamedTuple):
    """A cycle's numbers."""

    model: Model
    constants: FloatArray
    period: float
    orbit: Orbit
    scale: FloatArray

    @property
    def multiplier_count(self) -> int:
        """Leaving out the one of the flow, and one for each conserved quantity."""
        return len(self.scale) - 1 - (len(self.model.levels.names) if self.model.levels else 0)

    def jacobians(self, states: FloatArray) -> FloatArray:
        """The scaled state Jacobians at `states` (..., n)."""
        native, n = self.model.native, len(self.scale)
        flat, address = (
            np.array(states, float, order="C").reshape(-1, n),
            native.jacobian_address_for(()),
        )
        jacobians = scaled_jacobians(address, native.rows, flat, self.constants, self.scale)
        native.raise_pending()
        return jacobians.reshape(*states.shape, n)

    def linearized(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The intervals' durations, the Jacobians at their stages, and their transfer matrices."""
        steps = np.diff(self.orbit.mesh) * self.period
        jacobians = self.jacobians(self.orbit.values[:, 1:])
        return (
            steps,
            jacobians,
            eliminate_stages(self.orbit.basis.operator, steps, jacobians).transfers,
        )
