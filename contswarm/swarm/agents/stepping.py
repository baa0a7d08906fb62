"""Error-controlled time steps for a swarm, by the Dormand-Prince 8(5,3) pair."""

import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.kernel import in_place, long_kernel, subkernel, variable
from contswarm.swarm.agents.runge_kutta import (
    CORE,
    FAR_CORE,
    GAP,
    POLE,
    SIDE,
    STAGES,
    Agents,
    Blend,
    center_change,
    combine,
    evaluate_stage,
    fill_rows,
)

# The sums of a method: one for each stage, of which one is the step; two error estimates;
# and the interpolant, which is filled in for each time.
_STEP, _ERRORS, _INTERPOLANT = 12, 16, 18
# An agent changes cap a little past half-way, so that it does not go to and fro.
_HAND_OVER = 0.6
_EPSILON = 2.0**-53


class Method(NamedTuple):
    """The sums of stages, and the coefficients (7, 16) of the interpolant's polynomial."""

    blend: Blend
    dense: FloatArray


class Samples(NamedTuple):
    """What is kept of a run."""

    times: FloatArray  # (m,)
    centers: FloatArray  # (m, 3)
    slots: IntArray  # (m,), the snapshot to fill at each time, or -1
    snapshots: FloatArray  # (k, count, 3)


class Clock(NamedTuple):
    """How far a run has come."""

    time: float
    step: float  # the next to try
    recorded: int
    accepted: int
    blur: float  # the largest share of a step's travel that was lost in rounding a coordinate


class Limits(NamedTuple):
    """The error allowed in a step is tolerance*speed in velocity, and that over rate in length."""

    tolerance: float
    speed: float
    rate: float
    step: float  # the smallest
    blur: float  # the largest


def dormand_prince() -> Method:
    """The coefficients of Hairer, Norsett and Wanner's DOP853, as scipy holds them."""
    from scipy.integrate import DOP853

    weights = np.zeros((_INTERPOLANT + 1, STAGES))
    weights[:_STEP, :_STEP], weights[_STEP, :_STEP] = DOP853.A, DOP853.B
    weights[_STEP + 1 : STAGES] = DOP853.A_EXTRA
    weights[_ERRORS:_INTERPOLANT, : _STEP + 1] = DOP853.E5, DOP853.E3
    step, first, last = weights[_STEP], np.eye(STAGES)[0], np.eye(STAGES)[_STEP]
    dense = np.vstack([step, first - step, 2 * step - first - last, DOP853.D])
    weights[_INTERPOLANT] = np.abs(dense).sum(axis=0)
    twice = weights @ weights[:STAGES]
    # Order conditions make some of these zero, but for rounding.
    twice[np.abs(twice) < 1e-14] = 0.0
    used = np.full(weights.shape, -1, dtype=np.int64)
    for row, needed in zip(used, (weights != 0) | (twice != 0), strict=True):
        row[: needed.sum()] = np.flatnonzero(needed)
    return Method(Blend(weights, twice, used), dense)


@long_kernel
def advance(
    agents: Agents, method: Method, samples: Samples, clock: Clock, limits: Limits, attempts: int
) -> Clock:
    """Try at most `attempts` steps toward the last recording time."""
    time, step, recorded, accepted, worst_blur = clock
    end = samples.times[len(samples.times) - 1]
    growth, first = 5.0, 0
    for _ in range(attempts):
        if time >= end or step < limits.step or worst_blur > limits.blur:
            break
        size = min(step, end - time)
        for stage in range(first, _STEP + 1):
            evaluate_stage(agents, method.blend, stage, size, stage == _STEP)
        error, grain = _survey(agents, method.blend, size, limits)
        if not error <= 1:
            step = size * (max(0.2, 0.9 * error**-0.125) if error < math.inf else 0.2)
            growth, first = 1.0, 1
            continue
        reached = end if size == end - time else time + size
        for stage in range(_STEP + 1, STAGES if samples.times[recorded] <= reached else 0):
            evaluate_stage(agents, method.blend, stage, size, stage == _STEP)
        while recorded < len(samples.times) and samples.times[recorded] <= reached:
            _interpolate(method, (samples.times[recorded] - time) / size)
            _keep(agents, method.blend, size, samples, recorded)
            recorded += 1
        _accept(agents)
        first = 0 if agents.on_caps and _hand_over(agents) else 1
        time, accepted, worst_blur = reached, accepted + 1, max(worst_blur, grain / step)
        step, growth = step * min(growth, 0.9 * error**-0.125), 5.0
    return Clock(time, step, recorded, accepted, worst_blur)


