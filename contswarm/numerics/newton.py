"""The one corrector: Newton's method, with Broyden's update while a factorisation serves.

`iterate` is written once and run in two ways. A kernel may call it with a compiled system, and
Python may call it `as_python` with any other.
"""

import math
from collections.abc import Callable
from typing import Any

from contswarm.arrays import FloatArray
from contswarm.numerics.kernel import long_kernel, subkernel

# The error left in a solution, three digits inside the accuracy promised for special points.
NEWTON_TOLERANCE = 1e-10
# Corrections this small that no longer shrink are rounding, amplified by the conditioning.
ROUNDING_FLOOR = 3e-8
ITERATIONS = 16
# A factorisation is reused while each correction is at most this fraction of the last.
_REUSE_RATE = 0.3
# One very small correction may be luck, so the next is never assumed to be smaller than this.
_BEST_RATE = 1e-4


@subkernel
def iterate(
    correction_at: Callable[[Any, FloatArray, int, bool], FloatArray],
    system: Any,
    weights: FloatArray,
    history: FloatArray,
    z: FloatArray,
    radius: float,
    is_factored: bool,
) -> tuple[FloatArray, bool, float]:
    """The last iterate, whether it is a solution, and the length of the last correction.

    It gives up at a correction that exceeds `radius`. `history` (ITERATIONS, len(z)) is scratch.
    `correction_at(system, z, iteration, is_factored)` solves the linearised equations for the
    residual at `z`, in an array of that iteration's own. It first factorises there, unless told
    that it has.
    """
    last, setbacks = math.inf, 0
    due = -1 if is_factored else 0  # the iteration of the latest factorisation
    for iteration in range(ITERATIONS):
        corrected = correction_at(system, z, iteration, iteration != due)
        size = _broyden(weights, history, iteration - due if due > 0 else iteration, corrected, z)
        if not size <= radius:
            return z, False, size
        z, rate = corrected, size / last
        expected = 2 * rate if 2 * rate > _BEST_RATE else _BEST_RATE
        if size < NEWTON_TOLERANCE or (iteration > 0 and size * expected < NEWTON_TOLERANCE):
            return z, True, size
        if rate > 0.5:
            setbacks += 1
            if size < ROUNDING_FLOOR or setbacks > 2:
                return z, size < ROUNDING_FLOOR, size
        last, due = size, iteration + 1 if rate > _REUSE_RATE else due
    return z, False, last


@long_kernel
def _broyden(
    weights: FloatArray, history: FloatArray, count: int, correction: FloatArray, z: FloatArray
) -> float:
    """Improve a `correction` from an old Jacobian by the `count` earlier ones in `history`.

    This is Broyden's update in product form. The result joins `history`, and `correction`
    becomes the corrected `z`. Returns the result's length.
    """
    for j in range(count):
        overlap = square = 0.0
        for i in range(len(weights)):
            overlap += weights[i] * history[j, i] * correction[i]
            square += weights[i] * history[j, i] ** 2
        if j + 1 < count:
            for i in range(len(weights)):
                correction[i] += overlap / square * history[j + 1, i]
        else:
            for i in range(len(weights)):
                correction[i] *= square / (square - overlap)
    square = 0.0
    for i in range(len(weights)):
        history[count, i] = correction[i]
        square += weights[i] * correction[i] ** 2
        correction[i] = z[i] - correction[i]
    return math.sqrt(square)
