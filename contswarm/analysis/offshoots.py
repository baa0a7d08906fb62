"""Where each kind of new branch starts, which way it leaves, and on what scale."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import weakest_direction
from contswarm.continuation.outcome import StepFailure
from contswarm.continuation.point import Point
from contswarm.continuation.protocol import length
from contswarm.numerics.basis import gauss
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.orbit import Orbit
from contswarm.systems.critical_mode import CriticalMode
from contswarm.systems.cycle import CycleSystem
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.equilibrium_point import Equilibrium
from contswarm.systems.family import Recipe
from contswarm.systems.mean_field import no_pins
from contswarm.systems.normal_form import critical_vector
from contswarm.systems.scaling import nonlinear_length, with_coupling_floor

# A state whose range is below this fraction of its scale is at rest on the parent branch, and
# its scale is no guide to the new one.
_AT_REST = 1e-6


class Offshoot(NamedTuple):
    """A new branch's first point, and the unscaled direction in which it leaves."""

    origin: Point
    direction: FloatArray


def hopf_cycle(family: Recipe, point: Equilibrium, attempt: int) -> Offshoot:
    """A cycle of zero amplitude, which grows along the critical eigenvector."""
    assert point.frequency is not None
    settings, state, frequency = family.settings, point._values, point.frequency
    jacobian = point._jacobian()
    mode = critical_vector(jacobian, frequency)
    if point.multiplicity > 1:
        mode = _combination(jacobian, frequency, point.multiplicity, attempt)
    # Turned so that its real part is the long axis of its ellipse, and as large as the states.
    relative = mode / point._scale
    mode = mode * np.exp(-0.5j * np.angle(relative @ relative)) / np.abs(relative).max()
    reach = (
        nonlinear_length(point.model.native, state, point._constants, mode.real, frequency) or 1.0
    )
    scale = _grown_scale(point, 2 * reach * np.abs(mode), reach * mode.real, frequency)
    count = max(
        settings.min_intervals, math.ceil(3 * settings.tolerance ** (-1 / settings.degree) / 4)
    )
    mesh = np.linspace(0.0, 1.0, min(count, settings.max_intervals) + 1)
    wave = (
        np.exp(2j * np.pi * node_phases(mesh, gauss(settings.degree).nodes))[..., None] * mode
    ).real
    origin = Cycle(
        model=point.model,
        kind="EP",
        period=2 * math.pi / frequency,
        error=0.0,
        _constants=point._constants,
        _scale=scale,
        _settings=settings,
        _details={"degenerate": True},
        _orbit=Orbit(mesh, state + 0 * wave, np.zeros(len(state))),
        _pins=no_pins(),
    )
    return Offshoot(origin, np.r_[wave.ravel(), 0.0, 0.0])


def doubled_cycle(family: Recipe, point: Cycle, attempt: int) -> Offshoot:
    """The cycle taken twice, which splits along the mode that changes sign each period."""
    settings = dataclasses.replace(family.settings, degree=point._settings.degree)
    system = CycleSystem(dataclasses.replace(family, settings=settings), point)
    equations, z = system.equations, system.vector(point)
    derivatives = equations.derivatives(z, equations.phase_row(z))
    critical = CriticalMode(equations, derivatives, slice(0, 0), -1.0, False, None, attempt)
    mode = equations.orbit(critical.vector) * equations.scale
    origin = dataclasses.replace(
        point,
        kind="EP",
        period=2 * point.period,
        _scale=_woken_scale(point, mode),
        _details={},
        _orbit=point._orbit.twice(),
    )
    return Offshoot(origin, np.r_[mode.ravel(), -mode.ravel(), np.zeros(len(derivatives.rows))])


