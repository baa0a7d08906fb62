"""The states' scales on a branch that is just being born, when it has no size to go by."""

import dataclasses
import math

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import Family
from contswarm.models.probes import trial_jacobian, trial_values
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.equilibrium import DenseSolver
from contswarm.systems.equilibrium_point import Equilibrium
from contswarm.systems.normal_form import cubic_coefficient
from contswarm.systems.scaling import UNSEEN, inherited_scale, pushed, state_scale

# A model stops looking linear once an eigenvalue moves by the first fraction of its size, or the
# largest grows by the second factor.
_NONLINEAR, _OUTGROWN = 0.4, 3.0
# Lengths are tried one window at a time, over a factor of 1e42 each way.
_WINDOW, _STRIDE, _WINDOWS = 2.0 ** np.arange(-5, 2), 2.0**7, 20
# A state whose range is below this fraction of its scale is at rest on the parent branch, and
# its scale is no guide to the new one.
_AT_REST = 1e-6
# The parameter's effect is measured over this fraction of its scale.
_SHIFT = 1 / 16
# Of a cycle, about this many states are used.
_SAMPLES = 50
# A Hopf point is weak if the parameter's whole scale moves the growth rate by less than this
# fraction of the frequency.
_WEAK = 1e-2


def ready_to_follow(family: Family, point: Point) -> Point:
    """`point`, with scales for the states that have none yet and that a parameter will move."""
    native, scale = point.model.native, point._scale
    unseen, samples = point._sizes() < UNSEEN * scale, point._samples()
    samples = samples[:: 1 + len(samples) // _SAMPLES] * ~unseen
    rest = trial_values(native, samples, point._constants)
    shifted = (_shifted(family, point, name) for name in family.parameters)
    changes = np.concatenate([trial_values(native, samples, each) - rest for each in shifted])
    load = changes[np.abs(changes).argmax(axis=0), np.arange(len(scale))]
    if not unseen.any() and (_AT_REST * np.abs(load) <= np.abs(rest).max(axis=0)).all():
        return point
    push = pushed(native, samples, point._constants, load / _SHIFT)
    push *= unseen | (scale < _AT_REST * np.abs(push))
    if not push.any():
        return point
    new = state_scale(native, samples, point._constants, np.where(unseen, 0.0, scale), push, scale)
    return dataclasses.replace(point, _scale=new)


def hopf_scale(family: Family, point: Equilibrium, mode: ComplexArray) -> FloatArray:
    """For the cycles that grow along `mode`, whose real part is the long axis of its ellipse."""
    assert point.frequency is not None
    native, frequency = point.model.native, point.frequency
    length = _nonlinear_length(point, point._values, mode.real, frequency) or 1.0
    growth = _growth_in_reach(family, point)
    if 0 < growth < _WEAK * frequency and point.multiplicity == 1:
        # The cycles leave the parameter's bounds long before the model stops looking linear.
        cubic, _ = cubic_coefficient(
            native, point._values, point._constants, point._scale, frequency
        )
        if abs(cubic.real) > 0:
            length = min(length, 2 * math.sqrt(growth / abs(cubic.real)) / math.hypot(*abs(mode)))
    return _grown_scale(point, 2 * length * np.abs(mode), length * mode.real, frequency)


def crossing_scale(family: Family, point: Equilibrium, mode: FloatArray) -> FloatArray:
    """For the equilibria that leave the branch through `point` along `mode`."""
    assert point._heading is not None
    # The critical eigenvalue has no size of its own; take what the parameter could give it.
    name, n = family.parameters[0], len(mode)
    size = family.size(name, point._value(name))
    along = point._heading / np.abs(point._heading / np.r_[point._scale, size]).max()
    moved = point._with_parameter(name, point._value(name) + 1e-3 * along[-1])
    moved = dataclasses.replace(moved, _values=point._values + 1e-3 * along[:n])
    rate = 1e3 * float(np.sort(np.abs(moved.eigenvalues))[point.multiplicity - 1])
    length = _nonlinear_length(point, point._values, mode, rate) if rate > 0 else None
    if length is None:
        return point._scale
    sizes = np.maximum(length * np.abs(mode), np.abs(along[:n]) / 4)
    return _grown_scale(point, sizes, length * mode, rate)


def woken_scale(point: Cycle, mode: FloatArray) -> FloatArray:
    """The cycle's scales, with new ones for the states that only `mode` sets moving."""
    values, peaks = point._orbit.values, np.abs(mode).max(axis=(0, 1))
    shares = peaks / point._scale
    woken = np.abs(values).max(axis=(0, 1)) < _AT_REST * point._scale
    woken &= shares > _AT_REST * shares.max()
    if not woken.any():
        return point._scale
    strongest = np.unravel_index(np.abs(mode / point._scale).max(axis=2).argmax(), mode.shape[:2])
    length = _nonlinear_length(point, values[strongest], mode[strongest], 1 / point.period)
    return point._scale if length is None else np.where(woken, 2 * length * peaks, point._scale)


def _shifted(family: Family, point: Point, name: str) -> FloatArray:
    """The constants with a parameter moved a little, toward the further of its bounds."""
    constants, index = point._constants.copy(), list(point.model.parameters).index(name)
    value, (low, high) = constants.item(index), family.limits.get(name, (-math.inf, math.inf))
    shift = _SHIFT * family.size(name, value)
    constants[index] += shift if high - value >= value - low else -shift
    return constants


def _growth_in_reach(family: Family, point: Equilibrium) -> float:
    """The growth rate that the parameter's whole scale could give the critical pair."""
    native, scale = point.model.native, point._scale
    constants = _shifted(family, point, family.parameters[0])
    load = trial_values(native, point._values, constants) / scale
    state = point._values - scale * DenseSolver(point._scaled_jacobian()).solve(load)
    jacobian = trial_jacobian(native, state, constants) * scale / scale[:, None]
    if not np.isfinite(jacobian).all():
        return math.inf
    values = np.linalg.eigvals(jacobian)
    return float(abs(values[np.abs(values - 1j * (point.frequency or 0.0)).argmin()].real)) / _SHIFT


def _grown_scale(
    point: Equilibrium, sizes: FloatArray, shift: FloatArray, rate: float
) -> FloatArray:
    """`sizes`, with the states that a `shift` would only drive at second order included."""
    native, state, jacobian = point.model.native, point._values, point._jacobian()
    forcing = 16 * (
        trial_values(native, state + shift / 4, point._constants) - jacobian @ shift / 4
    )
    driven = np.abs(np.nan_to_num(forcing, posinf=0, neginf=0))
    sizes = np.maximum(sizes, driven / np.maximum(np.abs(jacobian.diagonal()), rate) / 4)
    offsets = np.abs(state) / 4
    offsets[list(native.angle_indices)] = 0.0
    return inherited_scale(np.maximum(sizes, offsets), point._scale, np.abs(jacobian), rate)


def _nonlinear_length(
    point: Point, state: FloatArray, along: FloatArray, rate: float
) -> float | None:
    """How many times `along` a state can move before the Jacobian's spectrum changes much.

    The search starts near 1. Eigenvalues slower than `rate` are measured against `rate`. None
    if the model is linear.
    """
    native, similarity = point.model.native, point._scale / point._scale[:, None]

    def nonlinear(lengths: FloatArray) -> list[bool]:
        points = state + np.concatenate([[0.0], lengths, -lengths])[:, None] * along
        jacobians = trial_jacobian(native, points, point._constants) * similarity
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
