"""What a two-point boundary-value problem adds to collocation: its end conditions and its error.

A vector `z` holds the orbit, the logarithm of its duration, and then the scaled state at its end.
The first row after the intervals' fixes the duration, and the boundary conditions follow.
"""

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from contswarm.arrays import FloatArray
from contswarm.numerics.basis import gauss
from contswarm.numerics.collocation import FLAT, constants_at
from contswarm.numerics.complex_matrices import eliminate, square
from contswarm.numerics.kernel import kernel, subkernel
from contswarm.numerics.native_call import call_native

# The defect is taken this fraction of an interval inside its ends, since a rate such as v/t has
# no value at the end itself.
_INSIDE = 1e-3
_HUGE = 2.0**1023


@kernel
def end_values(layout: tuple, ends: tuple, z: FloatArray, values: FloatArray) -> None:
    """Fill in the residual's `values` for the duration and the boundary conditions.

    `layout` is the collocation's. `ends` has the addresses of the conditions' values and Jacobian,
    the logarithm of the duration, and what each condition is divided by.
    """
    address, _, logarithm, spreads = ends
    raw = np.empty((len(spreads), 1))
    size = _call_at_ends(address, layout, z, raw)
    values[0] = z[size] - logarithm
    for r in range(len(spreads)):
        values[1 + r] = raw[r, 0] / spreads[r]


@kernel
def end_slopes(
    layout: tuple, ends: tuple, z: FloatArray, columns: FloatArray, rows: FloatArray
) -> None:
    """Fill in the derivatives of `end_values`, and the `columns` of the state at the end."""
    _, _, operator, _, base, active, places, _, _, _, scale, sizes = layout
    (_, address, _, spreads), n = ends, len(scale)
    raw = np.empty((len(spreads), 2 * n + len(base)))
    size = _call_at_ends(address, layout, z, raw)
    rows[0, size] = 1.0
    for a in range(n):
        columns[1 + a, size - len(operator) * n + a] = -1.0
    for r in range(len(spreads)):
        for a in range(n):
            rows[1 + r, a] = raw[r, a] * scale[a] / spreads[r]
            rows[1 + r, size + 1 + a] = raw[r, n + a] * scale[a] / spreads[r]
        for c in range(len(active)):
            rows[1 + r, size + places[c]] = raw[r, 2 * n + active[c]] * sizes[c] / spreads[r]


@subkernel
def _call_at_ends(address: int, layout: tuple, z: FloatArray, out: FloatArray) -> int:
    """Returns the orbit's size."""
    _, _, operator, _, base, active, places, _, _, widths, scale, sizes = layout
    n, states = len(scale), np.empty(2 * len(scale))
    size = len(widths) * len(operator) * n
    constants = constants_at(base, active, sizes, places, z, size)
    for a in range(n):
        states[a], states[n + a] = z[a] * scale[a], z[size + 1 + a] * scale[a]
    call_native(address, 1, states, constants, constants, out)
    return size


