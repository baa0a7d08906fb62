"""Turning samples of one period into a cycle that meets the tolerance."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from contswarm.arrays import FloatArray
from contswarm.continuation.corrector import damped_newton
from contswarm.continuation.outcome import StepFailure, StopReason
from contswarm.continuation.settings import Settings
from contswarm.errors import ConvergenceError, InputError
from contswarm.models.model import Model
from contswarm.numerics.basis import gauss
from contswarm.numerics.collocation import state_sizes
from contswarm.numerics.mesh import node_phases
from contswarm.numerics.orbit import Orbit
from contswarm.systems.cycle import CycleSystem
from contswarm.systems.cycle_point import Cycle
from contswarm.systems.family import Recipe
from contswarm.systems.mean_field import Symmetry, pin
from contswarm.systems.populations import is_lost, populations
from contswarm.systems.scaling import with_coupling_floor

_REFINEMENTS = 16
# An orbit that shrinks below this fraction of its guess has become an equilibrium.
_COLLAPSED = 1e-5
_SINGULAR_HINT = "A conservation law or a continuous symmetry would also cause this."


class UnresolvedCycle(ConvergenceError):
    """The mesh limit or rounding stopped the refinement, so a better guess would not help."""


def refine_cycle(
    model: Model,
    times: ArrayLike,
    states: ArrayLike,
    parameters: Mapping[str, float] | None = None,
    *,
    symmetries: Sequence[Symmetry] = (),
    **options: Any,
) -> Cycle:
    """The cycle near `states` (samples, n), whose first and last rows are one period apart.

    Mean fields start at the samples' averages, and `symmetries` that move them are pinned.
    """
    settings = Settings().changed(options)
    times, states = one_period(model, np.asarray(times, float), np.array(states, float), parameters)
    count = min(max(16, len(times) // 8), 400)
    reason = StopReason.STEP_COLLAPSED
    for factor in (1, 4):
        intervals = min(max(factor * count, settings.min_intervals), settings.max_intervals)
        try:
            with np.errstate(all="ignore"):
                guess = unsolved_cycle(
                    model, times, states, parameters, symmetries, settings, intervals
                )
                return polish(guess)
        except StepFailure as failure:
            model.native.raise_pending()
            reason = failure.reason
    if reason is StopReason.STEP_COLLAPSED and _sinks(model, states, parameters):
        reason = StopReason.STATE_VANISHES
    if reason is StopReason.STEP_COLLAPSED:
        raise ConvergenceError(f"No cycle converges from this guess. {_SINGULAR_HINT}")
    unresolved = reason in (StopReason.MESH_LIMIT, StopReason.STATE_VANISHES)
    error = UnresolvedCycle if unresolved else ConvergenceError
    raise error(f"No cycle was found, because {reason.message}")


def polish(guess: Cycle) -> Cycle:
    """Solve at fixed parameters, on meshes that adapt until the tolerance is met."""
    system = CycleSystem(Recipe(None, (), {}, guess._settings), guess)
    z, first = system.vector(guess), _swing(guess)
    for attempt in range(_REFINEMENTS):
        node = system.examine(damped_newton(system, z, None))
        cycle = system.point(node)
        if _swing(cycle) < _COLLAPSED * first or cycle.period < _COLLAPSED * guess.period:
            raise StepFailure
        adaptation = system.adapted(node)
        if node.resolved and (adaptation is None or attempt > 1):
            verdict = system.verdict(node, stuck=False)
            if verdict is StopReason.STATE_VANISHES:
                raise StepFailure(verdict)
            if verdict is StopReason.DRIFT:
                raise ConvergenceError(
                    "The mean field drifts along a symmetry here, so no stationary state exists."
                )
            return dataclasses.replace(cycle, _family=None)
        assert adaptation is not None
        z = adaptation[1](node.z)
        system = adaptation[0].anchored(z)
    raise StepFailure(StopReason.MESH_LIMIT)


def _sinks(model: Model, states: FloatArray, parameters: Mapping[str, float] | None) -> bool:
    constants = np.r_[model.parameter_vector(parameters), np.zeros(len(model.mean_fields))]
    values = states[:, populations(model.native, states[0], constants)]
    return is_lost(values[None] / np.maximum(np.abs(values).max(axis=0), 1e-300))


def _swing(cycle: Cycle) -> float:
    return float((np.ptp(cycle._orbit.values, axis=(0, 1)) / cycle._scale).max())


def one_period(
    model: Model, times: FloatArray, states: FloatArray, parameters: Mapping[str, float] | None
) -> tuple[FloatArray, FloatArray]:
    """Checked samples with angles unwrapped, and a forced model's clock as the last state."""
    n = len(model.states)
    if states.shape != (len(times), n) or len(times) < 5:
        raise InputError(f"A cycle needs at least 5 samples of {n} states, not {states.shape}.")
    if not (np.isfinite(states).all() and np.isfinite(times).all()):
        raise InputError("The samples of the cycle contain NaN or infinity.")
    if (np.diff(times) < 0).any() or times[-1] == times[0]:
        raise InputError("The sample times must increase.")
    distinct = np.r_[np.diff(times) > 1e-14 * (times[-1] - times[0]), True]
    times, states = times[distinct], states[distinct]
    for index in (i for i in model.native.angle_indices if i < n):
        turns = math.floor(states[0, index] / (2 * math.pi) + 0.5)
        far = abs(turns) > 1
        states[:, index] = np.unwrap(states[:, index]) - 2 * math.pi * turns * far
    if not model.forced:
        return times, states
    forcing = model.forcing_period(parameters)
    start = times[0] % forcing
    period = forcing * max(1, round((times[-1] - times[0]) / forcing))
    times = start + (times - times[0]) * period / (times[-1] - times[0])
    return times, np.column_stack([states, 2 * math.pi * times / forcing])


