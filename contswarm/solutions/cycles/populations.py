"""States that, like a population, stay at zero once they are there.

Such a state can sink by many orders of magnitude and recover, and how long that takes depends
on its relative error, however small the absolute one is.
"""

import contextlib
import math

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.models.native import NativeModel
from contswarm.models.probes import trial_jacobian
from contswarm.numerics.basis import growth_error_constant

# Below the first fraction of its scale, a state is no longer resolved by the absolute error.
# Below the second, the rounding in the other states swamps it.
_SUNK, _LOST = 1e-2, 1e-14
# A state that never exceeds this fraction of its scale is absent.
_ABSENT = 1e-6
# One that would grow or shrink by less than exp(this) in a period is about to invade. The place of
# that branch point depends on the relative error that it would have. Intervals that are shorter by
# the second factor give it the same digits as any other special point.
_MAY_INVADE, _SHORTER = 1.0, 1.6
# Groups are sought in models of up to this many states.
_LARGEST_SEARCH = 200
# A group is tried at these multiples of a state.
_FACTORS = np.array([[1.0], [10.0]])


def populations(native: NativeModel, state: FloatArray, constants: FloatArray) -> IntArray:
    """The states that stay at zero, alone or as a group of stages that feed each other."""
    key = "populations", (constants == 0).tobytes()  # a zero can switch a source off
    if key not in native.memo:
        native.memo[key] = [], []
        # A user's function may refuse these probes, which lie far from any orbit.
        with np.errstate(all="ignore"), contextlib.suppress(Exception):
            native.memo[key] = _invariant_zeros(native, _jostled(state), constants)
    found, groups = native.memo[key]
    if groups:  # the stages of a group may only ever increase each other
        near, far = trial_jacobian(native, _FACTORS * _jostled(state), constants).tolist()
        for group in groups:
            if all(near[i][j] >= 0 <= far[i][j] for i in group for j in group if i != j):
                found = sorted({*found, *group})
    return np.array(found, np.int64)


def _invariant_zeros(
    native: NativeModel, state: FloatArray, constants: FloatArray
) -> tuple[list[int], list[list[int]]]:
    """The states that stay at zero alone, and the groups of others that do together."""
    n, others = len(state), 1 - np.eye(len(state))
    eligible = np.ones(n, bool)
    eligible[list(native.angle_indices)] = False
    alone = eligible & (native.values(state * others, constants).diagonal() == 0)
    groups = {}
    for spared in range(n if n <= _LARGEST_SEARCH else 0):
        absent = eligible * others[spared] * ~alone
        group = staying_zero(native, state * (1 - absent), constants, state) > 0
        if 0 < group.sum() < eligible.sum():
            groups[group.tobytes()] = np.flatnonzero(group).tolist()
    return np.flatnonzero(alone).tolist(), list(groups.values())


def staying_zero(
    native: NativeModel, state: FloatArray, constants: FloatArray, nearby: FloatArray | None = None
) -> FloatArray:
    """1 for each state that is zero and stays so when the rest are `nearby`; else 0."""
    held, nearby = state == 0, _jostled(state) if nearby is None else nearby
    while held.any():
        moves = native.values(nearby * ~held, constants)[: len(state)] != 0
        if not (held & moves).any():
            break
        held &= ~moves
    return held.astype(float)


def sunken_errors(
    values: FloatArray, jacobians: FloatArray, steps: FloatArray, tolerance: float
) -> FloatArray:
    """Each interval's error, such that it meets `tolerance` when the relative error does.

    `values` (intervals, m + 1, count) and `jacobians` are scaled, and of the populations alone.
    """
    m, sizes = jacobians.shape[1], np.abs(values)
    least = sizes.min(axis=1)
    is_absent = sizes.max(axis=(0, 1)) <= _ABSENT
    gains = steps.dot(jacobians.diagonal(0, 2, 3).sum(axis=1)) / m
    sunk = (least < _SUNK) & (~is_absent | (np.abs(gains) < _MAY_INVADE))
    # The change in the logarithm, which the Jacobian bounds where the values are still noise.
    growth = np.log((sizes.max(axis=1) + 1e-300) / (least + 1e-300))
    growth[is_absent | (values.min(axis=1) * values.max(axis=1) < 0)] = math.inf
    rates = np.abs(jacobians)
    rates = np.sqrt(rates * rates.swapaxes(2, 3)).sum(axis=3).max(axis=1)
    growth = np.minimum(growth, rates * steps[:, None]) * np.where(is_absent, _SHORTER, 1.0)
    longest = (tolerance / growth_error_constant(m)) ** (1 / (2 * m + 1))
    return tolerance * ((growth * sunk).max(axis=1) / longest) ** (m + 1)


def is_lost(values: FloatArray) -> bool:
    """Whether one of the scaled `values` (intervals, m + 1, count) sinks into the rounding."""
    sizes = np.abs(values)
    # One that swings to both sides only passes through zero, and is no population.
    swings = np.minimum(values.max(axis=(0, 1)), -values.min(axis=(0, 1))) > _SUNK
    is_deep = (sizes.min(axis=(0, 1)) < _LOST) & (sizes.max(axis=(0, 1)) > _SUNK)
    return bool((is_deep & ~swings).any())


def _jostled(state: FloatArray) -> FloatArray:
    """A point near `state` at which no rate vanishes by coincidence."""
    values = enumerate(state.tolist(), 2)
    return np.array([x + (0.01 + 0.01 * math.sqrt(i) % 0.01) * (x or 1.0) for i, x in values])
