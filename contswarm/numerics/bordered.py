"""The linear solver for collocation problems with extra rows and columns.

A vector holds an orbit's (intervals, m + 1, n) values, flattened, and then k more numbers. The
equations have the same layout: in each interval, continuity at its right end and then the m
stage equations; last, the k further rows.

The transfer matrices may carry one more number round the mesh, which has no stages and no load. Its
value in each interval then follows at the end of a vector.

`intervals` has eliminated the stages from the interval equations. Here they are eliminated from the
k rows and columns, the borders, as well. That leaves the system of `chain`.
"""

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
from contswarm.numerics.intervals import Intervals, bundle_stages, rise, stage_sign, unbundle_stages
from contswarm.numerics.kernel import in_place, kernel, subkernel, variable
from contswarm.numerics.parts import add_multiple, clear, has_entries, overlaps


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
    """The borders (groups, 2 k + 1, height, WIDTH), and the chain.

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
    """Condense the borders onto the mesh points, and factor what remains. Returns the sign."""
    (m, n), (count, carried, _), k = intervals.slots.shape, intervals.transfers.shape, len(rows)
    size, last = count * (m + 1) * n, (count - 1) * (m + 1) * n
    sign = _sort(part(order, 0), rows, variable(0), n, size if carried == n else rows.shape[1])
    sign *= _sort(part(order, 1), columns, last, n, size)
    borders, chain = _opened(intervals, store, order)
    at_start = part(chain.rows, count * carried), k  # the columns of R_0, and then of E
    for r in range(k):
        row = part(rows, order[0, r])
        if r < chain.dense:
            _condense_row(intervals, borders, chain, r, row)
        for a in range(carried):
            own = part(chain.rows, a)[r] if r < chain.dense else row[a] if a < n else 0.0
            part(at_start, a)[r] = own
        for c in range(k):
            part(at_start, carried + c)[r] = row[size + order[1, c]]
    for c in range(k):
        column, mesh = part(columns, order[1, c]), (part(chain.columns, 0, c), k * carried)
        if c < order[1, k]:
            corner = part(at_start, carried + c)
            _condense(operator, intervals, borders, k + c, chain.dense, column, mesh, corner)
        else:
            for a in range(carried):
                part(mesh, count - 1)[a] = column[last + a] if a < n else 0.0
    return sign * stage_sign(intervals) * factor_chain(chain, intervals.transfers, twist)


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
    (groups, carried, height, _), (m, n) = intervals.responses.shape, intervals.slots.shape
    borders, chain = _opened(intervals, store, order)
    k, stride, size = chain.k, (m + 1) * n, chain.length * (m + 1) * n
    load, slots, extra = part(right_side), part(intervals.slots), chain.extra
    clear(part(chain.sides), chain.length * chain.height)
    for r in range(k):
        extra[r] = load[size + order[0, r]]
    _condense(operator, intervals, borders, 2 * k, chain.dense, load, chain.sides, extra)
    solve_chain(chain)
    for c in range(k):
        part(solution, size)[order[1, c]] = extra[c]
    for g in range(groups):  # the stages respond to the mesh points and to the extra unknowns
        i, last, stages = g * WIDTH, chain.length - 1 - g * WIDTH, part(borders, g, 2 * k)
        for a in range(carried):
            change = collect(part(chain.sides, i, a), chain.height, last)
            start, apart = (i * stride + a, stride) if a < n else (size + k + i, 1)
            deal(part(solution, start), apart, last, change)
            add_multiple(stages, part(intervals.responses, g, a), change, height)
        for c in range(order[1, k]):
            add_multiple(stages, part(borders, g, k + c), repeated(-extra[c]), height)
        unbundle_stages(stages, slots, m * n, part(solution, i * stride + n), stride, last)


@kernel
def _last_inverse_row(
    operator: FloatArray, intervals: Intervals, store: FloatArray, order: IntArray
) -> FloatArray:
    """The steps of `solve_into`, transposed and in the opposite order."""
    factors, records, responses, _, slots = intervals
    (groups, size, room, _), height, (m, n) = factors.shape, responses.shape[2], slots.shape
    borders, chain = _opened(intervals, store, order)
    k, stride = chain.k, (m + 1) * n
    result = np.empty(chain.length * stride + k)
    for c in range(k):
        if order[1, c] == k - 1:
            inverse_row(chain, c)
    for r in range(k):
        result[chain.length * stride + order[0, r]] = chain.extra[r]
    for g in range(groups):
        i, last, stages = g * WIDTH, chain.length - 1 - g * WIDTH, part(borders, g, 2 * k)
        clear(stages, height * WIDTH)
        for a in range(n):
            weight = collect(part(chain.sides, i, a), chain.height, last)
            deal(part(result, i * stride + a), stride, last, weight)
            for j in range(m):
                put(stages, slots[j, a], times(weight, repeated(-operator[0, j])))
        for r in range(chain.dense):
            add_multiple(stages, part(borders, g, r), repeated(-chain.extra[r]), height)
        for s in range(0, height, size):  # twice, if complexified
            own = part(stages, s * WIDTH)
            substitute_transposed(part(factors, g), size, room - 1, part(records, g), own)
        unbundle_stages(stages, part(slots), m * n, part(result, i * stride + n), stride, last)
    return result


@subkernel
def _condense_row(intervals: Intervals, borders: Grid, chain: Chain, r: int, row: Part) -> None:
    """Keep a dense `row`'s stages in the borders, and give the chain its row r."""
    (groups, carried, height, _), (m, n) = intervals.responses.shape, intervals.slots.shape
    stride, slots = (m + 1) * n, part(intervals.slots)
    for g in range(groups):
        i, last, own = g * WIDTH, chain.length - 1 - g * WIDTH, part(borders, g, r)
        bundle_stages(own, height, slots, m * n, part(row, i * stride + n), stride, last)
        for a in range(carried):
            start, apart = (
                (i * stride + a, stride) if a < n else (chain.length * stride + chain.k + i, 1)
            )
            entries = overlaps(own, part(intervals.responses, g, a), height)
            entries = plus(entries, collect(part(row, start), apart, last))
            deal(part(chain.rows, i * carried + a, r), chain.k * carried, last, entries)


