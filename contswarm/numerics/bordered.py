"""The linear solver for collocation problems with extra rows and columns.

A vector holds an orbit's (intervals, m + 1, n) values, flattened, and then k more numbers. The
equations have the same layout: in each interval, continuity at its right end and then the m
stage equations; last, the k further rows.

The transfer matrices may carry one more number round the mesh, which has no stages and no load. Its
value in each interval then follows at the end of a vector.
"""

import math
from functools import cached_property

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.bundled import substitute, substitute_transposed
from contswarm.numerics.bundles import (
    WIDTH,
    Grid,
    Part,
    between,
    collect,
    deal,
    fetch,
    minus,
    part,
    plus,
    put,
    repeated,
    summed,
    times,
)
from contswarm.numerics.chain import (
    Chain,
    chain_in,
    chain_length,
    factor_chain,
    inverse_row,
    solve_chain,
)
from contswarm.numerics.intervals import Intervals, bundle_stages, rise
from contswarm.numerics.kernel import in_place, kernel, subkernel, variable
from contswarm.numerics.parts import add_multiple, has_entries, overlaps


class BorderedSolver:
    """A factorisation, linear in the number of intervals in both time and memory.

    `columns` (k, orbit size) are the derivatives of the interval equations by the extra
    unknowns. `rows` (k, all unknowns) are the further equations. Both are contiguous. The
    perturbation ends as `twist` (n, n) times its start: the identity for a periodic one, and zero
    if its end is free.

    Given an `old` solver of the same shapes, it takes over its storage, and that one is spent.
    """

    _storage: tuple[FloatArray, IntArray]

    def __init__(
        self,
        operator: FloatArray,
        intervals: Intervals,
        columns: FloatArray,
        rows: FloatArray,
        twist: FloatArray,
        old: "BorderedSolver | None" = None,
    ) -> None:
        if old is None:
            store, order = _storage(intervals.responses, len(rows))
        else:
            old.spend()
            store, order = old._storage
        self.intervals, self._storage = intervals, (store, order)
        self.parts = operator, intervals, store, order
        self.sign: float = _factor(operator, intervals, store, order, columns, rows, twist)

    @cached_property
    def parts(self) -> tuple[FloatArray, Intervals, FloatArray, IntArray]:
        """What its kernels take. Only a spent solver gets as far as this."""
        raise RuntimeError("This factorisation was overwritten by a later one on the same mesh.")

    def spend(self) -> None:
        """Refuse any further use, since its intervals or its storage are to be overwritten."""
        self.__dict__.pop("parts", None)

    def solve(self, right_side: FloatArray) -> FloatArray:
        """Solve for one right-hand side."""
        (operator, intervals, store, order), solution = self.parts, np.empty(len(right_side))
        solve_into(operator, intervals, store, order, right_side, solution)
        return solution

    def last_inverse_row(self) -> FloatArray:
        """How the last unknown depends on each entry of the right-hand side."""
        return _last_inverse_row(*self.parts)


@kernel
def _storage(responses: FloatArray, k: int) -> tuple[FloatArray, IntArray]:
    """The store that `_opened` divides, and the `order` that `_sort` gives the rows and columns."""
    groups, n, height, _ = responses.shape
    length = groups * (2 * k + 1) * height * WIDTH + chain_length(groups * WIDTH, n, k)
    return np.empty(length), np.empty((2, k + 1), np.int64)


@subkernel
def _opened(intervals: Intervals, store: FloatArray, order: IntArray) -> tuple[Grid, Chain]:
    """The borders, and the chain.

    For each group of intervals, the borders hold the stages' part of the k rows, of the k columns,
    and of a right-hand side.
    """
    (groups, n, height, _), k = intervals.responses.shape, order.shape[1] - 1
    borders = part(store), (2 * k + 1) * height * WIDTH, height * WIDTH
    count = len(intervals.transfers)
    return borders, chain_in(part(borders, groups), count, n, k, order[0, k], order[1, k])


