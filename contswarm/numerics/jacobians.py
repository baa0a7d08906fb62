"""The Jacobians along an orbit, and the integral of their trace."""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.collocation import constants_at, stage_states
from contswarm.numerics.kernel import kernel
from contswarm.numerics.native_call import call_native

# A jump is a change in a rate of the first fraction of its greatest, that is also the second
# times what the slopes give. The mesh crowds at a jump, so there the slopes give next to nothing.
_JUMP, _JUMP_MARGIN = 1e-3, 10.0


@kernel
def scaled_jacobians(
    address: int, rows: int, states: FloatArray, constants: FloatArray, scale: FloatArray
) -> FloatArray:
    """At `states` (count, n), from the model whose `rows` of derivatives are at `address`."""
    count, n = states.shape
    raw, jacobians = np.empty((count, rows, n + len(constants))), np.empty((count, n, n))
    call_native(address, count, states, constants, constants, raw)
    for a in range(n):
        for b in range(n):
            ratio = scale[b] / scale[a]
            for k in range(count):
                jacobians[k, a, b] = raw[k, a, b] * ratio
    return jacobians


@kernel
def trace_integrals(
    steps: FloatArray, weights: FloatArray, jacobians: FloatArray
) -> tuple[float, float]:
    """The integrals of the trace and of its magnitude.

    The first is the logarithm of the product of all multipliers, by Liouville's formula.
    """
    total = magnitude = 0.0
    for i in range(len(steps)):
        for j in range(jacobians.shape[1]):
            share = 0.0
            for a in range(jacobians.shape[2]):
                share += steps[i] * weights[j + 1] * jacobians[i, j, a, a]
            total, magnitude = total + share, magnitude + abs(share)
    return total, magnitude


@kernel
def flow_jumps(steps: FloatArray, jacobians: FloatArray, flows: FloatArray) -> bool:
    """Whether the vector field changes across an interval by far more than its slopes allow."""
    count, m, n, _ = jacobians.shape
    for a in range(n):
        fastest = 0.0
        for i in range(count):
            fastest = max(fastest, abs(flows[i, a]))
        for i in range(count):
            after, allowed = (i + 1) % count, 0.0
            for j in range(m):
                for b in range(n):
                    speed = abs(flows[i, b]) + abs(flows[after, b])
                    allowed += steps[i] * abs(jacobians[i, j, a, b]) * speed
            if abs(flows[after, a] - flows[i, a]) > _JUMP * fastest + _JUMP_MARGIN * allowed:
                return True
    return False


@kernel
def trace_integral(layout: tuple, z: FloatArray) -> float:
    """The first of `trace_integrals`, from the unknowns of a collocation problem."""
    _, address, operator, weights, base, active, places, _, spreads, widths, scale, sizes = layout
    count, m, n, total = len(widths), operator.shape[1], len(scale), 0.0
    constants = constants_at(base, active, sizes, places, z, count * (m + 1) * n)
    raw = np.empty((count, m, n + len(spreads), n + len(base)))
    call_native(address, count * m, stage_states(z, scale, count, m), constants, constants, raw)
    for i in range(count):
        for j in range(m):
            for a in range(n):
                total += widths[i] * weights[j + 1] * raw[i, j, a, a]
    return total * math.exp(z[count * (m + 1) * n])


@kernel
def add_trace_slopes(layout: tuple, address: int, z: FloatArray, row: FloatArray) -> None:
    """Those of `trace_integral` by the orbit and the constants, from `second` at `address`."""
    _, _, operator, weights, base, active, places, _, spreads, widths, scale, sizes = layout
    count, m, n = len(widths), operator.shape[1], len(scale)
    size, duration = count * (m + 1) * n, math.exp(z[count * (m + 1) * n])
    states = stage_states(z, scale, count, m)
    constants = constants_at(base, active, sizes, places, z, size)
    second = np.empty((count, m, n + len(spreads), n + len(base)))
    for a in range(n):
        along = np.zeros((count * m, n + len(base)))
        for stage in range(count * m):
            along[stage, a] = 1.0
        call_native(address, count * m, states, constants, along, second)
        for i in range(count):
            for j in range(m):
                share = widths[i] * weights[j + 1] * duration
                for b in range(n):
                    row[(i * (m + 1) + j + 1) * n + b] += share * second[i, j, a, b] * scale[b]
                for c in range(len(active)):
                    row[size + places[c]] += share * second[i, j, a, n + active[c]] * sizes[c]
