"""The Runge-Kutta stages of N agents that are coupled through their centre of mass.

Agents are stored in blocks that fit the processor's fastest cache, `width` agents to a row, so that
every loop vectorises. Stages are in Nystrom form, which stores accelerations only. Within a
step the centre is integrated too, from the mean velocity, so that a stage is one pass.

Two compiled functions map a block's rows (u, v, u', v') to five rows:

    motion:  u'', v'', and the velocity in space (3)
    survey:  the squared lengths of the two tangents, and the position in space (3)

Where a chart has poles, (u, v) are Cartesian coordinates on a cap round one of them.
"""

import math
from typing import Any, NamedTuple

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.kernel import in_place, subkernel
from contswarm.numerics.native_call import call_native

STAGES = 16  # Twelve for a step, one at its end, and three more to interpolate.
# The rows of `Agents.caps`. The compiled functions read the first five; the force takes three.
POLE, SIDE, FORCE, GAP, CORE, FAR_CORE = 0, 1, 2, 5, 6, 7
CAP_ROWS = 8


class Agents(NamedTuple):
    """A swarm and its work space. A block's places past `filled` are padding."""

    motion: int
    survey: int
    pairs: int  # a function that sets `forces` from `positions`, or 0
    number: int
    on_caps: bool
    constants: FloatArray  # for each block, its group's parameters and then the current centre
    filled: IntArray  # (blocks,)
    firsts: IntArray  # (blocks,): the number of each block's first agent
    positions: FloatArray  # (3, number), with pair forces
    forces: FloatArray  # likewise
    center: FloatArray  # (2, 3): at the start of the step, and at its end
    center_rates: FloatArray  # (16, 3)
    state: FloatArray  # (blocks, 2, 2*width): all u then all v; their rates likewise
    proposal: FloatArray  # the same at the end of the step
    accelerations: FloatArray  # (16, blocks, 2*width)
    caps: FloatArray  # (blocks, 8, width): the pole, its side, the pair force, gap, core radii
    trial: FloatArray  # (2, 2*width)
    rows: FloatArray  # (5, width)
    probe: (
        FloatArray  # (14, 2): a state, five rows of caps and five results, on each side of a pole
    )


class Blend(NamedTuple):
    """A weighted sum of stages, for a step of size 1."""

    weights: FloatArray  # (sums, 16), of the stages' slopes
    twice: FloatArray  # (sums, 16): what these come to on the position, from accelerations
    used: Any  # (sums, 16) integers: stages with a weight, padded with -1


@in_place
@subkernel
def evaluate_stage(agents: Agents, blend: Blend, stage: int, size: float, propose: bool) -> None:
    """Fill in one stage's accelerations and mean velocity; keep its state if `propose`."""
    rows, width, first = agents.rows, agents.rows.shape[1], agents.constants.shape[1] - 3
    for axis in range(3):
        moved = size * center_change(agents, blend.weights[stage], axis)
        for block in range(len(agents.state)):
            agents.constants[block, first + axis] = agents.center[0, axis] + moved
    if agents.pairs:
        _load_pair_forces(agents, blend, stage, size)
    x = y = z = 0.0
    for turn in range(len(agents.state)):
        # To and fro, so that a swarm too large for the cache starts where it is still cached.
        block = len(agents.state) - 1 - turn if stage % 2 else turn
        state = agents.proposal[block] if propose else agents.trial
        combine(agents, block, blend, stage, size, 1.0, state)
        fill_rows(agents, agents.motion, block, state)
        out = agents.accelerations[stage, block]
        second = out[width:]
        for i in range(width):
            out[i], second[i] = rows[0, i], rows[1, i]
        for i in range(agents.filled[block]):
            x, y, z = x + rows[2, i], y + rows[3, i], z + rows[4, i]
    rates = agents.center_rates[stage]
    rates[0], rates[1], rates[2] = x / agents.number, y / agents.number, z / agents.number


