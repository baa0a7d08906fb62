"""How far a small error in each factor moves the eigenvalues of a product of matrices.

An orbit that stretches a perturbation and then squeezes it again has multipliers that are the
small difference of large numbers. Their error is then many times that of any one factor.
"""

import cmath
import math

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray, IntArray
from contswarm.numerics.kernel import kernel

# A multiplier smaller than this has its error measured against this.
_SMALL = 1e-4
# For a verdict, a multiplier may be wrong by this many times more for each unit of its distance
# from the unit circle.
_LENIENCY = 100.0
# Two multipliers whose logarithms are closer than this are about to meet.
_CLOSE = 0.1
# Knuth's multiplier. Its powers, which overflow, serve as random 64-bit integers.
_SCRAMBLER = 6364136223846793005


@kernel
def shaken(factors: FloatArray, size: float, seed: int) -> FloatArray:
    """`factors` (count, n, n), with a relative error of about `size` in every entry."""
    count, n, _ = factors.shape
    result, state = np.empty((count, n, n)), 2 * seed + 1
    for k in range(count):
        for a in range(n):
            for b in range(n):
                state *= _SCRAMBLER
                result[k, a, b] = factors[k, a, b] * (1.0 + size * (state / 2**62))
    return result


@kernel
def largest_change(logs: ComplexArray, moved: ComplexArray, paired: IntArray, every: bool) -> float:
    """The largest relative change from the multipliers' `logs` to their partners in `moved`.

    Unless `every` one is wanted for itself, a change counts only as far as it bears on crossings
    of the unit circle. Two multipliers that meet lose half their digits, but the tests for
    special points use their sum and product, which keep them all.
    """
    largest = 0.0
    for i in range(len(logs)):
        if paired[i] < 0:
            return math.inf
        old, new = logs[i], moved[paired[i]]
        level = max(old.real, new.real, math.log(_SMALL) if every else 0.0)
        change = abs(
            cmath.exp(complex(new.real - level, abs(new.imag)))
            - cmath.exp(complex(old.real - level, abs(old.imag)))
        )
        if not every:
            gap = _CLOSE
            for j in range(len(logs)):
                turn = abs(logs[j].imag - old.imag)
                if j != i:
                    gap = min(
                        gap, math.hypot(logs[j].real - old.real, min(turn, 2 * math.pi - turn))
                    )
            distance = old.real if old.real > 0 else -math.expm1(old.real)
            change *= min(1.0, max(gap, change) / _CLOSE) / max(1.0, _LENIENCY * distance)
        largest = max(largest, change)
    return largest


@kernel
def without_nearest(logs: ComplexArray, angle: float, meeting: float) -> ComplexArray:
    """The logarithms of the multipliers, less the one nearest to exp(i `angle`).

    Where two are within `meeting` of that, each loses half its digits. Their product keeps them
    all, and stands for the other.
    """
    gaps, others = np.empty(len(logs)), np.empty(max(len(logs) - 1, 0), np.complex128)
    nearest, second = 0, -1
    for i in range(len(logs)):
        turn = (logs[i].imag - angle + math.pi) % (2 * math.pi) - math.pi
        gaps[i] = math.hypot(logs[i].real, turn)
        if gaps[i] < gaps[nearest]:
            nearest, second = i, nearest
        elif i and (second < 0 or gaps[i] < gaps[second]):
            second = i
    for i in range(len(others)):
        k = i + (i >= nearest)
        meets = k == second and gaps[k] < meeting
        others[i] = complex(logs[k].real + logs[nearest].real, angle) if meets else logs[k]
    return others


@kernel
def arbitrary(size: int, seed: int) -> FloatArray:
    """Numbers of order one with no pattern, which cost far less than a random generator's."""
    numbers, state = np.empty(size), 2 * seed + 1
    for c in range(size):
        state *= _SCRAMBLER
        numbers[c] = state / 2**62
    return numbers
