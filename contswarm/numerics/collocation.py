"""The collocation equations of a periodic orbit, and their derivatives.

`orbit` has shape (intervals, m + 1, n) and holds the states divided by `scale` (n,). `steps`
(intervals,) holds each interval's duration. `address` is that of a compiled model function.
"""

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.kernel import kernel, subkernel
from contswarm.numerics.native_call import call_native


@kernel
def collocation_residual(
    address: int,
    operator: FloatArray,
    widths: FloatArray,
    period: float,
    orbit: FloatArray,
    scale: FloatArray,
    winding: FloatArray,
    constants: FloatArray,
    values: FloatArray,
    residual: FloatArray,
) -> None:
    """Write the interval equations to the front of `residual`.

    `winding` (n,) is what each scaled state gains in a period. `values`
    (intervals, m, n + mean fields) receives the model's values at the stages.
    """
    count, m, n = len(orbit), operator.shape[1], len(scale)
    call_native(address, count * m, _stage_states(orbit, scale), constants, constants, values)
    for i in range(count):
        for a in range(n):
            left, step = orbit[i, 0, a], widths[i] * period / scale[a]
            right = orbit[i + 1, 0, a] if i + 1 < count else orbit[0, 0, a] + winding[a]
            for j in range(m + 1):
                total = left - right if j == 0 else -step * values[i, j - 1, a]
                for k in range(m):
                    total += operator[j, k] * (orbit[i, k + 1, a] - left)
                residual[(i * (m + 1) + j) * n + a] = total


@kernel
def stage_slopes(operator: FloatArray, orbit: FloatArray) -> FloatArray:
    """The orbit's slope at each stage, times the interval's width; zero at the mesh points."""
    count, m, n = len(orbit), operator.shape[1], orbit.shape[2]
    slopes = np.zeros((count, m + 1, n))
    for i in range(count):
        for j in range(1, m + 1):
            for a in range(n):
                total = 0.0
                for k in range(m):
                    total += operator[j, k] * (orbit[i, k + 1, a] - orbit[i, 0, a])
                slopes[i, j, a] = total
    return slopes


@kernel
def collocation_derivatives(
    address: int,
    steps: FloatArray,
    orbit: FloatArray,
    scale: FloatArray,
    constants: FloatArray,
    free: IntArray,
    free_scale: FloatArray,
    jacobians: FloatArray,
    columns: FloatArray,
) -> FloatArray:
    """Return the scaled state Jacobians at the stages, (intervals, m, n, n).

    `jacobians` (intervals, m, n + mean fields, n + constants) receives the model's own.
    Row c of `columns` receives the equations' derivative by the scaled constant `free[c]`.
    """
    count, m, n = len(orbit), orbit.shape[1] - 1, len(scale)
    call_native(address, count * m, _stage_states(orbit, scale), constants, constants, jacobians)
    scaled = np.zeros((count, m, n, n))
    for i in range(count):
        for j in range(m):
            for a in range(n):
                shrink = 1.0 / scale[a]
                for b in range(n):
                    scaled[i, j, a, b] = jacobians[i, j, a, b] * scale[b] * shrink
                for c in range(len(free)):
                    change = jacobians[i, j, a, n + free[c]] * free_scale[c] * shrink
                    columns[c, (i * (m + 1) + j + 1) * n + a] = -steps[i] * change
    return scaled


@subkernel
def _stage_states(orbit: FloatArray, scale: FloatArray) -> FloatArray:
    count, m, n = len(orbit), orbit.shape[1] - 1, len(scale)
    states = np.zeros((count, m, n))
    for i in range(count):
        for j in range(m):
            for a in range(n):
                states[i, j, a] = orbit[i, j + 1, a] * scale[a]
    return states
