"""Poles of a chart, where a whole circle of coordinates is one point, and caps round them.

A cap has the Cartesian coordinates (p, q) = distance from the pole * (cos, sin) of the angle.
The equations of motion are singular at a pole in the chart, but not on its cap.
"""

from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.swarm.geometry.chart import ROUNDING, Chart, along, lengths

_OFFSETS = np.geomspace(1e-10, 1e10, 960)
_ANGLES = 0.7 + np.linspace(0, 2 * np.pi, 16, endpoint=False)
# Reversals of the angular tangent that are examined on each side of a point.
_CANDIDATES = 4


class Cap(NamedTuple):
    """One side of a pole."""

    radial: int  # which coordinate measures the distance from the pole
    pole: float  # its value at the pole
    side: float  # +1 if the cap lies toward larger values, else -1
    scale: float  # how far from the pole the surface stays much the same
    smooth: bool  # false at the tip of a cone
    tangents: FloatArray  # (3, 2), along p and q; at a tip, their mean

    def distance(self, point: FloatArray) -> float:
        """How far `point` is from the pole in the radial coordinate, negative if behind it."""
        return float(self.side * (point[self.radial] - self.pole))

    def holds_at_pole(self, point: FloatArray) -> bool:
        """Whether `point` is the pole itself."""
        return abs(self.distance(point)) < ROUNDING * self.scale

    def clear_of_pole(self, point: FloatArray) -> FloatArray:
        """`point`, moved outward if the chart is all but singular there."""
        moved = point.copy()
        moved[self.radial] = self.pole + self.side * max(self.distance(point), self.scale / 20)
        return moved


def caps_around(chart: Chart, point: FloatArray) -> list[Cap]:
    """The caps that `point` lies on, nearest first: none, one, or two that face each other."""
    for radial in range(2):
        poles = _poles_near(chart, point, radial)
        if not poles:
            continue
        here = point[radial]
        nearest = min(poles, key=lambda pole: abs(pole - here))
        side = 1.0 if here > nearest else -1.0
        if _cap(chart, radial, nearest, side).holds_at_pole(point):
            # Either side will do. Prefer the usual range, such as 0 to pi.
            side = -1.0 if nearest > ROUNDING and min(poles) < nearest else 1.0
        beyond = sorted((pole for pole in poles if side * (pole - nearest) > 0), reverse=side < 0)
        facing = [_cap(chart, radial, pole, -side) for pole in beyond[:1]]
        return [_cap(chart, radial, nearest, side), *facing]
    return []


def to_cap(
    states: FloatArray, radial: int, pole: FloatArray | float, side: FloatArray | float
) -> FloatArray:
    """Chart states (count, 4) as (p, q, p', q')."""
    radius, outward = side * (states[:, radial] - pole), side * states[:, 2 + radial]
    direction = np.exp(1j * states[:, 1 - radial])
    place, rate = radius * direction, (outward + 1j * radius * states[:, 3 - radial]) * direction
    return np.column_stack([place.real, place.imag, rate.real, rate.imag])


def from_cap(
    states: FloatArray, radial: int, pole: FloatArray | float, side: FloatArray | float
) -> FloatArray:
    """The inverse of `to_cap`, with the angle between -pi and pi."""
    place, rate = states[:, 0] + 1j * states[:, 1], states[:, 2] + 1j * states[:, 3]
    # On the pole itself, the angle has to point the way the agent is going.
    radius, angle = np.abs(place), np.angle(np.where(place == 0, rate, place))
    rate = rate * np.exp(-1j * angle)
    result = np.empty_like(states)
    result[:, radial], result[:, 2 + radial] = pole + side * radius, side * rate.real
    result[:, 1 - radial] = angle
    result[:, 3 - radial] = rate.imag / np.where(radius == 0, np.inf, radius)
    return result


def _poles_near(chart: Chart, point: FloatArray, radial: int) -> list[float]:
    """Find where the angular tangent reverses, and keep the places where it vanishes."""

    def angular_tangents(values: FloatArray) -> FloatArray:
        points = np.full((len(values), 2), _ANGLES[0])
        points[:, radial] = values
        return chart.tangents(points)[..., 1 - radial]

    grid = point[radial] + np.concatenate([-_OFFSETS[::-1], _OFFSETS])
    with np.errstate(all="ignore"):
        tangents = angular_tangents(grid)
        flips = np.flatnonzero((tangents[:-1] * tangents[1:]).sum(axis=1) <= 0)
        middle = np.searchsorted(flips, len(_OFFSETS))
        flips = flips[max(middle - _CANDIDATES, 0) : middle + _CANDIDATES]
        if not len(flips):
            return []
        low, high = grid[flips], grid[flips + 1]
        for _ in range(100):
            half = (low + high) / 2
            before = (angular_tangents(half) * tangents[flips]).sum(axis=1) > 0
            low, high = np.where(before, half, low), np.where(before, high, half)
    # Bisection never quite reaches a pole at zero.
    found = np.where(np.abs(high) < 1e-20, 0.0, high)
    return [float(value) for value in np.unique(found) if _is_pole(chart, radial, value)]


def _circle(radial: int, value: float, angles: FloatArray) -> FloatArray:
    return along(value * np.eye(2)[radial], 1 - radial, angles)


def _is_pole(chart: Chart, radial: int, value: float) -> bool:
    tangents = chart.tangents(_circle(radial, value, _ANGLES))
    turned = chart.tangents(_circle(radial, value, _ANGLES + 2 * np.pi))
    outward = lengths(tangents[..., radial])
    with np.errstate(all="ignore"):
        vanishes = lengths(tangents[..., 1 - radial]) <= 1e-14 * abs(value) * outward
        closes = lengths((turned - tangents)[..., radial]) < ROUNDING * outward
    return bool(vanishes.all() and closes.all())


def _cap(chart: Chart, radial: int, pole: float, side: float) -> Cap:
    circle = _circle(radial, pole, _ANGLES)
    outward = side * chart.tangents(circle)[..., radial]
    waves = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    tangents = 2 * outward.T @ waves / len(waves)
    smooth = np.abs(outward - waves @ tangents.T).max() < ROUNDING * np.abs(outward).max()
    own = slice(radial, radial + 1)
    scale = min(chart.linear_extent(point, radial, columns=own) for point in circle[:8:2])
    # A plane or a cone has no scale of its own, and any will do.
    return Cap(radial, pole, side, scale if scale < np.inf else 1.0, bool(smooth), tangents)
