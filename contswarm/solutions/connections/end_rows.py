"""Kernels for the two ends of a connecting orbit: their equations, and how near they are."""

import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.kernel import kernel, subkernel
from contswarm.numerics.native_call import call_native
from contswarm.solutions.connections.subspaces import projectors


class End(NamedTuple):
    """Where one end's unknowns and rows begin. Kernels take it as a plain tuple, for speed.

    In that, its splitting's `matrix`, `normals`, `shift` and `gap` follow.
    """

    tip: int  # in z
    rest: int  # in z
    turns: FloatArray  # (n,), scaled: what the equilibrium has gained by winding
    growing: int
    rest_row: int
    miss_row: int
    fold_sign: float  # of its growing eigenvalues in the last row, or zero without a fold


@kernel
def end_rows(
    model: tuple, ends: tuple, are_alike: bool, z: FloatArray, has_slopes: bool, rows: FloatArray
) -> None:
    """Add the residual to the one column of `rows`, or the derivatives to all of them.

    Each equilibrium is at rest, and its tip's offset has no part in the modes that it may not use.
    At a fold, the one eigenvalue between the two shifts is zero. `model` has the addresses of the
    values, Jacobian and second derivative, the constants, which of them are the last unknowns, and
    the units of a state and of those. Ends that `are_alike` have one splitting.
    """
    addresses, base, active, units = model
    n, free = len(units) - len(active), len(z) - len(active)
    constants, state, changes = base.copy(), np.zeros(n), len(units) if has_slopes else 0
    for c in range(len(active)):
        constants[active[c]] = z[free + c] * units[n + c]
    for side in range(2):
        tip, rest, turns, growing, rest_row, miss_row, fold_sign, _, normals, shift, _ = ends[side]
        if side == 0 or not are_alike:
            for a in range(n):
                state[a] = (z[rest + a] + turns[a]) * units[a]
            rates, matrices = _expansion(addresses, constants, active, units, state, changes)
            above = projectors(matrices, shift)
        for c in range(has_slopes, 1 + changes):
            column = 0 if c == 0 else rest + c - 1 if c <= n else free + c - 1 - n
            for a in range(n):
                rows[rest_row + a, column] = rates[c, a]
                for b in range(n):
                    if fold_sign:
                        rows[-1, column] += fold_sign * matrices[c, a, b] * above[0, b, a]
                    part = above[c, a, b] if side else (c == 0 and a == b) - above[c, a, b]
                    part *= z[tip + b] - z[rest + b] - turns[b]
                    for r in range(len(normals)):
                        rows[miss_row + r, column] += normals[r, a] * part
        found = 0.0
        for a in range(n):
            found += above[0, a, a]
            for b in range(n if has_slopes else 0):
                part = above[0, a, b] if side else (a == b) - above[0, a, b]
                for r in range(len(normals)):
                    rows[miss_row + r, tip + b] += normals[r, a] * part
                    rows[miss_row + r, rest + b] -= normals[r, a] * part
        if not (has_slopes or abs(found - growing) < 0.5):  # an eigenvalue has crossed the shift
            rows[rest_row, 0] = math.nan


@subkernel
def _expansion(
    addresses: tuple[int, int, int],
    constants: FloatArray,
    active: IntArray,
    units: FloatArray,
    state: FloatArray,
    changes: int,
) -> tuple[FloatArray, FloatArray]:
    """The scaled rates and Jacobian, each followed by so many of its derivatives."""
    n = len(state)
    states, along = np.zeros((1 + changes, n)), np.zeros((changes, n + len(constants)))
    for c in range(1 + changes):
        for a in range(n):
            states[c, a] = state[a]
    for c in range(changes):
        along[c, c if c < n else n + active[c - n]] = units[c]
    rates, raw = np.zeros((1 + changes, n)), np.zeros((1 + changes, n, n + len(constants)))
    call_native(addresses[0], 1, states, constants, constants, rates)
    call_native(addresses[1], 1, states, constants, constants, raw)
    call_native(addresses[2], changes, states, constants, along, raw[1:])
    matrices = np.zeros((1 + changes, n, n))
    for a in range(n):
        for c in range(changes):
            rates[1 + c, a] = raw[0, a, c if c < n else n + active[c - n]] * units[c]
        for c in range(1 + changes):
            rates[c, a] /= units[a]
            for b in range(n):
                matrices[c, a, b] = raw[c, a, b] * units[b] / units[a]
    return rates, matrices


@kernel
def distances_from_ends(
    address: int,
    constants: FloatArray,
    scale: FloatArray,
    ends: tuple,
    orbit: FloatArray,
    z: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The mesh points' distances (2, intervals + 1), the states' ranges, and the flow at each.

    A distance is a fraction of the largest range, and is raised to the root of the miss that the
    model's curvature there would cause. `address` is that of the model's values.
    """
    count, nodes, n = orbit.shape
    states, flows = np.zeros((count + 1, n)), np.zeros((count + 1, n))
    ranges, extent = np.zeros(n), 0.0
    for a in range(n):
        low = high = z[a]
        for i in range(count):
            states[i, a] = orbit[i, 0, a] * scale[a]
            for j in range(nodes):
                low, high = min(low, orbit[i, j, a]), max(high, orbit[i, j, a])
        states[count, a] = z[ends[1][0] + a] * scale[a]
        ranges[a], extent = high - low, max(extent, high - low)
    call_native(address, count + 1, states, constants, constants, flows)
    distances, offset = np.zeros((2, count + 1)), np.zeros(n)
    for i in range(count + 1):
        for a in range(n):
            flows[i, a] /= scale[a]
        for side in range(2):
            _, rest, turns, _, _, _, _, matrix, normals, _, gap = ends[side]
            square = miss = 0.0
            for a in range(n):
                offset[a] = states[i, a] / scale[a] - z[rest + a] - turns[a]
                square += (offset[a] / extent) ** 2
            for r in range(len(normals)):
                bend = 0.0
                for a in range(n):
                    bend += normals[r, a] * flows[i, a]
                    for b in range(n):
                        bend -= normals[r, a] * matrix[a, b] * offset[b]
                miss += abs(bend) / (gap * extent)
            distances[side, i] = math.sqrt(np.maximum(square, miss))
    return distances, ranges, flows


@kernel
def equilibria(ends: tuple[End, End], z: FloatArray, is_change: bool) -> FloatArray:
    """The scaled source and target, (2, n). A change of `z` has no turns."""
    rests = np.empty((2, len(ends[0].turns)))
    for side in range(2):
        for a in range(rests.shape[1]):
            rests[side, a] = z[ends[side].rest + a] + (0.0 if is_change else ends[side].turns[a])
    return rests


@kernel
def scaled_jacobians(
    address: int, constants: FloatArray, scale: FloatArray, scaled: FloatArray
) -> FloatArray:
    """The scaled Jacobians (count, n, n) by the states, at `scaled` states (count, n)."""
    count, n = scaled.shape
    states, raw = np.empty((count, n)), np.empty((count, n, n + len(constants)))
    for i in range(count):
        for a in range(n):
            states[i, a] = scaled[i, a] * scale[a]
    call_native(address, count, states, constants, constants, raw)
    jacobians = np.empty((count, n, n))
    for a in range(n):
        for b in range(n):
            ratio = scale[b] / scale[a]
            for i in range(count):
                jacobians[i, a, b] = raw[i, a, b] * ratio
    return jacobians
