"""How an orbit differs from itself, half a period later."""

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.kernel import kernel
from contswarm.numerics.mesh import evaluate


@kernel
def half_period_split(
    mesh: FloatArray, nodes: FloatArray, orbit: FloatArray, winding: FloatArray, total: int
) -> FloatArray:
    """The part of `orbit` that changes sign in half a period, filled with zeros up to `total`."""
    count, size, n = orbit.shape
    phases, turns, split = np.empty(count * size), np.empty(count * size), np.zeros(total)
    for i in range(count):
        for j in range(size):
            phase = mesh[i] + (mesh[i + 1] - mesh[i]) * nodes[j]
            turns[i * size + j] = 0.5 if phase < 0.5 else -0.5
            phases[i * size + j] = phase + turns[i * size + j]
    opposite = evaluate(mesh, nodes, orbit, phases)
    for i in range(count):
        for j in range(size):
            p = i * size + j
            for a in range(n):
                split[p * n + a] = (orbit[i, j, a] - opposite[p, a] + turns[p] * winding[a]) / 2
    return split
