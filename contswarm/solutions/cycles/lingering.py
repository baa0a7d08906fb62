"""Whether a long cycle spends its time beside an equilibrium, or beside a shorter cycle.

Either makes the period diverge. Beside a cycle, the branch gains one more lap after another, for
ever, while its parameter stands still or snakes between the same two folds.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.protocol import Node
from contswarm.continuation.recipe import Recipe
from contswarm.numerics.collocation import FLAT
from contswarm.numerics.orbit import Orbit
from contswarm.solutions.cycles.equations import CycleEquations

# The period diverges once it has grown by the first factor while the parameters, per unit of
# its logarithm, move less than the second.
_PERIOD_GROWTH, _PARAMETERS_SETTLED = 3.0, 1e-8
# The discretisation's error may keep them from settling so well. It is then enough that they stay
# within the tolerance while the period grows by this factor.
_LONG_GROWTH = 10.0
# Where no step succeeds, it is enough that they move less than this.
_NEARLY_SETTLED = 1e-4
# An orbit nearly stops where it would take this many periods to cross its own range.
_LINGERING = 100.0
# Two laps are one if they are the first distance apart, relative to the states' ranges. Spikes that
# only drift would have to number 100,000. Others must be the second apart, and a lap that long.
_SAME_LAP, _OTHER_LAP = 1e-5, 1e-2
# A lap has up to the first number of fast strokes, and a period at least the second of laps.
_MOST_STROKES, _FEWEST_LAPS = 6, 3.5
_PROJECTIONS = 5


def period_diverges(
    recipe: Recipe,
    equations: CycleEquations,
    node: Node,
    trail: Sequence[Any],
    periods: tuple[float, float],
    stuck: bool,
) -> bool:
    """As for a system's `verdict`. `periods` are the shortest and the longest so far."""
    period = equations.duration(node.z)
    if period < _PERIOD_GROWTH * periods[0]:
        return False
    drift = math.hypot(*node.tangent[equations.free.place].tolist()) / node.tangent[equations.size]
    if stuck:
        return bool(0 <= drift < _NEARLY_SETTLED)
    if math.isfinite(recipe.bounds("period")[1]):
        return False
    orbit = Orbit(equations.mesh, equations.orbit(node.z), equations.winding / equations.scale)
    if period >= periods[1] and _repeats_a_lap(orbit, node.findings.flows):
        return True
    earlier: Any = equations.free.settled_since(trail, recipe.settings.tolerance)
    is_settled = 0 <= drift < _PARAMETERS_SETTLED or period > _LONG_GROWTH * earlier.period
    return bool(is_settled and _nearly_stops(orbit))


def _nearly_stops(orbit: Orbit) -> bool:
    """For a scaled `orbit`. A canard does not."""
    values, widths = orbit.values, orbit.mesh[1:] - orbit.mesh[:-1]
    moves = np.abs(values - values[:, :1]).reshape(len(values), -1).max(axis=1)
    return bool(_LINGERING * (moves / widths).min() < np.ptp(values[:, 0], axis=0).max())


def _repeats_a_lap(orbit: Orbit, flows: FloatArray) -> bool:
    """Whether part of the scaled `orbit` closes on itself. `flows` are at its mesh points."""
    starts = orbit.values[:, 0]
    ranges = np.array([max(max(row) - min(row), FLAT) for row in starts.T.tolist()])
    speeds = (flows * flows).dot(1 / (ranges * ranges)).tolist()
    peaks = [i for i, v in enumerate(speeds) if speeds[i - 1] < v >= speeds[i + 1 - len(speeds)]]
    if len(peaks) < _FEWEST_LAPS:
        return False
    strokes, widths = np.array(peaks), np.diff(orbit.mesh)
    way = np.r_[0.0, np.linalg.norm(np.diff(starts / ranges, axis=0), axis=1).cumsum()]
    for lag in range(1, min(_MOST_STROKES, int(len(strokes) / _FEWEST_LAPS)) + 1):
        first, second = strokes[:-lag], strokes[lag:]
        laps, lengths = orbit.mesh[second] - orbit.mesh[first], way[second] - way[first]
        gaps, phases = _distances(orbit, starts[first], orbit.mesh[second], widths[second], ranges)
        is_lap = (np.abs(phases - orbit.mesh[second]) < laps / 4) & (laps < 1 / _FEWEST_LAPS)
        is_closed = is_lap & (lengths > _OTHER_LAP) & (gaps < _SAME_LAP * np.minimum(lengths, 1.0))
        if is_closed.any() and gaps.max() > _OTHER_LAP:
            return True
    return False


def _distances(
    orbit: Orbit, targets: FloatArray, phases: FloatArray, widths: FloatArray, ranges: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """From each target to the orbit near its phase, and the phase at which that is least."""
    for _ in range(_PROJECTIONS):
        here, ahead = orbit.at([phases, phases + 1e-3 * widths])
        slopes, gaps = (ahead - here) / (1e-3 * ranges), (targets - here) / ranges
        shifts = (gaps * slopes).sum(axis=1) / ((slopes**2).sum(axis=1) + 1e-300)
        phases = phases + widths * np.clip(shifts, -1.0, 1.0)
    return np.linalg.norm(gaps, axis=1), phases
