"""Vector operations that each step repeats, without numpy's temporaries and call overhead."""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.kernel import long_kernel, subkernel


@long_kernel
def inner(weights: FloatArray, first: FloatArray, second: FloatArray) -> float:
    """sum(weights * first * second)."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * first[i] * second[i]
    return total


@long_kernel
def distance(weights: FloatArray, first: FloatArray, second: FloatArray) -> float:
    """The length of `first - second`."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * (first[i] - second[i]) ** 2
    return math.sqrt(total)


def all_finite(array: FloatArray) -> bool:
    """Whether every entry is."""
    flat = array.ravel()
    return math.isfinite(inner(flat, flat, flat)) or bool(np.isfinite(flat).all())


@long_kernel
def cubic(
    start: FloatArray,
    start_slope: FloatArray,
    end: FloatArray,
    end_slope: FloatArray,
    span: float,
    x: float,
) -> FloatArray:
    """Hermite's cubic over `span`, at the fraction `x` of it."""
    y = 1.0 - x
    result = np.zeros(len(start))
    for i in range(len(start)):
        bend = x * y * span * (y * start_slope[i] - x * end_slope[i])
        result[i] = start[i] + x * x * (1 + 2 * y) * (end[i] - start[i]) + bend
    return result


@long_kernel
def chord_row(weights: FloatArray, start: FloatArray, end: FloatArray, size: float) -> FloatArray:
    """The row that measures a vector along `end - start`, in units of `size`."""
    row = np.empty(len(weights))
    for i in range(len(weights)):
        row[i] = weights[i] * (end[i] - start[i]) / size
    return row


@long_kernel
def arc_shape(
    weights: FloatArray,
    start: FloatArray,
    start_tangent: FloatArray,
    end: FloatArray,
    end_tangent: FloatArray,
) -> tuple[float, float, float, float]:
    """The chord's length, its parts along the two unit tangents, and the angle between those."""
    square = first = second = overlap = 0.0
    for i in range(len(weights)):
        chord = end[i] - start[i]
        square += weights[i] * chord * chord
        first += weights[i] * chord * start_tangent[i]
        second += weights[i] * chord * end_tangent[i]
        overlap += weights[i] * start_tangent[i] * end_tangent[i]
    return math.sqrt(square), first, second, math.acos(abs(overlap)) if abs(overlap) < 1 else 0.0


@long_kernel
def cubic_at(
    weights: FloatArray,
    origin: FloatArray,
    direction: FloatArray,
    position: float,
    start: FloatArray,
    start_slope: FloatArray,
    end: FloatArray,
    end_slope: FloatArray,
) -> tuple[FloatArray, float]:
    """The `cubic` where it is at `position` along a unit `direction`, and its fraction there."""
    first = _along(weights, origin, direction, start)
    fraction = (position - first) / (_along(weights, origin, direction, end) - first)
    point = cubic(start, start_slope, end, end_slope, distance(weights, start, end), fraction)
    short = position - _along(weights, origin, direction, point)
    for i in range(len(point)):
        point[i] += short * direction[i]
    return point, fraction


@subkernel
def _along(weights: FloatArray, origin: FloatArray, direction: FloatArray, z: FloatArray) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * direction[i] * (z[i] - origin[i])
    return total


@long_kernel
def normalise(weights: FloatArray, vector: FloatArray) -> float:
    """Bring `vector` to unit length, and return the length that it had. Zero becomes NaN."""
    size = math.sqrt(inner(weights, vector, vector))
    factor = 1 / size if size > 0 else math.nan
    for i in range(len(vector)):
        vector[i] *= factor
    return size
