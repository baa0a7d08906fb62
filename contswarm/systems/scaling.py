"""Typical sizes of the unknowns, so that no result depends on the model's units.

Scales are powers of two: dividing by one is exact, and they change only now and then.
"""

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.models.native import NativeModel

# A state below the first fraction of the size that its inputs could give it is zero by
# cancellation, and gets the second fraction as its size.
_CANCELLED, _COUPLING_FLOOR = 1e-6, 1e-3
# Bounds this far apart stand for none, and say nothing of a parameter's size.
_UNLIMITED = 1e9
# A parameter this small, that may take either sign, is a zero that was solved for.
_ROUNDED_ZERO = 1e-9
# A model stops looking linear once an eigenvalue moves by the first fraction of its size, or the
# largest grows by the second factor.
_NONLINEAR, _OUTGROWN = 0.4, 3.0
# Lengths are tried one window at a time, over a factor of 1e20 each way.
_WINDOW, _STRIDE, _WINDOWS = 2.0 ** np.arange(-5, 2), 2.0**7, 10


def power_of_two(sizes: FloatArray) -> FloatArray:
    """The nearest powers of two."""
    return np.exp2(np.round(np.log2(sizes)))


def parameter_size(value: float, low: float, high: float) -> float:
    """A parameter is measured against its own value, within what its bounds allow."""
    width = high - low
    if low > 0 or high < 0:
        return min(abs(value), width) or width
    if width > _UNLIMITED:
        usual = min([1.0, *(abs(bound) for bound in (low, high) if bound)])
        is_zero = value == 0 or (low < 0 < high and abs(value) < _ROUNDED_ZERO * usual)
        return usual if is_zero else abs(value)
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


def balancing(matrix: FloatArray, factors: FloatArray, sweeps: int) -> FloatArray:
    """Better `factors` d, such that the rows and columns of `matrix * d / d[:, None]` are alike."""
    sizes = np.abs(matrix) + np.eye(len(matrix))
    for _ in range(sweeps):
        balanced = sizes * factors / factors[:, None]
        factors = factors * (balanced.sum(axis=1) / balanced.sum(axis=0)) ** 0.25
    return factors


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

    The search starts near 1. Eigenvalues slower than `rate` are measured against `rate`. None
    if the model is linear.
    """
    n = len(state)

    def nonlinear(lengths: FloatArray) -> list[bool]:
        points = state + np.concatenate([[0.0], lengths, -lengths])[:, None] * along
        jacobians = native.jacobian(points, constants)[:, :n, :n]
        finite = np.asarray(np.isfinite(jacobians).all(axis=(1, 2)))
        spectra = np.linalg.eigvals(np.where(finite[:, None, None], jacobians, 0.0))
        moves = np.abs(spectra[0][:, None] - spectra[1:, None]).min(axis=2)
        changed = (moves > _NONLINEAR * np.maximum(np.abs(spectra[0]), rate)).any(axis=1)
        radii = np.abs(spectra).max(axis=1)
        changed |= radii[1:] > _OUTGROWN * max(radii[0], rate)
        return (changed | ~finite[1:]).reshape(2, -1).any(axis=0).tolist()

    # Upward from about 1, and then downward, since a bounded nonlinearity may fade far away.
    for shift in (*range(_WINDOWS), *range(-1, -_WINDOWS, -1)):
        lengths = _WINDOW * _STRIDE**shift
        if any(found := nonlinear(lengths)):
            break
    else:
        return None
    for _ in range(_WINDOWS if found[0] else 0):
        if any(below := nonlinear(lengths / _STRIDE)):
            found, lengths = below, lengths / _STRIDE
        if not below[0]:
            break
    return float(lengths[found.index(True)])