@in_place
@subkernel
def _load_pair_forces(agents: Agents, blend: Blend, stage: int, size: float) -> None:
    """These need every position first, so they take a pass of their own."""
    for block in range(len(agents.state)):
        combine(agents, block, blend, stage, size, 1.0, agents.trial)
        fill_rows(agents, agents.survey, block, agents.trial)
        for axis in range(3):
            for i in range(agents.filled[block]):
                agents.positions[axis, agents.firsts[block] + i] = agents.rows[2 + axis, i]
    positions = agents.positions
    call_native(agents.pairs, agents.number, positions, positions, positions, agents.forces)
    for block in range(len(agents.state)):
        for axis in range(3):
            for i in range(agents.rows.shape[1]):
                agent = agents.firsts[block] + min(i, agents.filled[block] - 1)
                agents.caps[block, FORCE + axis, i] = agents.forces[axis, agent]


@in_place
@subkernel
def center_change(agents: Agents, weights: FloatArray, axis: int) -> float:
    """The weighted sum of the centre's velocities at the stages."""
    total = 0.0
    for stage in range(STAGES):
        if weights[stage] != 0:  # An unused stage may hold NaN from a rejected step.
            total += weights[stage] * agents.center_rates[stage, axis]
    return total


@in_place
@subkernel
def combine(
    agents: Agents, block: int, blend: Blend, which: int, size: float, keep: float, out: FloatArray
) -> None:
    """Set `out` to keep*state + size * one weighted sum of slopes, for a block."""
    weights, twice, used = blend.weights[which], blend.twice[which], blend.used[which]
    state, stages = agents.state[block], agents.accelerations
    position, velocity = out[0], out[1]
    coast = 0.0
    for stage in range(STAGES):
        coast += size * weights[stage]
    for i in range(len(position)):
        position[i], velocity[i] = keep * state[0, i] + coast * state[1, i], keep * state[1, i]
    # Three stages at a time, since storing costs more than multiplying.
    for start in range(0, STAGES - 1, 3):
        j, k, m = used[start], used[start + 1], used[start + 2]
        if j < 0:
            break
        has_k, has_m = size * (k >= 0), size * (m >= 0)
        k, m = max(j, k), max(j, m)
        v_j, v_k, v_m = size * weights[j], has_k * weights[k], has_m * weights[m]
        p_j, p_k, p_m = size * size * twice[j], size * has_k * twice[k], size * has_m * twice[m]
        for i in range(len(position)):
            one, two, three = stages[j, block, i], stages[k, block, i], stages[m, block, i]
            position[i] += p_j * one + p_k * two + p_m * three
            velocity[i] += v_j * one + v_k * two + v_m * three


@in_place
@subkernel
def fill_rows(agents: Agents, address: int, block: int, state: FloatArray) -> None:
    """Run a compiled function on one block's `state`."""
    caps, width = agents.caps[block], agents.rows.shape[1]
    call_native(address, width, state, agents.constants[block], caps, agents.rows)
    if not agents.on_caps:
        return
    p, q = state[0], state[0, width:]
    inside = 0
    for i in range(width):
        inside += p[i] ** 2 + q[i] ** 2 < caps[CORE, i] ** 2
    for i in range(width if inside else 0):
        if p[i] ** 2 + q[i] ** 2 < caps[CORE, i] ** 2:
            _bridge_core(agents, address, block, state, i)


@in_place
@subkernel
def _bridge_core(agents: Agents, address: int, block: int, state: FloatArray, agent: int) -> None:
    """Interpolate the rows across a pole, where their formulas are 0/0 but they are smooth."""
    caps = agents.caps[block]
    probe, core, other = agents.probe, caps[CORE, agent], agents.rows.shape[1] + agent
    radius = math.sqrt(state[0, agent] ** 2 + state[0, other] ** 2)
    for end in range(2):
        offset = core if end else -core
        probe[0, end] = offset * (state[0, agent] / radius if radius else 1.0)
        probe[1, end] = offset * (state[0, other] / radius if radius else 0.0)
        probe[2, end], probe[3, end] = state[1, agent], state[1, other]
        for row in range(GAP):
            probe[4 + row, end] = caps[row, agent]
    call_native(address, 2, probe, agents.constants[block], probe[4:], probe[9:])
    share = (1 + radius / core) / 2
    for row in range(5):
        agents.rows[row, agent] = (1 - share) * probe[9 + row, 0] + share * probe[9 + row, 1]