@kernel
def extents(orbit: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each state's magnitude and range, in an `orbit` (intervals, m + 1, n)."""
    count, nodes, n = orbit.shape
    magnitudes, ranges = np.empty(n), np.empty(n)
    for a in range(n):
        low = high = orbit[0, 0, a]
        for i in range(count):
            for j in range(nodes):
                low, high = min(low, orbit[i, j, a]), max(high, orbit[i, j, a])
        magnitudes[a], ranges[a] = max(high, -low), high - low
    return magnitudes, ranges


@kernel
def node_times(knots: FloatArray, nodes: FloatArray) -> FloatArray:
    """Those of an orbit's values between these `knots`, in one row, and then of its end."""
    times = np.empty((len(knots) - 1) * len(nodes) + 1)
    for i in range(len(knots) - 1):
        for j in range(len(nodes)):
            times[i * len(nodes) + j] = knots[i] + (knots[i + 1] - knots[i]) * nodes[j]
    times[-1] = knots[-1]
    return times


@kernel
def nearest_scales(sizes: FloatArray) -> FloatArray:
    """Powers of two near these `sizes`, and 1 for any that is zero or not finite."""
    scales = np.ones(len(sizes))
    for a in range(len(sizes)):
        if 0 < abs(sizes[a]) < _HUGE:
            scales[a] = 2.0 ** np.rint(math.log2(abs(sizes[a])))
    return scales


@kernel
def row_scales(rows: FloatArray) -> FloatArray:
    """The `nearest_scales` of the sums of each row's magnitudes."""
    sums = np.zeros(len(rows))
    for r in range(len(rows)):
        for c in range(rows.shape[1]):
            sums[r] += abs(rows[r, c])
    return nearest_scales(sums)


@kernel
def differentiate(
    table: FloatArray, knots: FloatArray, orbit: FloatArray, source: int, target: int
) -> None:
    """Make one state of the `orbit` the slope of another, by a `table` (m + 1, m) of the basis."""
    for i in range(len(orbit)):
        for j in range(len(table)):
            slope = 0.0
            for k in range(table.shape[1]):
                slope += table[j, k] * (orbit[i, k + 1, source] - orbit[i, 0, source])
            orbit[i, j, target] = slope / (knots[i + 1] - knots[i])


@functools.cache
def probes(degree: int) -> FloatArray:
    """The value and then the slope just inside each end, from the stages less the left end."""
    cardinal = np.linalg.inv(legendre.legvander(2 * gauss(degree).nodes - 1, degree))[:, 1:]
    places = np.array([-1.0, 1.0]) * (1 - 2 * _INSIDE)
    parts = cardinal, 2 * legendre.legder(cardinal)
    return np.ascontiguousarray([legendre.legval(places, part).T for part in parts])


@kernel
def local_errors(
    layout: tuple,
    table: FloatArray,
    error_factor: float,
    floor: float,
    pace: FloatArray,
    jacobians: FloatArray,
    z: FloatArray,
) -> tuple[FloatArray, float, FloatArray]:
    """Each interval's relative error, the greatest `stiffness`, and each state's magnitude.

    An error is relative to the state's range or, where the state is smaller than that, to its size
    there, down to the fraction `floor` of the range. Each rate is multiplied by its `pace`.

    The defect d near an interval's end means an error c d where the rates are slow, and d / (h A)
    where they are fast. (I - c h A sqrt(i)) e = c d has both limits, and is regular whether the
    fast modes grow, decay or oscillate. `stiffness` bounds the eigenvalues of h A midway.
    """
    address, _, operator, _, base, active, places, _, spreads, widths, scale, sizes = layout
    count, m, n = len(widths), operator.shape[1], len(scale)
    size = count * (m + 1) * n
    constants, duration = constants_at(base, active, sizes, places, z, size), math.exp(z[size])
    states, slopes = np.empty((count, 2, n)), np.empty((count, 2, n))
    measures, magnitudes = np.empty((count, n)), np.empty(n)
    for a in range(n):
        low = high = z[size + 1 + a]
        for c in range(a, size, n):
            low, high = min(low, z[c]), max(high, z[c])
        extent, magnitudes[a] = max(high - low, FLAT), max(high, -low)
        for i in range(count):
            start = i * (m + 1) * n + a
            measure = floor * extent
            for k in range(m + 1):
                measure = max(measure, abs(z[start + k * n]))
            measures[i, a] = min(max(measure, FLAT), extent)
            for side in range(2):
                value, slope = z[start], 0.0
                for k in range(m):
                    rise = z[start + (k + 1) * n] - z[start]
                    value += table[0, side, k] * rise
                    slope += table[1, side, k] * rise
                states[i, side, a], slopes[i, side, a] = value * scale[a], slope
    rates = np.empty((count, 2, n + len(spreads)))
    call_native(address, 2 * count, states, constants, constants, rates)
    errors, stiffness = np.zeros(count), 0.0
    system, turn = np.empty((n, n + 1), np.complex128), error_factor * (1 + 1j) / math.sqrt(2.0)
    for i in range(count):
        step = widths[i] * duration
        stiffness = max(stiffness, step * _radius_bound(jacobians[i, m // 2]))
        for side in range(2):
            for a in range(n):
                for b in range(n):
                    system[a, b] = (a == b) - turn * step * jacobians[i, side * (m - 1), a, b]
                defect = slopes[i, side, a] - step * pace[a] * rates[i, side, a] / scale[a]
                system[a, n] = error_factor * defect
            eliminate(system)
            for a in range(n):
                error = math.sqrt(square(system[a, n])) / measures[i, a]
                errors[i] = max(errors[i], error) if error == error else math.inf
    return errors, stiffness, magnitudes


@subkernel
def _radius_bound(matrix: FloatArray) -> float:
    """The root of the norm of its square, in which the scales of a state and its rate cancel."""
    largest = 0.0
    for a in range(len(matrix)):
        total = 0.0
        for b in range(len(matrix)):
            entry = 0.0
            for c in range(len(matrix)):
                entry += matrix[a, c] * matrix[c, b]
            total += abs(entry)
        largest = max(largest, total)
    return math.sqrt(largest)
