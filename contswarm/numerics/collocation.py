"""The collocation equations of an orbit, their derivatives, and their error.

A vector `z` starts with the orbit, (intervals, m + 1, n) values divided by the states' scales,
and goes on with the logarithm of its duration. `end` starts with the scaled state at which the last
interval should arrive. For the model's further functions, see `averages`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.basis import gauss
from contswarm.numerics.bundles import (
    WIDTH,
    Bundle,
    Part,
    collect,
    deal,
    fetch,
    final,
    less,
    minus,
    part,
    plus,
    quotient,
    repeated,
    times,
)
from contswarm.numerics.kernel import in_place, kernel, subkernel
from contswarm.numerics.native_call import call_native
from contswarm.numerics.parts import clear, copy_scaled, dot

# A state whose range is below this fraction of its scale is not resolved any further.
FLAT = 1e-3
# So many intervals make a loop long enough to be quick, and their Jacobians still fit in the cache.
_BATCH = 8


class Layout(NamedTuple):
    """A discretised problem. Kernels take it as a plain tuple, for speed.

    In that, the intervals' widths, the states' scales and the active constants' sizes follow.
    """

    values_address: int
    jacobian_address: int
    operator: FloatArray  # the basis's
    weights: FloatArray  # the basis's
    constants: FloatArray  # the model's; those in `active` are replaced from z
    active: IntArray
    places: IntArray  # of the active constants, after the orbit
    first: int  # the row after the orbit's that takes the first average
    spreads: FloatArray  # (k,): what each average is divided by


def new_scratch(count: int, m: int, n: int, rows: int, constants: int) -> tuple:
    """Room for the constants, the unscaled stages and the Jacobians of a model with so many `rows`.

    Nothing in those outlasts one evaluation. The `_slope_table` follows them.
    """
    results = np.empty((count, m, rows, n + constants))
    return np.empty(constants), np.empty((count, m, n)), results, _slope_table(m)


@functools.cache
def _slope_table(degree: int) -> FloatArray:
    """The operator's columns as bundles, with the interval's rise moved to the last place."""
    operator = gauss(degree).operator
    return np.vstack([operator[1:], np.zeros((WIDTH - 1 - degree, degree)), operator[:1]]).T.copy()


@kernel
def new_derivatives(count: int, m: int, n: int, total: int) -> tuple[FloatArray, ...]:
    """Storage for `fill_derivatives`, with `total` unknowns."""
    size = count * (m + 1) * n
    columns, rows = np.empty((total - size, size)), np.empty((total - size, total))
    return np.empty(count), np.empty((count, m, n, n)), columns, rows


@in_place
@kernel
def fill_residual(
    layout: tuple, scratch: tuple, linear: tuple, end: FloatArray, z: FloatArray, out: FloatArray
) -> None:
    """Like `z`: the interval equations, and then zeros but for the `linear` rows.

    `linear` holds the rows' numbers after the orbit, and their factors of `z` and of 1.
    """
    address, _, _, _, _, _, _, _, spreads, widths, scale, _ = layout
    (count, m, n), values, table = scratch[1].shape, part(scratch[2]), part(scratch[3])
    size, functions, (numbers, rows) = count * (m + 1) * n, n + len(spreads), linear
    _call_at_stages(address, layout, scratch, z)
    for c in range(size, len(z)):
        out[c] = 0.0
    for r in range(len(rows)):
        part(out, size)[numbers[r]] = dot(part(rows, r), part(z), len(z)) + rows[r, len(z)]
    duration = math.exp(z[size])
    for a in range(n):
        rate = quotient(duration, scale[a])
        for i in range(count):
            own, result = part(z, i * (m + 1) * n + a), part(out, i * (m + 1) * n + a)
            slopes = _slopes(table, m, own, n)
            result[0] = own[0] - (own[(m + 1) * n] if i + 1 < count else end[a]) + final(slopes)
            rates = collect(part(values, i * m * functions + a), functions, m - 1)
            deal(part(result, n), n, m - 1, less(slopes, rates, repeated(widths[i] * rate)))


@in_place
@kernel
def fill_derivatives(
    layout: tuple,
    scratch: tuple,
    linear: tuple,
    z: FloatArray,
    steps: FloatArray,
    jacobians: FloatArray,
    columns: FloatArray,
    rows: FloatArray,
) -> None:
    """The intervals' durations, the scaled state Jacobians at the stages, and the borders.

    Shapes: `steps` (intervals,), `jacobians` (intervals, m, n, n), and the `columns` and `rows`
    that `BorderedSolver` takes. Of the rows, all but the `linear` ones are left as zeros.
    """
    _, address, _, _, _, active, places, _, _, widths, scale, sizes = layout
    _, _, raw, table = scratch
    (count, m, functions, width), n, size = raw.shape, len(scale), columns.shape[1]
    _call_at_stages(address, layout, scratch, z)
    clear(part(columns), columns.size)
    clear(part(rows), rows.size)
    for r in range(len(linear[0])):
        row, given = part(rows, linear[0][r]), part(linear[1], r)
        for c in range(len(z)):
            row[c] = given[c]
    duration, apart, stride = math.exp(z[size]), functions * width, (m + 1) * n
    for i in range(count):
        steps[i] = widths[i] * duration
    for i in range(0, count, _BATCH):
        batch = min(_BATCH, count - i)
        for a in range(n):
            for b in range(n):
                entries, ratio = part(raw, i, 0, a, b), quotient(scale[b], scale[a])
                copy_scaled(part(jacobians, i, 0, a, b), n * n, entries, apart, batch * m, ratio)
            for e in range(i, i + batch):
                # The duration's column is exact if the stage equations are divided by it.
                slopes = _slopes(part(table), m, part(z, e * stride + a), n)
                deal(part(columns, 0, e * stride + n + a), n, m - 1, times(slopes, repeated(-1.0)))
            for c in range(len(active)):
                ratio, column = quotient(-sizes[c], scale[a]), part(columns, places[c], n + a)
                for e in range(i, i + batch):
                    entries = part(raw, e, 0, a, n + active[c])
                    copy_scaled(part(column, e * stride), n, entries, apart, m, ratio * steps[e])


@kernel
def unscaled_solution(layout: tuple, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The orbit (intervals, m + 1, n) and the constants, in the model's own units."""
    _, _, operator, _, base, active, places, _, _, widths, scale, sizes = layout
    orbit, n = np.empty((len(widths), len(operator), len(scale))), len(scale)
    for a in range(n):
        copy_scaled(part(orbit, 0, 0, a), n, part(z, a), n, orbit.size // n, scale[a])
    return orbit, constants_at(base, active, sizes, places, z, orbit.size)


@in_place
@kernel
def fill_phase_row(scratch: tuple, weights: FloatArray, z: FloatArray, row: FloatArray) -> None:
    """Of the integral phase condition, as one of the `linear` rows, where it holds zeros.

    At each stage it has the slope times the interval's width and the node's weight.
    """
    (count, m, n), table = scratch[1].shape, scratch[3]
    shares = collect(part(weights, 1), 1, m - 1)
    for i in range(count):
        for a in range(n):
            slopes = _slopes(part(table), m, part(z, i * (m + 1) * n + a), n)
            deal(part(row, 0, (i * (m + 1) + 1) * n + a), n, m - 1, times(slopes, shares))
    row[0, len(z)] = -dot(part(row), part(z), len(z))


@kernel
def collocation_errors(
    layout: tuple,
    scratch: tuple,
    edge_slopes: FloatArray,
    error_factor: float,
    jacobians: FloatArray,
    end: FloatArray,
    z: FloatArray,
) -> tuple[FloatArray, float, FloatArray]:
    """The intervals' errors, relative to the states' ranges; the largest; their first flows.

    The estimate comes from the defect at the interval's two ends. A fast state turns a small
    error into a large defect, so its rate, from `jacobians`, is divided out.
    """
    address, _, _, _, base, active, places, _, spreads, widths, scale, sizes = layout
    constants, states, values, _ = scratch
    (count, m, n), functions = states.shape, len(scale) + len(spreads)
    stride, size = (m + 1) * n, count * (m + 1) * n
    flows, errors, largest = np.empty((count, n)), np.zeros(count), 0.0
    _fill_constants(part(constants), base, active, sizes, places, part(z, size))
    for a in range(n):
        copy_scaled(part(states, 0, 0, a), n, part(z, a), stride, count, scale[a])
        part(states)[count * n + a] = end[a] * scale[a]
    call_native(address, count + 1, states, constants, constants, values)
    duration = math.exp(z[size])
    for a in range(n):
        low, high = _extremes(z, a, n, size)
        factor, unit = quotient(error_factor, max(high - low, FLAT)), quotient(1.0, scale[a])
        copy_scaled(part(flows, 0, a), n, part(values, 0, 0, 0, a), functions, count, unit)
        for i in range(count):
            step, own = widths[i] * duration, part(z, i * stride + a)
            for side in range(2):
                defect = -step * unit * part(values)[(i + side) * functions + a]
                for k in range(m):
                    defect += edge_slopes[side, k] * (own[(k + 1) * n] - own[0])
                stiffness = error_factor * step * abs(part(jacobians, i, side * (m - 1), a)[a])
                error = factor * abs(defect) / (1.0 + stiffness)
                errors[i] = max(errors[i], error) if error == error else math.inf
                largest = max(largest, errors[i])
    return errors, largest, flows


@kernel
def state_sizes(z: FloatArray, size: int, winding: FloatArray) -> FloatArray:
    """Each state's range or, unless it winds, a quarter of its magnitude if that is more."""
    sizes = np.zeros(len(winding))
    for a in range(len(winding)):
        low, high = _extremes(z, a, len(winding), size)
        sizes[a] = max(high - low, 0.0 if winding[a] else max(high, -low) / 4)
    return sizes


@kernel
def swing(z: FloatArray, weights: FloatArray, size: int, n: int) -> tuple[FloatArray, float]:
    """The gradient of the orbit's root-mean-square distance from its mean, and that distance."""
    gradient, square = np.zeros(len(z)), 0.0
    for a in range(n):
        values, shares, pulls = part(z, a), part(weights, a), part(gradient, a)
        total = mass = 0.0
        for p in range(size // n):
            total, mass = total + shares[p * n] * values[p * n], mass + shares[p * n]
        for p in range(size // n):
            pulls[p * n] = shares[p * n] * (values[p * n] - total / mass)
            square += pulls[p * n] * (values[p * n] - total / mass)
    factor = quotient(1.0, math.sqrt(square))
    for c in range(size):
        gradient[c] *= factor
    return gradient, math.sqrt(square)


@subkernel
def _call_at_stages(address: int, layout: tuple, scratch: tuple, z: FloatArray) -> None:
    """Fill the `scratch` with one of the model's functions."""
    _, _, _, _, base, active, places, _, _, _, scale, sizes = layout
    constants, states, values, _ = scratch
    count, m, n = states.shape
    _fill_constants(part(constants), base, active, sizes, places, part(z, count * (m + 1) * n))
    for i in range(count):
        for a in range(n):
            copy_scaled(
                part(states, i, 0, a), n, part(z, (i * (m + 1) + 1) * n + a), n, m, scale[a]
            )
    call_native(address, count * m, states, constants, constants, values)


@subkernel
def _slopes(table: Part, m: int, own: Part, n: int) -> Bundle:
    """`slope_at` for the whole `_slope_table` at once."""
    total, left = repeated(0.0), repeated(own[0])
    for k in range(m):
        total = plus(total, times(fetch(table, k), minus(repeated(own[(k + 1) * n]), left)))
    return total


@subkernel
def slope_at(table: FloatArray, z: FloatArray, start: int, n: int, row: int) -> float:
    """A row of one of the basis's tables, applied to one state in one interval."""
    total = 0.0
    for k in range(table.shape[1]):
        total += table[row, k] * (z[start + (k + 1) * n] - z[start])
    return total


@subkernel
def _extremes(z: FloatArray, state: int, n: int, size: int) -> tuple[float, float]:
    """A state's least and greatest value in the orbit."""
    own = part(z, state)
    low = high = own[0]
    for p in range(size // n):
        low, high = min(low, own[p * n]), max(high, own[p * n])
    return low, high


@kernel
def constants_at(
    base: FloatArray,
    active: IntArray,
    sizes: FloatArray,
    places: IntArray,
    z: FloatArray,
    size: int,
) -> FloatArray:
    """The model's, with the `active` ones from `z`."""
    constants = np.empty(len(base))
    _fill_constants(part(constants), base, active, sizes, places, part(z, size))
    return constants


@in_place
@subkernel
def _fill_constants(
    out: Part, base: FloatArray, active: IntArray, sizes: FloatArray, places: IntArray, last: Part
) -> None:
    """`constants_at`, given the `last` unknowns, which follow the orbit."""
    for c in range(len(base)):
        out[c] = base[c]
    for c in range(len(active)):
        out[active[c]] = last[places[c]] * sizes[c]


@subkernel
def stage_states(z: FloatArray, scale: FloatArray, count: int, m: int) -> FloatArray:
    """Unscaled, with shape (intervals, m, n)."""
    n = len(scale)
    states = np.empty((count, m, n))
    for i in range(count):
        for j in range(m):
            for a in range(n):
                states[i, j, a] = z[(i * (m + 1) + j + 1) * n + a] * scale[a]
    return states
