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
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from contswarm.arrays import FloatArray
from contswarm.numerics.kernel import subkernel
from contswarm.numerics.native_call import call_native

Function = TypeVar("Function", bound=Callable[..., Any])

STAGES = 16  # Twelve for a step, one at its end, and three more to interpolate.
POLE, SIDE, GAP, CORE, FAR_CORE = range(5)


class Agents(NamedTuple):
    """A swarm and its work space. Places past `number` are padding, and pull on nobody."""

    motion: int
    survey: int
    number: int
    on_caps: bool
    constants: FloatArray  # the parameters, then the centre at the current stage
    center: FloatArray  # (2, 3): at the start of the step, and at its end
    center_rates: FloatArray  # (16, 3)
    state: FloatArray  # (blocks, 2, 2*width): all u then all v; their rates likewise
    proposal: FloatArray  # the same at the end of the step
    accelerations: FloatArray  # (16, blocks, 2*width)
    caps: FloatArray  # (blocks, 5, width): the pole, its side, the gap to the next, core radii
    trial: FloatArray  # (2, 2*width)
    rows: FloatArray  # (5, width)
    probe: FloatArray  # (11, 2): a state, a cap and five rows, on each side of a pole


class Blend(NamedTuple):
    """A weighted sum of stages, for a step of size 1."""

    weights: FloatArray  # (sums, 16), of the stages' slopes
    twice: FloatArray  # (sums, 16): what these come to on the position, from accelerations
    used: Any  # (sums, 16) integers: stages with a weight, padded with -1


def uncounted(function: Function) -> Function:
    """A subkernel that allocates nothing, and so can skip counting references to its arrays.

    The counting would take a quarter of the time.
    """
    compiled: Any = subkernel(function)
    compiled.targetoptions["_nrt"] = False
    return compiled  # type: ignore[no-any-return]


@uncounted
def evaluate_stage(agents: Agents, blend: Blend, stage: int, size: float, propose: bool) -> None:
    """Fill in one stage's accelerations and mean velocity; keep its state if `propose`."""
    rows, width, first = agents.rows, agents.rows.shape[1], len(agents.constants) - 3
    for axis in range(3):
        moved = size * center_change(agents, blend.weights[stage], axis)
        agents.constants[first + axis] = agents.center[0, axis] + moved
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
        for i in range(min(width, agents.number - block * width)):
            x, y, z = x + rows[2, i], y + rows[3, i], z + rows[4, i]
    rates = agents.center_rates[stage]
    rates[0], rates[1], rates[2] = x / agents.number, y / agents.number, z / agents.number


@uncounted
def center_change(agents: Agents, weights: FloatArray, axis: int) -> float:
    """The weighted sum of the centre's velocities at the stages."""
    total = 0.0
    for stage in range(STAGES):
        if weights[stage] != 0:  # An unused stage may hold NaN from a rejected step.
            total += weights[stage] * agents.center_rates[stage, axis]
    return total


@uncounted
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


@uncounted
def fill_rows(agents: Agents, address: int, block: int, state: FloatArray) -> None:
    """Run a compiled function on one block's `state`."""
    caps, width = agents.caps[block], agents.rows.shape[1]
    call_native(address, width, state, agents.constants, caps, agents.rows)
    if not agents.on_caps:
        return
    p, q = state[0], state[0, width:]
    inside = 0
    for i in range(width):
        inside += p[i] ** 2 + q[i] ** 2 < caps[CORE, i] ** 2
    for i in range(width if inside else 0):
        if p[i] ** 2 + q[i] ** 2 < caps[CORE, i] ** 2:
            _bridge_core(agents, address, caps, state, i)


@uncounted
def _bridge_core(
    agents: Agents, address: int, caps: FloatArray, state: FloatArray, agent: int
) -> None:
    """Interpolate the rows across a pole, where their formulas are 0/0 but they are smooth."""
    probe, core, other = agents.probe, caps[CORE, agent], agents.rows.shape[1] + agent
    radius = math.sqrt(state[0, agent] ** 2 + state[0, other] ** 2)
    for end in range(2):
        offset = core if end else -core
        probe[0, end] = offset * (state[0, agent] / radius if radius else 1.0)
        probe[1, end] = offset * (state[0, other] / radius if radius else 0.0)
        probe[2, end], probe[3, end] = state[1, agent], state[1, other]
        probe[4, end], probe[5, end] = caps[POLE, agent], caps[SIDE, agent]
    call_native(address, 2, probe, agents.constants, probe[4:], probe[6:])
    share = (1 + radius / core) / 2
    for row in range(5):
        agents.rows[row, agent] = (1 - share) * probe[6 + row, 0] + share * probe[6 + row, 1]
