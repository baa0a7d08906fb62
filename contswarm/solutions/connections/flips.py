"""Orbit flips and inclination flips.

Each asks whether two spaces of perturbations are in general position. One is carried from the
source and one back from the target, to the middle of the orbit. Both are dominant in their
direction of travel, so no error grows and nothing underflows.
"""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.intervals import eliminate_stages
from contswarm.numerics.kernel import kernel
from contswarm.numerics.mesh import evaluate
from contswarm.solutions.connections.equations import ConnectionEquations
from contswarm.solutions.connections.events import own_rates
from contswarm.solutions.connections.splitting import SOURCE, TARGET, is_real
from contswarm.solutions.connections.subspaces import flip_values, simple_mode
from contswarm.solutions.connections.truncation import Approach

# A Gauss interval ranks modes rightly while its duration times their rates is below its degree.
# The orbit's intervals are split to that end, into at most this many in all.
_MOST_PIECES = 4000
# Two leading rates closer than this fraction have no separate directions.
_DISTINCT = 1e-6
# The angle by which a carried space may be wrong.
_TRUSTED = 1e-3
TOO_STIFF = "the orbit is too long, beside its fastest rate, for flips to be detected"
TOO_SENSITIVE = "the manifolds are too sensitive to errors for flips to be detected"
HAS_TOTALS = "flips are not detected in a model with conserved totals"

Modes = dict[int, FloatArray]


class Undetectable(Exception):
    """Its text says why flips cannot be watched for."""


def flip_tests(
    equations: ConnectionEquations, z: FloatArray, near: Approach, earlier: Modes
) -> tuple[dict[str, float], Modes]:
    """The tests by label, and each side's leading mode, signed like the `earlier` one."""
    sides = [side for side in (SOURCE, TARGET) if _has_leader(own_rates(equations, side))]
    if not sides:
        return {}, {}
    if equations.model.restriction.pull_rates:
        raise Undetectable(HAS_TOTALS)
    middle = _farthest(near.distances)
    halves, flow = _transfers(equations, z, middle), near.flows[middle]
    tests, modes, scale = {}, {}, equations.scale
    for side in sides:
        splitting, letter = equations.ends.splittings[side], "US"[side]
        value = splitting.rates[side][0].real * (-1 if side else 1)
        leader = simple_mode(splitting.matrix, value, earlier.get(side, scale) / scale)
        modes[side] = leader[0] * scale
        # The unstable side is the stable one of the orbit run backward.
        spaces = splitting.normals[side], splitting.tangents[1 - side], leader, flow
        tests[f"OF{letter}"], error, inclination, stray = flip_values(*halves, not side, *spaces)
        if equations.ends.is_loop:
            tests[f"IF{letter}"] = inclination
        if not error < _TRUSTED**2 or (equations.ends.is_loop and not stray < _TRUSTED**2):
            raise Undetectable(TOO_SENSITIVE)
    return tests, modes


def _has_leader(rates: list[complex]) -> bool:
    """Whether there is one real slowest mode, and a faster one."""
    return len(rates) > 1 and is_real(rates[0]) and rates[1].real > rates[0].real * (1 + _DISTINCT)


def _transfers(
    equations: ConnectionEquations, z: FloatArray, middle: int
) -> tuple[FloatArray, int]:
    """The linearised flow across short pieces of the orbit, and how many precede a mesh point."""
    basis, fastest = equations.basis, max(each.radius for each in equations.ends.splittings)
    steps, times, cut = _pieces(equations.knots, basis.nodes, fastest, middle)
    if not len(steps):
        raise Undetectable(TOO_STIFF)
    states = evaluate(equations.knots, basis.nodes, equations.orbit(z), times)
    jacobians = equations.jacobians(z, states).reshape(len(steps), -1, equations.n, equations.n)
    return eliminate_stages(basis.operator, steps, jacobians).transfers, cut


@kernel
def _farthest(distances: FloatArray) -> int:
    """The inner mesh point that is farthest from both ends."""
    best = 1
    for i in range(2, distances.shape[1] - 1):
        if min(distances[0, i], distances[1, i]) > min(distances[0, best], distances[1, best]):
            best = i
    return best


@kernel
def _pieces(
    knots: FloatArray, nodes: FloatArray, fastest: float, middle: int
) -> tuple[FloatArray, FloatArray, int]:
    """Their durations, their stages' times, and how many precede the knot `middle`.

    There are none if too many would be needed.
    """
    m, ends = len(nodes) - 1, np.zeros(len(knots), np.int64)
    for i in range(len(knots) - 1):
        ends[i + 1] = ends[i] + math.ceil(min((knots[i + 1] - knots[i]) * fastest / m, 1e9))
    count = ends[-1] if ends[-1] <= _MOST_PIECES else 0
    steps, times, i = np.empty(count), np.empty(count * m), 0
    for p in range(count):
        while p >= ends[i + 1]:
            i += 1
        steps[p] = (knots[i + 1] - knots[i]) / (ends[i + 1] - ends[i])
        for j in range(m):
            times[p * m + j] = knots[i] + (p - ends[i] + nodes[j + 1]) * steps[p]
    return steps, times, ends[middle]
