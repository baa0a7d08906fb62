"""States that, like a population, stay at zero once they are there.

Such a state can sink by many orders of magnitude and recover, and how long that takes depends
on its relative error, however small the absolute one is.
"""

import math

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.models.native import NativeModel

# Below the first fraction of its scale, a state is no longer resolved by the absolute error.
# Below the second, the rounding in the other states swamps it.
_SUNK, _LOST = 1e-2, 1e-13
# A state that never exceeds this fraction of its scale is absent.
_ABSENT = 1e-6


def populations(native: NativeModel, states: FloatArray, constants: FloatArray) -> IntArray:
    """The states whose rates vanish with them, at all of `states` (count, n) and nearby."""
    n = states.shape[1]
    probes = (_jostled(states)[:, None] * (1 - np.eye(n))).reshape(-1, n)
    rates = native.values(probes, constants)[:, :n].reshape(-1, n, n)
    vanishes = ~rates.diagonal(axis1=1, axis2=2).any(axis=0)
    vanishes[list(native.angle_indices)] = False
    return np.flatnonzero(vanishes)


def staying_zero(native: NativeModel, state: FloatArray, constants: FloatArray) -> FloatArray:
    """1 for each state that is zero and stays so, together with the others; else 0."""
    held, nearby = state == 0, _jostled(state[None])[0]
    while held.any():
        moves = native.values(nearby * ~held, constants)[: len(state)] != 0
        if not (held & moves).any():
            break
        held &= ~moves
    return held.astype(float)


def sunken_errors(values: FloatArray, growth: FloatArray, tolerance: float) -> FloatArray:
    """Each interval's error, such that it meets `tolerance` when the relative error does.

    `values` (intervals, m + 1, count) are scaled, and `growth` (intervals, m, count) is their
    logarithms' slope times the interval's duration.
    """
    m, sizes = growth.shape[1], np.abs(values)
    sunk = (sizes.min(axis=1) < _SUNK) & (sizes.max(axis=(0, 1)) > _ABSENT)
    # The leading error of Gauss collocation on an exponential.
    constant = math.factorial(m) ** 2 / (math.factorial(2 * m) * math.factorial(2 * m + 1))
    longest = (tolerance / constant) ** (1 / (2 * m + 1))
    return tolerance * ((np.abs(growth).max(axis=1) * sunk).max(axis=1) / longest) ** (m + 1)


def is_lost(values: FloatArray) -> bool:
    """Whether one of the scaled `values` (intervals, m + 1, count) sinks into the rounding."""
    sizes = np.abs(values)
    return bool(((sizes.min(axis=(0, 1)) < _LOST) & (sizes.max(axis=(0, 1)) > _SUNK)).any())


def _jostled(states: FloatArray) -> FloatArray:
    """Points near `states` at which no rate vanishes by coincidence."""
    shifts = 0.01 + 0.01 * np.sqrt(np.arange(2, 2 + states.shape[1])) % 0.01
    return states + shifts * np.where(states == 0, 1.0, states)
