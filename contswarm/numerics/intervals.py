"""Elimination of the stage values inside each mesh interval.

With w the perturbation at an interval's left end and W those at its m stages, the linearised
collocation equations of that interval are

    M W = (D 1) w + r,      M = D (x) I - step * blockdiag(A_1 ... A_m),

where D differentiates at the stages and A_j is the Jacobian at stage j. The intervals are taken
in groups of `WIDTH`, one in each place of a bundle. A group's W is then a column of bundles, in
which each state's stages stand side by side. That makes M banded if the states feel only their
neighbours.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from contswarm.arrays import AnyArray, FloatArray, IntArray
from contswarm.numerics.bundled import decompose, substitute
from contswarm.numerics.bundles import (
    WIDTH,
    Bundle,
    Part,
    collect,
    deal,
    fetch,
    less,
    part,
    plus,
    put,
    repeated,
    times,
)
from contswarm.numerics.kernel import in_place, kernel, long_kernel, subkernel, variable
from contswarm.numerics.parts import clear

# From this many states, it pays to look for the order of them that makes M's band narrowest.
_MANY_STATES = 17


class Intervals(NamedTuple):
    """Every interval's stage equations, solved. M is padded to a `size` with the identity."""

    factors: FloatArray  # (groups, size, stride + 1, WIDTH): see `bundled`; last, the determinants
    records: IntArray  # (groups, enough): see `bundled`
    responses: FloatArray  # (groups, n, size, WIDTH): the stages' response to each entry of w
    transfers: FloatArray  # (intervals, n, n): maps w across the interval
    slots: IntArray  # (m, n): where each stage's states are in a column


def eliminate_stages(
    operator: FloatArray, steps: FloatArray, jacobians: FloatArray, old: Intervals | None = None
) -> Intervals:
    """Solve the stage equations, in new storage or in that of `old` ones of the same shapes.

    `operator` is the basis's, `steps` (intervals,) holds each interval's duration, and
    `jacobians` (intervals, m, n, n) the A_j.
    """
    count, m, n, _ = jacobians.shape
    if old is None or n >= _MANY_STATES:
        slots, reach = _ordered(m, n, None if n < _MANY_STATES else _pattern(jacobians).tobytes())
        if old is None or old.slots is not slots:
            old = Intervals._make((*_storage(count, m, n, reach), slots))
    _eliminate(operator, steps, jacobians, old)
    return old


def complexified(intervals: Intervals) -> Intervals:
    """The same equations for a complex perturbation, viewed as 2 n real numbers.

    A column is twice as long: the real parts, and then the imaginary ones.
    """
    return Intervals._make(intervals[:2] + _doubled(*intervals[2:]))