def crossing_branch(family: Recipe, point: Point, attempt: int) -> Offshoot:
    """The null vector that is not along the old branch."""
    settings = dataclasses.replace(family.settings, degree=point._settings.degree)
    system: Any = dataclasses.replace(family, settings=settings).system(point)
    tangent = system.heading(point)
    tangent /= length(system, tangent)
    # A hair's breadth away, so that the matrix is not singular to the last digit.
    solver = system.linearize(system.vector(point) + 1e-9 * tangent, system.weights * tangent)
    null = weakest_direction(system, solver, attempt)
    null -= (system.weights * tangent).dot(null) * tangent
    if not np.isfinite(null).all():
        raise StepFailure
    null *= np.sign(null[np.abs(null).argmax()]) / length(system, null)
    direction = null * system.units()
    if isinstance(point, Cycle):
        mode = direction[: point._orbit.values.size].reshape(point._orbit.values.shape)
        scale = _woken_scale(point, mode)
    else:
        assert isinstance(point, Equilibrium)
        scale = _scale_beyond(family, point, direction[: len(point._scale)])
    return Offshoot(dataclasses.replace(point, _scale=scale, _heading=None), direction)


def _combination(jacobian: FloatArray, frequency: float, count: int, attempt: int) -> Any:
    """A mode of a multiple Hopf point. Symmetry makes its rotating waves true branches.

    A rotating wave is a combination q with q . q = 0; later attempts try arbitrary ones.
    """
    values, vectors = np.linalg.eig(jacobian)
    basis = vectors[:, np.argsort(np.abs(values - 1j * frequency))[:count]]
    rng = np.random.default_rng(attempt)
    first, second = (basis @ (rng.normal(size=(count, 2)) + 1j * rng.normal(size=(count, 2)))).T
    roots = np.roots([second @ second, 2 * first @ second, first @ first])
    return first + roots[0] * second if attempt < 2 and len(roots) else first


def _scale_beyond(family: Recipe, point: Equilibrium, mode: FloatArray) -> FloatArray:
    """State scales for the branch that crosses at `point` along `mode`."""
    native, n = point.model.native, len(mode)
    assert point._heading is not None
    # The critical eigenvalue has no size of its own; take what the parameter could give it.
    name = family.parameters[0]
    size = family.size(name, point._value(name))
    step = 1e-3 / np.abs(point._heading / np.r_[point._scale, size]).max() * point._heading
    moved = point._with_parameter(name, point._value(name) + step[-1])
    moved = dataclasses.replace(moved, _values=point._values + step[:n])
    rate = 1e3 * float(np.sort(np.abs(moved.eigenvalues))[point.multiplicity - 1])
    reach = nonlinear_length(native, point._values, point._constants, mode, rate)
    if reach is None:
        return point._scale
    return _grown_scale(point, reach * np.abs(mode), reach * mode, rate)


def _grown_scale(
    point: Equilibrium, sizes: FloatArray, shift: FloatArray, rate: float
) -> FloatArray:
    """`sizes`, with the states that a `shift` would only drive at second order included."""
    native, state, n = point.model.native, point._values, len(sizes)
    jacobian = point._jacobian()
    forcing = 16 * (native.values(state + shift / 4, point._constants)[:n] - jacobian @ shift / 4)
    driven = np.abs(np.nan_to_num(forcing, posinf=0, neginf=0))
    sizes = np.maximum(sizes, driven / np.maximum(np.abs(jacobian.diagonal()), rate) / 4)
    offsets = np.abs(state) / 4
    offsets[list(native.angle_indices)] = 0.0
    return with_coupling_floor(np.maximum(sizes, offsets), np.abs(jacobian), rate, point._scale)


def _woken_scale(point: Cycle, mode: FloatArray) -> FloatArray:
    """The cycle's scales, with new ones for the states that only `mode` sets moving."""
    values, peaks = point._orbit.values, np.abs(mode).max(axis=(0, 1))
    shares = peaks / point._scale
    woken = np.abs(values).max(axis=(0, 1)) < _AT_REST * point._scale
    woken &= shares > _AT_REST * shares.max()
    if not woken.any():
        return point._scale
    strongest = np.unravel_index(np.abs(mode / point._scale).max(axis=2).argmax(), mode.shape[:2])
    reach = nonlinear_length(
        point.model.native, values[strongest], point._constants, mode[strongest], 1 / point.period
    )
    return point._scale if reach is None else np.where(woken, 2 * reach * peaks, point._scale)
