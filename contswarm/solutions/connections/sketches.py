"""Rough orbits from what a user has: a guess, or a cycle of long period."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.errors import ConvergenceError, InputError
from contswarm.numerics.mesh import node_phases
from contswarm.solutions.connections.counting import fold_counts, growing_modes, is_hyperbolic
from contswarm.solutions.connections.goal import Goal
from contswarm.solutions.connections.point import Connection
from contswarm.solutions.cycles.point import Cycle
from contswarm.solutions.equilibria.find import as_guess, find_zero, moved_to
from contswarm.solutions.equilibria.point import Equilibrium
from contswarm.solutions.profiles import Profiles, read_profiles

_SAMPLES = 801
# A guess is looked at for this many of each end's time constants, and then for so many times that.
_SPAN, _WIDER = 10.0, (1.0, 4.0, 16.0)
# Parts of an orbit that are nearer its ends than this fraction of its extent are left out.
_AT_REST = 1e-4
# A guess has settled if its outer tenths move by less than this fraction of its range.
_SETTLED = 1e-2
# A cycle must pass an equilibrium within this fraction of its extent. A second pass that is no
# more than so many times as far ends the loop.
_PASSES, _AS_NEAR = 0.3, 3.0


def from_guess(goal: Goal, guess: Any) -> Connection:
    """States that the guess leaves out are filled in to fit the equations as well as they can."""
    source, model = goal.source, goal.source.model
    if isinstance(guess, Connection):
        guess = guess._path()
    if not isinstance(guess, Mapping) or not guess:
        raise InputError(
            "guess must map states to text in t, numbers or samples, or be a trajectory or a "
            f"connection, not {guess!r:.60}."
        )
    profiles = read_profiles(model, guess, source._constants)
    for times in _windows(goal, profiles.times):
        given = _values(profiles, times)
        known = np.array([*given.values()]).T.reshape(len(times), -1)
        is_finite = np.isfinite(known).all(axis=1)  # exp(-t) may overflow, far out in a tail
        if is_finite.sum() < min(len(times), _SAMPLES // 100):
            raise InputError("The guess is NaN or infinite at nearly all times.")
        times, known = times[is_finite], known[is_finite]
        outer = len(times) // 10
        drift = np.abs(known[[outer, -1 - outer]] - known[[0, -1]])
        if (drift <= _SETTLED * np.ptp(known, axis=0)).all():
            break
    if not np.ptp(known, axis=0).any():
        raise InputError("The guess does not move, so it is an equilibrium and no connection.")
    states = _completed(goal, times, list(given), known)
    return goal.guess(*_trimmed(times, states, source._scale))


def _values(profiles: Profiles, times: FloatArray) -> dict[int, FloatArray]:
    """Samples are joined by straight lines, since a spline would overshoot a rough front."""
    values = {index: np.full(len(times), level) for index, level in profiles.levels.items()}
    for index, samples in profiles.samples.items():
        even = np.linspace(times[0], times[-1], len(samples))
        values[index] = np.interp(
            times, even if profiles.times is None else profiles.times, samples
        )
    return values | {index: function(times) for index, function in profiles.functions.items()}


def _windows(goal: Goal, own: FloatArray | None) -> Iterator[FloatArray]:
    if own is not None:
        yield np.interp(np.linspace(0, len(own) - 1, max(len(own), _SAMPLES)), range(len(own)), own)
        return
    rates = [np.abs(end._eigenvalues.values) for end in (goal.source, goal.target)]
    rate = max(min(map(np.min, rates)), max(map(np.max, rates)) / _SAMPLES)
    # Crowded toward t = 0, where a front may be much steeper than its tails.
    places = np.sinh(np.linspace(-3, 3, _SAMPLES)) / np.sinh(3)
    yield from (places * (wider * _SPAN / rate) for wider in _WIDER)


def _completed(goal: Goal, times: FloatArray, given: list[int], known: FloatArray) -> FloatArray:
    """The other states move between their ends, and then as the known ones' rates ask of them."""
    source, target = goal.source._values, goal.target._values
    lengths = np.append(0.0, np.abs(np.diff(known / goal.source._scale[given], axis=0)).sum(1))
    states = source + np.outer(lengths.cumsum() / lengths.sum(), target - source)
    states[:, given] = known
    native, constants, scale = goal.source.model.native, goal.source._constants, goal.source._scale
    while missing := [i for i in range(len(source)) if i not in given]:
        slopes = native.jacobian(states, constants)[:, given][..., missing] * scale[missing]
        misfit = np.gradient(states, times, axis=0) - native.values(states, constants)
        slopes, misfit = np.nan_to_num(slopes), np.nan_to_num(misfit[:, given, None])
        if not (felt := np.abs(slopes).min(axis=0).max(axis=0) > 0).any():
            break
        filled = [index for index, is_felt in zip(missing, felt, strict=True) if is_felt]
        states[:, filled] += (np.linalg.pinv(slopes[..., felt]) @ misfit)[..., 0] * scale[filled]
        given = [*given, *filled]
    return states


def _trimmed(
    times: FloatArray, states: FloatArray, scale: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Without the stretches at rest at either end."""
    leaving, arriving = (np.abs((states - end) / scale).max(axis=1) for end in states[[0, -1]])
    start = max(int((leaving > _AT_REST * leaving.max()).argmax()) - 1, 0)
    stop = len(times) - max(int((arriving > _AT_REST * arriving.max())[::-1].argmax()) - 1, 0)
    return times[start:stop], states[start:stop]


def from_cycle(cycle: Cycle, target: Equilibrium | None) -> Iterator[tuple[Goal, Connection]]:
    """Guesses from a cycle, cut where it is slowest: to a saddle there, and then to a fold."""
    model, scale = cycle.model, cycle._scale
    phases = node_phases(cycle._orbit.mesh, np.linspace(0, 1, 6, endpoint=False)).ravel()
    states = cycle._orbit.at(phases)
    extent = (np.ptp(states, axis=0) / scale).max()

    def distances(state: FloatArray) -> FloatArray:
        return np.abs(cycle._difference(states, state) / scale).max(axis=1) / extent

    speeds = np.abs(model.native.values(states, cycle._constants) / scale).max(axis=1)
    if target is not None and (apart := distances(target._values) > _PASSES).any():
        speeds[~apart] = np.inf
    first = int(speeds.argmin())
    phases = np.concatenate([phases[first:], 1 + phases[: first + 1]])
    states = cycle._orbit.at(phases)
    slowest = as_guess(Equilibrium, model, states[0], cycle._constants)
    slowest = moved_to(slowest, states[0])._with(_settings=cycle._settings)
    try:
        saddle = find_zero(slowest, is_thorough=False)
    except ConvergenceError:
        saddle = None
    goals = []
    if saddle and is_hyperbolic(saddle) and distances(saddle._values)[0] < _PASSES:
        growing = growing_modes(saddle), growing_modes(target or saddle)
        if growing[0] > 0 and growing[1] < len(scale):
            goals.append(Goal(saddle, target or saddle, growing, target is None))
    if target is None:
        goals.append(Goal(slowest, slowest, fold_counts(slowest), True))
    for goal in goals:
        gaps = distances(goal.target._values)
        left = int((gaps > _PASSES).argmax())
        arrived = left + int((gaps[left:] <= max(_AS_NEAR * gaps[left:].min(), _AT_REST)).argmax())
        while arrived + 1 < len(gaps) and gaps[arrived] > max(gaps[arrived + 1], _AT_REST):
            arrived += 1
        times = phases[: arrived + 1] * cycle.period
        yield goal, goal.guess(*_trimmed(times, states[: arrived + 1], scale))
