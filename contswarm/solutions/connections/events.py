"""The special points that the equilibria's eigenvalues show, and the ends of a curve."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.continuation.kinds import SADDLE_NODE
from contswarm.continuation.protocol import Signal, scalar_signal
from contswarm.solutions.connections.equations import ConnectionEquations
from contswarm.solutions.connections.splitting import SOURCE, TARGET, eigenvectors, is_real

NEUTRAL = "neutral"
# The names of the tests that are positive along a curve, and end it where they vanish.
LIMITS = "leaves", "arrives"
# The rounding in tests of order one, from a solution that is good to Newton's tolerance.
_NOISE = 1e-9
# An orbit is delayed once it takes this many of its ends' time constants longer, to cover the part
# that is the second fraction of its scales away from them. Their rates stay within the third.
_DELAY, _AWAY, _STEADY = 5.0, 0.1, 0.01


def own_rates(equations: ConnectionEquations, side: int) -> list[complex]:
    """The rates on one side, slowest first, without those that only hold a total in place."""
    rates = equations.ends.splittings[side].rates[side].copy()
    for pull in equations.model.restriction.pull_rates if side == TARGET else ():
        rates.remove(min(rates, key=lambda rate: abs(rate - pull)))
    return rates


def eigenvalue_signals(equations: ConnectionEquations) -> Iterator[tuple[str, Signal]]:
    """Each is named for its label, but for `NEUTRAL`, whose label depends on what spirals."""
    rates = own_rates(equations, SOURCE), own_rates(equations, TARGET)
    size, is_loop = abs(rates[SOURCE][0]) + abs(rates[TARGET][0]), equations.ends.is_loop
    if is_loop:
        yield NEUTRAL, scalar_signal((rates[SOURCE][0] - rates[TARGET][0]).real / size, _NOISE)
    for letter, own, other in (("U", *rates), ("S", *rates[::-1])):
        if len(own) > 1:
            first, second = own[:2]
            # The squared difference of a pair is negative while it is complex.
            square = (abs(first - second) / (abs(first) + abs(second))) ** 2
            yield f"DR{letter}", scalar_signal(square if is_real(first) else -square, _NOISE)
            if is_loop:
                yield f"ND{letter}", scalar_signal((first + second - other[0]).real / size, _NOISE)


def label_of(name: str, equations: ConnectionEquations) -> str | None:
    """The label for a zero of the signal of this name, if it has one."""
    spirals = [not is_real(own_rates(equations, side)[0]) for side in (SOURCE, TARGET)]
    if name == NEUTRAL:
        return ("NSS", "NSF", "NFF")[sum(spirals)]
    return name if name[:2] != "ND" or spirals[name == "NDS"] else None


def limit_tests(equations: ConnectionEquations, z: FloatArray) -> list[float]:
    """For each end, a number that is positive if the orbit does tend to its equilibrium.

    At a saddle it is the slowest rate. At a saddle-node it is how far the tip lies to the proper
    side, along the centre direction.
    """
    ends = equations.ends
    if not ends.is_loop:  # the modes that the orbit does not use must keep their sides too
        return [
            min(each.rates[way][0].real for way in (SOURCE, TARGET) if each.rates[way]) / each.gap
            for each in ends.splittings
        ]
    if not ends.has_fold:
        return [each.rates[side][0].real / each.gap for side, each in enumerate(ends.splittings)]
    scale, rests, centre = equations.scale, equations.rests(z), ends.growing[TARGET]
    _, right, left = eigenvectors(ends.splittings[SOURCE].matrix)
    mode, normal, constants = right[:, centre].real, left[centre].real, equations.constants(z)
    along = np.concatenate([mode * scale, 0 * constants])
    bend = equations.second(rests[SOURCE] * scale, constants, along)[:, : len(mode)]
    normal = normal * np.sign(normal @ (bend @ (mode * scale) / scale))
    tips = z[: len(mode)], ends.end(equations, z)
    return [normal @ (tips[SOURCE] - rests[SOURCE]), normal @ (rests[TARGET] - tips[TARGET])]


def is_delayed(earlier: Any, later: Any) -> bool:
    """Whether the later of two connections lingers on its way, though its ends are no slower."""
    before, after = _leading_rates(earlier), _leading_rates(later)
    is_steady = later.category == SADDLE_NODE or np.allclose(before, after, _STEADY, 0.0)
    # Along a canard the parameters stand still too, but the orbit grows.
    is_steady &= bool(
        (np.abs(later._outline() - earlier._outline()) < _STEADY * later._scale).all()
    )
    return is_steady and (_excursion(later) - _excursion(earlier)) * min(after) > _DELAY


def _leading_rates(point: Any) -> list[float]:
    """At which an orbit leaves and arrives. At a saddle-node, the fastest stands in for them."""
    if point.category == SADDLE_NODE:
        return [float(np.abs(point.source.eigenvalues).max())]
    source, target = (
        np.sort(-end._eigenvalues.values.real) for end in (point.source, point.target)
    )
    return [-source[point._growing[SOURCE] - 1], target[point._growing[TARGET]]]


def _excursion(point: Any) -> float:
    """How long an orbit is away from its ends."""
    offsets = (point._values[:, 0] - point._rests[:, None]) / point._scale
    # A second loop through the same saddle may be small. A saddle-node's tail is too slow for that.
    tips = 3 * math.sqrt(point._settings.tolerance)
    near = _AWAY if point.category == SADDLE_NODE else min(_AWAY, tips)
    away = point._knots[:-1][(np.abs(offsets).max(axis=2) > near).all(axis=0)]
    return float(np.ptp(away)) if len(away) else 0.0