@kernel
def with_durations(
    operator: FloatArray,
    intervals: Intervals,
    steps: FloatArray,
    slopes: FloatArray,
    pull: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The responses and transfers when w has a last entry e, and the durations change too.

    An interval's log duration changes by d = e + pull . w, which loads its stages by d times
    `slopes` (orbit size,). The next interval's e is d times the ratio of their `steps`.
    """
    factors, records, responses, transfers, slots = intervals
    (groups, size, room, _), (m, n), count = factors.shape, slots.shape, len(steps)
    wider, carried = np.empty((groups, n + 1, size, WIDTH)), np.empty((count, n + 1, n + 1))
    stride = (m + 1) * n
    for g in range(groups):
        i, last, own = g * WIDTH, count - 1 - g * WIDTH, part(wider, g, n)
        bundle_stages(own, size, part(slots), m * n, part(slopes, i * stride + n), stride, last)
        substitute(part(factors, g), size, room - 1, part(records, g), own, variable(1))
        for a in range(n):
            change = rise(part(operator), part(slots), m, n, own, a)
            deal(part(carried, i, a, n), (n + 1) ** 2, last, change)
        for b in range(n):
            share = collect(part(pull, i, b), n, last)
            for s in range(size):
                direct = fetch(part(responses, g, b), s)
                put(part(wider, g, b), s, plus(direct, times(share, fetch(own, s))))
    for i in range(count):
        carried[i, n, n] = steps[(i + 1) % count] / steps[i]
        for a in range(n + 1):
            for b in range(n):
                direct = transfers[i, a, b] if a < n else 0.0
                carried[i, a, b] = direct + pull[i, b] * carried[i, a, n]
    return wider, carried


@subkernel
def bundle_stages(
    column: Part, height: int, slots: Part, used: int, stages: Part, stride: int, last: int
) -> None:
    """Fill a group's `column` from a vector, in which each interval has `used` `stages`.

    The intervals are `stride` apart there, and the mesh ends at the group's place `last`.
    """
    clear(column, height * WIDTH)
    for s in range(used):
        put(column, slots[s], collect(part(stages, s), stride, last))


@subkernel
def unbundle_stages(
    column: Part, slots: Part, used: int, stages: Part, stride: int, last: int
) -> None:
    """The inverse of `bundle_stages`."""
    for s in range(used):
        deal(part(stages, s), stride, last, fetch(column, slots[s]))


@subkernel
def stage_sign(intervals: Intervals) -> float:
    """Of the product of all det M. If they are complexified, each counts twice."""
    (_, size, room, _), sign = intervals.factors.shape, 1.0
    for i in range(len(intervals.transfers) if intervals.responses.shape[2] == size else 0):
        sign *= math.copysign(
            1.0, part(intervals.factors, i // WIDTH, size - 1, room - 1)[i % WIDTH]
        )
    return sign


@subkernel
def rise(operator: Part, slots: Part, m: int, n: int, column: Part, state: int) -> Bundle:
    """What the stage values in a `column` add to a `state` at the intervals' right ends."""
    total = repeated(0.0)
    for j in range(m):
        total = plus(total, times(repeated(operator[j]), fetch(column, slots[j * n + state])))
    return total


@in_place
@kernel
def _eliminate(
    operator: FloatArray, steps: FloatArray, jacobians: FloatArray, intervals: Intervals
) -> None:
    """`eliminate_stages`, into the arrays of `intervals`."""
    factors, records, responses, transfers, slots = intervals
    (count, m, n, _), (groups, size, room, _) = jacobians.shape, factors.shape
    table, slot = part(operator), part(slots)
    unmoved = 1.0  # what the left end's own value adds to that at the right end
    for j in range(m):
        unmoved -= table[j]
    for g in range(groups):
        i, last, stride = g * WIDTH, count - 1 - g * WIDTH, room - 1
        matrix, loads = part(factors, g), part(responses, g)
        step = collect(part(steps, i), 1, last)
        _fill(matrix, size, stride, loads, table, slot, m, n, step, part(jacobians, i), last)
        decompose(matrix, size, stride, part(records, g), part(factors, g, size - 1, stride))
        substitute(matrix, size, stride, part(records, g), loads, n)
        for b in range(n):
            for a in range(n):
                change = rise(table, slot, m, n, part(responses, g, b), a)
                own = repeated(unmoved if a == b else 0.0)
                deal(part(transfers, i, a, b), n * n, last, plus(own, change))


@subkernel
def _fill(
    matrix: Part,
    size: int,
    stride: int,
    loads: Part,
    operator: Part,
    slots: Part,
    m: int,
    n: int,
    step: Bundle,
    jacobians: Part,
    last: int,
) -> None:
    """Fill the `matrix` with a group's M, and the n columns of `loads` with its D 1.

    The group's durations are `step`, and its `jacobians` (intervals, m, n, n) end at place `last`.
    """
    clear(matrix, (stride + 1) * size * WIDTH)
    clear(loads, n * size * WIDTH)
    for r in range(m * n, size):
        put(matrix, r * stride + r, repeated(1.0))
    for j in range(m):
        for a in range(n):
            row, total = slots[j * n + a], 0.0
            for k in range(m):
                total += operator[(j + 1) * m + k]
                put(matrix, (row - j + k) * stride + row, repeated(operator[(j + 1) * m + k]))
            put(loads, a * size + row, repeated(total))
            for b in range(n):
                column = slots[j * n + b]
                if stride == size or 3 * abs(column - row) < stride:  # within the band
                    rate = collect(part(jacobians, (j * n + a) * n + b), m * n * n, last)
                    entry = column * stride + row
                    put(matrix, entry, less(fetch(matrix, entry), step, rate))


@kernel
def _storage(count: int, m: int, n: int, reach: int) -> tuple:
    """The first four arrays of `Intervals`, for an M that has this `reach` from its diagonal."""
    groups, size = (count + WIDTH - 1) // WIDTH, (m * n + 2) // 3 * 3
    return (
        np.empty((groups, size, min(size, (reach + 2) // 3 * 9 + 3) + 1, WIDTH)),
        np.empty((groups, 1 + size + 2 * size * WIDTH), np.int64),
        np.empty((groups, n, size, WIDTH)),
        np.empty((count, n, n)),
    )


@kernel
def _doubled(
    responses: FloatArray, transfers: FloatArray, slots: IntArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    """The last three arrays of `complexified`."""
    (groups, n, size, _), count, m = responses.shape, len(transfers), len(slots)
    wider, paired = np.zeros((groups, 2 * n, 2 * size, WIDTH)), np.zeros((count, 2 * n, 2 * n))
    places = np.empty((m, 2 * n), np.int64)
    for c in range(2 * n):
        a, half = c // 2, c % 2
        for j in range(m):
            places[j, c] = slots[j, a] + half * size
        for g in range(groups):
            for s in range(size):
                put(part(wider, g, c, half * size), s, fetch(part(responses, g, a), s))
        for i in range(count):
            for b in range(n):
                paired[i, c, 2 * b + half] = transfers[i, a, b]
    return wider, paired, places


@long_kernel
def _pattern(jacobians: FloatArray) -> AnyArray:
    """Which of the n * n entries are ever other than zero."""
    count, m, n, _ = jacobians.shape
    pattern = np.zeros(n * n, np.bool_)
    for stage in range(count * m):
        entries = part(jacobians, 0, stage)
        for e in range(n * n):
            pattern[e] |= entries[e] != 0
    return pattern


@functools.lru_cache(maxsize=64)
def _ordered(m: int, n: int, pattern: bytes | None) -> tuple[IntArray, int]:
    """The `slots`, and how far from its diagonal M then reaches.

    Given the `pattern` of the Jacobians' entries, coupled states are put close together.
    """
    ranks, apart = np.arange(n), n
    if pattern is not None:
        from scipy.sparse import csgraph, csr_matrix

        coupled = np.frombuffer(pattern, bool).reshape(n, n)
        graph = csr_matrix(coupled | coupled.T)
        ranks = np.argsort(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
        apart = np.abs(ranks - ranks[:, None])[coupled].max(initial=1)
    return (m * ranks + np.arange(m)[:, None]).astype(np.int64), int(m * apart)
