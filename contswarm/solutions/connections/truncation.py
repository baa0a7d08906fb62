"""How long the computed interval must be, and the states' scales.

A tip at the distance r from its equilibrium misses the true manifold by about r squared. That is
the orbit's error there, and it fades on the way in.
"""

import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.outcome import Rejection, StepFailure
from contswarm.discretization.scaling import power_of_two
from contswarm.solutions.connections.end_rows import distances_from_ends
from contswarm.solutions.connections.equations import ConnectionEquations
from contswarm.solutions.connections.splitting import SOURCE, TARGET
from contswarm.solutions.connections.tails import NO_TAIL, Tail, tail_of, time_to_shrink

# A tip is put at the first fraction of the distance allowed, and is moved at the second. The
# margin lets the next step change the rates without having to be taken twice.
_AIM, _DUE = 0.04, 0.2
# A flip's place is in error by more than the square of the distance, so tips then go this much
# nearer. That is not asked of a tail slower than this fraction of the gap between the modes.
_FOR_FLIPS, _SLOW = 0.1, 0.01
# Beyond this distance the flow is not linear, and a tail grows by so many e-foldings at a time.
_NONLINEAR, _CAUTIOUS = 0.03, 1.0
# A new interval of a tail lasts this many of the slowest mode's time constants, or radians.
_STRIDE = 3.0
# A spiral whose damping is this fraction of its frequency takes hundreds of turns to arrive.
FAINTEST_SPIRAL = 4e-3
# A state's scale changes once its range exceeds the first fraction, or all are below the second.
_OUTGROWN, _SHRUNK = 1.5, 0.4


class Approach(NamedTuple):
    """How near the equilibria an orbit comes, as fractions of its extent."""

    distances: FloatArray  # (2, intervals + 1): of each mesh point from the source and the target
    allowed: tuple[float, float]
    ranges: FloatArray  # (n,), scaled
    flows: FloatArray  # (intervals + 1, n), scaled

    @property
    def tips(self) -> tuple[float, float]:
        return self.distances.item(SOURCE, 0), self.distances.item(TARGET, -1)

    @property
    def is_near(self) -> bool:
        first, last = self.tips
        return first <= self.allowed[SOURCE] and last <= self.allowed[TARGET]


def approach(equations: ConnectionEquations, z: FloatArray, tolerance: float) -> Approach:
    """How near the ends the solution `z` comes, and how near it must."""
    native, ends, allowed = equations.native, equations.ends, []
    model = native.values_address, equations.constants(z), equations.scale
    distances, ranges, flows = distances_from_ends(*model, ends.sides, equations.orbit(z), z)
    native.raise_pending()
    for side, modes in enumerate(ends.splittings):
        may_flip = equations.n > 2 and modes.rates[side][0].real > _SLOW * modes.gap
        allowed.append(math.sqrt(tolerance) * (_FOR_FLIPS if may_flip else 1.0))
    return Approach(distances, (allowed[0], allowed[1]), ranges, flows)


def better_knots(
    equations: ConnectionEquations, z: FloatArray, near: Approach, mesh: FloatArray, fewest: int
) -> tuple[FloatArray, tuple[Tail, Tail]]:
    """The times of `mesh`, cut short or lengthened at each end, and the tails that were added."""
    old = knots = equations.knots
    if mesh is not equations.mesh:
        knots = old.item(0) + (old.item(-1) - old.item(0)) * mesh
    tails = [NO_TAIL, NO_TAIL]
    for side, inward in ((SOURCE, 1), (TARGET, -1)):
        distances, aim = near.distances[side, ::inward], _AIM * near.allowed[side]
        if distances[0] > _DUE * near.allowed[side]:
            tails[side], added = _lengthening(equations, z, side, distances[0], aim)
            knots = np.concatenate([knots[-side] - inward * added[::-1], knots[::inward]])[::inward]
        elif distances[1] < aim:
            last = old[::inward][(distances >= aim).argmax() - 1]
            needless = int((inward * (last - knots) >= 0).sum()) - 1
            if 0 < needless < len(knots) - fewest:
                knots = knots[::inward][needless:][::inward]
    return (knots if knots is old else np.ascontiguousarray(knots)), (tails[0], tails[1])


def _lengthening(
    equations: ConnectionEquations, z: FloatArray, side: int, distance: float, aim: float
) -> tuple[Tail, FloatArray]:
    """A tail that takes a tip from `distance` toward `aim`, and its mesh, counted from the tip."""
    ends, scale, constants = equations.ends, equations.scale, equations.constants(z)
    if not (ends.has_fold or ends.splittings[side].rates[side][0].real > 0):
        raise StepFailure(Rejection.NO_APPROACH)  # a step has gone past the end of the curve
    tip, rest = ends.end(equations, z) if side else z[: equations.n], equations.rests(z)[side]
    tail = tail_of(equations.native, constants, scale, rest, tip, ends.growing[side], side)
    foldings = _CAUTIOUS if distance > _NONLINEAR else math.log(distance / aim)
    time = time_to_shrink(tail, tip - rest, math.exp(-foldings))
    radians = max(foldings, abs(tail.rates[0].imag) * time)
    if not (math.isfinite(time) and radians * FAINTEST_SPIRAL < 4 * foldings):
        raise StepFailure(Rejection.NO_APPROACH)
    count = math.ceil(radians / _STRIDE)
    return tail, np.arange(1, count + 1) * (time / count)


def better_scale(scale: FloatArray, ranges: FloatArray) -> FloatArray:
    """Scales shrink only together, since one state's range may pass through zero on its own."""
    extent = max(ranges.tolist())
    if extent > _OUTGROWN:
        return scale * power_of_two(np.maximum(ranges, 1.0))
    if extent < _SHRUNK:
        return scale * power_of_two(np.maximum(ranges, extent**2))
    return scale
