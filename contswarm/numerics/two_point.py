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
from contswarm.numerics.collocation import FLAT
from contswarm.numerics.complex_matrices import eliminate, square
from contswarm.numerics.kernel import kernel, subkernel
from contswarm.numerics.native_call import call_native

# The defect is taken this fraction of an interval inside its ends, since a rate such as v/t has
# no value at the end itself.
_INSIDE = 1e-3


@kernel
def end_conditions(
    layout: tuple, ends: tuple, z: FloatArray, columns: FloatArray, out: FloatArray
) -> None:
    """Fill in the residual as the one row of `out` or, given `columns`, the derivatives' rows.

    `layout` is the collocation's. `ends` has the addresses of the conditions' values and Jacobian,
    the logarithm of the duration, and what each condition is divided by.
    """
    _, _, operator, _, base, active, places, _, _, widths, scale, sizes = layout
    values_address, jacobian_address, logarithm, spreads = ends
    n, count = len(scale), len(spreads)
    size = len(widths) * len(operator) * n
    constants, states = base.copy(), np.empty(2 * n)
    for c in range(len(active)):
        constants[active[c]] = z[size + places[c]] * sizes[c]
    for a in range(n):
        states[a], states[n + a] = z[a] * scale[a], z[size + 1 + a] * scale[a]
    raw = np.empty((count, 2 * n + len(base) if len(columns) else 1))
    address = jacobian_address if len(columns) else values_address
    call_native(address, 1, states, constants, constants, raw)
    if not len(columns):
        out[0, 0] = z[size] - logarithm
        for r in range(count):
            out[0, 1 + r] = raw[r, 0] / spreads[r]
        return
    out[0, size] = 1.0
    for a in range(n):
        columns[1 + a, size - len(operator) * n + a] = -1.0
    for r in range(count):
        for a in range(n):
            out[1 + r, a] = raw[r, a] * scale[a] / spreads[r]
            out[1 + r, size + 1 + a] = raw[r, n + a] * scale[a] / spreads[r]
        for c in range(len(active)):
            out[1 + r, size + places[c]] = raw[r, 2 * n + active[c]] * sizes[c] / spreads[r]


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
    constants, duration = base.copy(), math.exp(z[size])
    for c in range(len(active)):
        constants[active[c]] = z[size + places[c]] * sizes[c]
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