@in_place
@kernel
def _factor(
    operator: FloatArray,
    intervals: Intervals,
    store: FloatArray,
    order: IntArray,
    columns: FloatArray,
    rows: FloatArray,
    twist: FloatArray,
) -> float:
    """Condense the borders onto the mesh points, and factor what remains."""
    factors, _, responses, transfers, slots = intervals
    (groups, carried, height, _), (m, n) = responses.shape, slots.shape
    stride, size = (m + 1) * n, columns.shape[1]
    sign = _sort(part(order, 0), rows, variable(0), n, size if carried == n else rows.shape[1])
    sign *= _sort(part(order, 1), columns, size - stride, n, size)
    borders, chain = _opened(intervals, store, order)
    count, _, k, dense_rows, dense_columns, _, mesh_rows, mesh_columns, _, _, _, _ = chain
    for r in range(k):
        row = part(rows, order[0, r])
        for g in range(groups if r < dense_rows else 0):
            i, last, own = g * WIDTH, count - 1 - g * WIDTH, part(borders, g, r)
            bundle_stages(own, height, part(slots), m * n, part(row, i * stride + n), stride, last)
            for a in range(carried):
                start, apart = (i * stride + a, stride) if a < n else (size + k + i, 1)
                entries = overlaps(own, part(responses, g, a), height)
                entries = plus(entries, collect(part(row, start), apart, last))
                deal(part(mesh_rows, i * carried + a, r), k * carried, last, entries)
        for a in range(carried):
            first = part(mesh_rows, a)[r] if r < dense_rows else row[a] if a < n else 0.0
            part(mesh_rows, count * carried + a)[r] = first
        for c in range(k):
            part(mesh_rows, (count + 1) * carried + c)[r] = row[size + order[1, c]]
    for c in range(k):
        column, mesh = part(columns, order[1, c]), part(mesh_columns, 0, c)
        if c < dense_columns:
            corner = part(mesh_rows, (count + 1) * carried + c)
            _condense(
                operator, intervals, borders, k + c, dense_rows, column, mesh, k * carried, corner
            )
        else:
            for a in range(carried):
                part(mesh_columns, count - 1, c)[a] = column[size - stride + a] if a < n else 0.0
    if height == factors.shape[1]:  # or else each M is there twice
        for i in range(count):
            sign *= math.copysign(1.0, part(factors, i // WIDTH + 1)[i % WIDTH - WIDTH])
    return sign * factor_chain(chain, transfers, twist)


@in_place
@kernel
def solve_into(
    operator: FloatArray,
    intervals: Intervals,
    store: FloatArray,
    order: IntArray,
    right_side: FloatArray,
    solution: FloatArray,
) -> None:
    """`BorderedSolver.solve` for other kernels, which are given its `parts`."""
    _, _, responses, _, slots = intervals
    (groups, _, height, _), (m, n) = responses.shape, slots.shape
    borders, chain = _opened(intervals, store, order)
    count, carried, k, dense_rows, dense_columns, spacing, mesh_rows, _, _, sides, _, _ = chain
    stride, size = (m + 1) * n, count * (m + 1) * n
    load, mesh, extra = part(right_side), part(sides), part(mesh_rows, (count + 1) * carried + k)
    for t in range(count * spacing // WIDTH):
        put(mesh, t, repeated(0.0))
    for r in range(k):
        extra[r] = load[size + order[0, r]]
    _condense(operator, intervals, borders, 2 * k, dense_rows, load, mesh, spacing, extra)
    solve_chain(chain)
    for c in range(k):
        part(solution, size)[order[1, c]] = extra[c]
    for g in range(groups):
        i, last, stages = g * WIDTH, count - 1 - g * WIDTH, part(borders, g, 2 * k)
        for a in range(carried):
            change = collect(part(sides, i, a), spacing, last)
            start, apart = (i * stride + a, stride) if a < n else (size + k + i, 1)
            deal(part(solution, start), apart, last, change)
            add_multiple(stages, part(responses, g, a), change, height)
        for c in range(dense_columns):
            add_multiple(stages, part(borders, g, k + c), repeated(-extra[c]), height)
        for s in range(m * n):
            deal(part(solution, i * stride + n + s), stride, last, fetch(stages, part(slots)[s]))


@kernel
def _last_inverse_row(
    operator: FloatArray, intervals: Intervals, store: FloatArray, order: IntArray
) -> FloatArray:
    factors, records, responses, _, slots = intervals
    (groups, size, room, _), height, m = factors.shape, responses.shape[2], len(slots)
    borders, chain = _opened(intervals, store, order)
    count, n, k, dense_rows, _, spacing, mesh_rows, _, _, sides, _, _ = chain
    stride, extra = (m + 1) * n, part(mesh_rows, (count + 1) * n + k)
    result = np.empty(count * stride + k)
    for c in range(k):
        if order[1, c] == k - 1:
            inverse_row(chain, c)
    for r in range(k):
        result[count * stride + order[0, r]] = extra[r]
    for g in range(groups):
        i, last, stages = g * WIDTH, count - 1 - g * WIDTH, part(borders, g, 2 * k)
        for s in range(height):
            put(stages, s, repeated(0.0))
        for a in range(n):
            weight = collect(part(sides, i, a), spacing, last)
            deal(part(result, i * stride + a), stride, last, weight)
            for j in range(m):
                put(stages, slots[j, a], times(weight, repeated(-operator[0, j])))
        for r in range(dense_rows):
            add_multiple(stages, part(borders, g, r), repeated(-extra[r]), height)
        for s in range(0, height, size):
            own = part(stages, s * WIDTH)
            substitute_transposed(part(factors, g), size, room - 1, part(records, g), own)
        for s in range(m * n):
            deal(part(result, i * stride + n + s), stride, last, fetch(stages, part(slots)[s]))
    return result


@subkernel
def _condense(
    operator: FloatArray,
    intervals: Intervals,
    borders: Grid,
    place: int,
    dense: int,
    column: Part,
    mesh: Part,
    spacing: int,
    extra: Part,
) -> None:
    """Eliminate the stages from a `column`, and leave their values at a `place` of the borders.

    What remains of each interval's equations goes to `mesh`, `spacing` apart. The `extra` entries
    of the `dense` rows are corrected.
    """
    factors, records, responses, transfers, slots = intervals
    (groups, size, room, _), (_, carried, height, _), (m, n) = (
        factors.shape,
        responses.shape,
        slots.shape,
    )
    for g in range(groups):
        last, stride, own = len(transfers) - 1 - g * WIDTH, (m + 1) * n, part(borders, g, place)
        start = part(column, g * WIDTH * stride)
        bundle_stages(own, height, part(slots), m * n, part(start, n), stride, last)
        copies = 1 if height == size else 2
        substitute(part(factors, g), size, room - 1, part(records, g), own, copies)
        for a in range(carried):
            left = repeated(0.0)
            if a < n:
                change = rise(part(operator), part(slots), m, n, own, a)
                left = minus(collect(part(start, a), stride, last), change)
            deal(part(mesh, g * WIDTH * spacing + a), spacing, last, left)
        for r in range(dense):
            extra[r] -= summed(between(overlaps(part(borders, g, r), own, height), 0, last + 1))


@subkernel
def _sort(order: Part, vectors: FloatArray, gap: int, length: int, end: int) -> float:
    """List the `vectors`' numbers, the dense ones first, and then how many those are.

    A dense one has an entry before `end`, other than the `length` from `gap`. Returns the
    permutation's sign.
    """
    dense, sign = 0, 1.0
    for v in range(len(vectors)):
        order[v], own = v, part(vectors, v)
        if has_entries(own, gap) or has_entries(part(own, gap + length), end - gap - length):
            order[v], order[dense] = order[dense], v
            dense, sign = dense + 1, sign if v == dense else -sign
    order[len(vectors)] = dense
    return sign
