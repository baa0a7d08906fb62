"""`CycleData`: what the spectra of a cycle are computed from."""

from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.models.model import Model
from contswarm.numerics.intervals import eliminate_stages
from contswarm.numerics.kernel import kernel
from contswarm.numerics.native_call import call_native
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
        jacobians = _scaled_jacobians(address, native.rows, flat, self.constants, self.scale)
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


@kernel
def _scaled_jacobians(
    address: int, rows: int, states: FloatArray, constants: FloatArray, scale: FloatArray
) -> FloatArray:
    count, n = states.shape
    raw, jacobians = np.empty((count, rows, n + len(constants))), np.empty((count, n, n))
    call_native(address, count, states, constants, constants, raw)
    for a in range(n):
        for b in range(n):
            ratio = scale[b] / scale[a]
            for k in range(count):
                jacobians[k, a, b] = raw[k, a, b] * ratio
    return jacobians