@subkernel
def _condense(
    operator: FloatArray,
    intervals: Intervals,
    borders: Grid,
    place: int,
    dense: int,
    column: Part,
    mesh: Grid,
    extra: Part,
) -> None:
    """Eliminate the stages from a `column`, and leave their values at a `place` of the borders.

    What remains of the intervals' equations goes to `mesh` (intervals, n). The column's `extra`
    entries in the `dense` rows are corrected.
    """
    factors, records, responses, transfers, slots = intervals
    (groups, size, room, _), (m, n) = factors.shape, slots.shape
    stride, height = (m + 1) * n, responses.shape[2]
    for g in range(groups):
        i, last, own = g * WIDTH, len(transfers) - 1 - g * WIDTH, part(borders, g, place)
        bundle_stages(own, height, part(slots), m * n, part(column, i * stride + n), stride, last)
        halves = 1 if height == size else 2  # two, if complexified
        substitute(part(factors, g), size, room - 1, part(records, g), own, halves)
        for a in range(responses.shape[1]):
            left = repeated(0.0)
            if a < n:
                change = rise(part(operator), part(slots), m, n, own, a)
                left = minus(collect(part(column, i * stride + a), stride, last), change)
            deal(part(mesh, i, a), mesh[1], last, left)
        for r in range(dense):
            extra[r] -= summed(between(overlaps(part(borders, g, r), own, height), 0, last + 1))


@subkernel
def _sort(order: Part, vectors: FloatArray, gap: int, length: int, end: int) -> float:
    """List the k `vectors` in `order` (k + 1,), the dense ones first, and then count those.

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