def _interpolate(phases: FloatArray, states: FloatArray, wanted: FloatArray) -> FloatArray:
    """Cubic Hermite interpolation with differenced slopes. scipy's takes too long to import."""
    slopes = np.gradient(states, phases, axis=0)
    left = np.clip(np.searchsorted(phases, wanted) - 1, 0, len(phases) - 2)
    width = np.diff(phases)[left, None]
    x = (wanted - phases[left])[..., None] / width
    start = (1 + 2 * x) * states[left] + x * width * slopes[left]
    end = (3 - 2 * x) * states[left + 1] - (1 - x) * width * slopes[left + 1]
    return (1 - x) ** 2 * start + x**2 * end


def unsolved_cycle(
    model: Model,
    times: FloatArray,
    states: FloatArray,
    parameters: Mapping[str, float] | None,
    symmetries: Sequence[Symmetry],
    settings: Settings,
    intervals: int,
) -> Cycle:
    """The samples as an orbit, on a mesh that is fine where they are dense or move fast."""
    native, n = model.native, states.shape[1]
    period, winding = float(times[-1] - times[0]), np.zeros(n)
    angles = list(native.angle_indices)
    winding[angles] = 2 * math.pi * np.round((states[-1] - states[0])[angles] / (2 * math.pi))
    phases = (times - times[0]) / period
    states = states - phases[:, None] * (states[-1] - states[0] - winding)
    constants = np.r_[model.parameter_vector(parameters), np.zeros(len(model.mean_fields))]
    averaged = native.values(states, constants)[:, n:]
    # The trapezoidal rule is exact to rounding on evenly spaced samples of a smooth cycle.
    fields = np.diff(phases) @ (averaged[1:] + averaged[:-1]) / 2
    constants[len(model.parameters) :] = fields
    if model.forced:  # so that phase zero is time zero
        phases = np.r_[phases[:-1] - 1, phases] + times[0] / period
        states = np.r_[states[:-1] - winding, states]
    ranges = np.ptp(states, axis=0)
    if not ranges.any():
        raise InputError("The samples do not move, so they are no cycle.")
    arcs = np.linalg.norm(np.diff(states, axis=0) / np.maximum(ranges, 1e-300), axis=1)
    progress = np.r_[0, np.cumsum(arcs / arcs.sum() + 2 / len(arcs))]
    first, last = np.interp([0, 1], phases, progress).tolist()
    mesh = np.interp(np.linspace(first, last, intervals + 1), progress, phases)
    mesh[0], mesh[-1] = 0.0, 1.0
    grid = node_phases(mesh, gauss(settings.degree).nodes)
    orbit = Orbit(mesh, _interpolate(phases, states, grid), winding)
    coupling = orbit.average(np.abs(native.jacobian(orbit.values, constants)[..., :n, :n]))
    if not np.isfinite(coupling).all():
        raise StepFailure(StopReason.NOT_FINITE)
    sizes = state_sizes(orbit.values.ravel(), orbit.values.size, winding)
    return Cycle(
        model=model,
        period=period,
        error=math.inf,
        _constants=constants,
        _scale=with_coupling_floor(sizes, coupling, 2 * math.pi / period, np.full(n, sizes.max())),
        _settings=settings,
        _orbit=orbit,
        _pins=pin(symmetries, fields, averaged),
    )