@in_place
@subkernel
def _survey(agents: Agents, blend: Blend, size: float, limits: Limits) -> tuple[float, float]:
    """Find the true centre at the end of the step, the step's error, and the chart's grain.

    The error is over the tolerance, and measured in space so that the chart does not matter.
    The grain is the time an agent takes to cross one rounding error of its coordinates.
    Eighth powers make sums over agents close to maxima, so one agent in trouble is not hidden
    by the rest; unlike maxima, they vectorise and keep NaN.
    """
    rows, errors, width = agents.rows, agents.trial, agents.rows.shape[1]
    per_speed = 1 / (limits.tolerance * limits.speed) ** 2
    per_length, per_grain = per_speed * limits.rate**2, (_EPSILON / limits.speed) ** 2
    fifth = third = grain = x = y = z = 0.0
    for block in range(len(agents.state)):
        filled = agents.filled[block]
        fill_rows(agents, agents.survey, block, agents.proposal[block])
        u, v = agents.proposal[block, 0], agents.proposal[block, 0, width:]
        for i in range(filled):
            x, y, z = x + rows[2, i], y + rows[3, i], z + rows[4, i]
            grain += (per_grain * (rows[0, i] * u[i] ** 2 + rows[1, i] * v[i] ** 2)) ** 4
        for which in range(_ERRORS, _INTERPOLANT):
            combine(agents, block, blend, which, size, 0.0, errors)
            total = 0.0
            for axis in range(2):
                position, velocity = errors[0, axis * width :], errors[1, axis * width :]
                for i in range(filled):
                    square = per_length * position[i] ** 2 + per_speed * velocity[i] ** 2
                    total += (rows[axis, i] * square) ** 4
            fifth, third = (fifth + total, third) if which == _ERRORS else (fifth, third + total)
    centre = agents.center[1]
    centre[0], centre[1], centre[2] = x / agents.number, y / agents.number, z / agents.number
    fifth, third = (fifth / agents.number) ** 0.25, (third / agents.number) ** 0.25
    if not abs(x + y + z) + third < math.inf:
        return math.inf, 0.0
    return (0.0 if fifth == 0 else fifth / math.sqrt(fifth + 0.01 * third)), grain**0.125


@in_place
@subkernel
def _interpolate(method: Method, fraction: float) -> None:
    """Set the interpolant's weights for a fraction of the step."""
    weights, twice = method.blend.weights, method.blend.twice
    for stage in range(STAGES):
        weight = 0.0
        for term in range(len(method.dense) - 1, -1, -1):
            weight += method.dense[term, stage]
            weight *= 1 - fraction if term % 2 else fraction
        weights[_INTERPOLANT, stage], twice[_INTERPOLANT, stage] = weight, 0.0
        for earlier in range(stage):
            twice[_INTERPOLANT, earlier] += weight * weights[stage, earlier]


@in_place
@subkernel
def _keep(agents: Agents, blend: Blend, size: float, samples: Samples, index: int) -> None:
    slot = samples.slots[index]
    for axis in range(3):
        moved = size * center_change(agents, blend.weights[_INTERPOLANT], axis)
        samples.centers[index, axis] = agents.center[0, axis] + moved
    for block in range(len(agents.state) if slot >= 0 else 0):
        combine(agents, block, blend, variable(_INTERPOLANT), size, 1.0, agents.trial)
        fill_rows(agents, agents.survey, block, agents.trial)
        for i in range(agents.filled[block]):
            for axis in range(3):
                samples.snapshots[slot, agents.firsts[block] + i, axis] = agents.rows[2 + axis, i]


@in_place
@subkernel
def _accept(agents: Agents) -> None:
    """Make the proposal current, with its slopes as the next step's first stage."""
    for block in range(len(agents.state)):
        state, proposal = agents.state[block], agents.proposal[block]
        for i in range(state.shape[1]):
            state[0, i], state[1, i] = proposal[0, i], proposal[1, i]
            agents.accelerations[0, block, i] = agents.accelerations[_STEP, block, i]
    for axis in range(3):
        agents.center[0, axis] = agents.center[1, axis]
        agents.center_rates[0, axis] = agents.center_rates[_STEP, axis]


@in_place
@subkernel
def _hand_over(agents: Agents) -> bool:
    """Move each agent that is nearer the next pole to that pole's cap. Say if any moved."""
    width, moved = agents.rows.shape[1], False
    for block in range(len(agents.state)):
        state, caps = agents.state[block], agents.caps[block]
        for i in range(width):
            p, q, gap = state[0, i], state[0, width + i], caps[GAP, i]
            if p * p + q * q <= (_HAND_OVER * gap) ** 2:
                continue
            radius = math.sqrt(p * p + q * q)
            cosine, sine, shrink = p / radius, q / radius, (gap - radius) / radius
            outward = -(cosine * state[1, i] + sine * state[1, width + i])
            around = shrink * (cosine * state[1, width + i] - sine * state[1, i])
            state[0, i], state[0, width + i] = shrink * p, shrink * q
            state[1, i] = outward * cosine - around * sine
            state[1, width + i] = outward * sine + around * cosine
            caps[POLE, i] += caps[SIDE, i] * gap
            caps[SIDE, i] = -caps[SIDE, i]
            caps[CORE, i], caps[FAR_CORE, i] = caps[FAR_CORE, i], caps[CORE, i]
            moved = True
    return moved
