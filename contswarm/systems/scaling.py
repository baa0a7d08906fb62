"""Typical sizes of the unknowns, so that no result depends on the model's units.

Scales are powers of two: dividing by one is exact, and they change only now and then.
"""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.models.native import NativeModel

# A state below the first fraction of the size that its inputs could give it is zero by
# cancellation, and gets the second fraction as its size.
_CANCELLED, _COUPLING_FLOOR = 1e-6, 1e-3
# The change in the spectrum, relative to its size, at which a model stops looking linear.
_NONLINEAR = 0.4
_LENGTHS = 2.0 ** np.arange(-70, 71)


def power_of_two(sizes: FloatArray) -> FloatArray:
    """The nearest powers of two."""
    return np.exp2(np.round(np.log2(sizes)))


def parameter_size(value: float, low: float, high: float) -> float:
    """A parameter is measured against its own value, within what its bounds allow."""
    width = high - low
    if low > 0 or high < 0:
        return min(abs(value), width) or width
    if math.isinf(width):
        return abs(value) or min(high, -low, key=lambda b: abs(math.log(b)) if b else 1e3) or 1.0
    return min(max(abs(value), width / 1000), width) if value else width / 8


def with_coupling_floor(
    sizes: FloatArray, coupling: FloatArray, rate: float, fallback: FloatArray
) -> FloatArray:
    """`sizes`, with none zero and none so small that it is only the rounding of its inputs.

    `coupling` (n, n) holds the Jacobian's magnitudes, and `rate` is a typical slow rate.
    """
    response = np.maximum(np.diagonal(coupling), rate or 1.0)
    for _ in range(2):
        driven = coupling @ sizes / response
        sizes = np.where(sizes < _CANCELLED * driven, _COUPLING_FLOOR * driven, sizes)
    return np.where((sizes > 1e-200) & np.isfinite(sizes), sizes, fallback)


def state_scale(
    native: NativeModel, state: FloatArray, constants: FloatArray, fallback: FloatArray
) -> FloatArray:
    """Sizes for the states, knowing only one point. A zero is sized by what drives it."""
    n = len(state)
    coupling = np.nan_to_num(np.abs(native.jacobian(state, constants)[:n, :n]), posinf=0.0)
    rate = float(np.abs(np.linalg.eigvals(coupling)).max())
    drive = np.abs(native.values(state, constants)[:n]) / (rate or 1.0)
    sizes = np.where(state == 0, drive, np.abs(state))
    sizes[list(native.angle_indices)] = 1.0
    return with_coupling_floor(sizes, coupling, rate, fallback)


def nonlinear_length(
    native: NativeModel, state: FloatArray, constants: FloatArray, along: FloatArray, rate: float
) -> float | None:
    """How many times `along` a state can move before the Jacobian's spectrum changes much.

    Eigenvalues slower than `rate` are measured against `rate`. None if the model is linear.
    """
    n = len(state)

    def spectrum(point: FloatArray) -> FloatArray:
        jacobian = native.jacobian(point, constants)[:n, :n]
        return np.linalg.eigvals(jacobian) if np.isfinite(jacobian).all() else np.full(n, np.inf)

    rest = spectrum(state)

    def nonlinear(length: float) -> bool:
        moves = [
            np.abs(rest[:, None] - spectrum(state + sign * length * along)).min(axis=1)
            for sign in (1, -1)
        ]
        return bool((np.maximum(*moves) > _NONLINEAR * np.maximum(np.abs(rest), rate)).any())

    # Stride up from small lengths, since a bounded nonlinearity may fade again at large ones.
    lengths = _LENGTHS / np.abs(along).max()
    high = next((i for i in range(14, len(lengths), 7) if nonlinear(lengths[i])), None)
    if high is None:
        return None
    low = high - 7
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if nonlinear(lengths[middle]) else (middle, high)
    return float(lengths[high])
