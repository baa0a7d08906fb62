"""The linear solver for collocation problems with extra rows and columns.

A vector holds an orbit's (intervals, m + 1, n) values, flattened, and then k more numbers. The
equations have the same layout: in each interval, continuity at its right end and then the m
stage equations; last, the k further rows.

The transfer matrices may carry one more number round the mesh, which has no stages and no load. Its
value in each interval then follows at the end of a vector.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.bundled import substitute, substitute_transposed
from contswarm.numerics.bundles import (
    WIDTH,
    Bundle,
    Part,
    between,
    collect,
    deal,
    fetch,
    is_zero,
    minus,
    part,
    plus,
    put,
    repeated,
    summed,
    times,
)
from contswarm.numerics.chain import Chain, factor_chain, inverse_row, solve_chain
from contswarm.numerics.intervals import Intervals, bundle_stages, rise
from contswarm.numerics.kernel import kernel, subkernel


class BorderedSolver:
    """A factorisation, linear in the number of intervals in both time and memory.

    `columns` (k, orbit size) are the derivatives of the interval equations by the extra
    unknowns. `rows` (k, all unknowns) are the further equations. The perturbation ends as
    `twist` (n, n) times its start: the identity for a periodic one, and zero if its end is free.

    Given an `old` solver of the same shapes, it takes over its storage, and that one is spent.
    """

    def __init__(
        self,
        operator: FloatArray,
        intervals: Intervals,
        columns: FloatArray,
        rows: FloatArray,
        twist: FloatArray,
        *,
        old: "BorderedSolver | None" = None,
    ) -> None:
        if old is None:
            borders, chain = _storage(intervals.responses, len(intervals.transfers), len(rows))
        else:
            _, _, borders, chain = old.parts
            del old.parts
        self.intervals, self._size = intervals, rows.shape[1]
        self.parts = operator, intervals, borders, chain
        columns, rows = np.ascontiguousarray(columns), np.ascontiguousarray(rows)
        self.sign: float = _factor(operator, intervals, borders, chain, columns, rows, twist)

    @cached_property
    def parts(self) -> tuple[FloatArray, Intervals, FloatArray, Chain]:
        """What its kernels take. Only a spent solver gets as far as this."""
        raise RuntimeError("This factorisation was overwritten by a later one on the same mesh.")

    def solve(self, right_side: FloatArray) -> FloatArray:
        """Solve for one right-hand side."""
        solution = np.empty(len(right_side))
        solve_into(*self.parts, right_side, solution)
        return solution

    def last_inverse_row(self) -> FloatArray:
        """How the last unknown depends on each entry of the right-hand side."""
        result = np.empty(self._size)
        _last_inverse_row(*self.parts, result)
        return result


@kernel
def _storage(responses: FloatArray, count: int, k: int) -> tuple[FloatArray, Any]:
    """The borders hold the stages' part of the rows, of the columns, and of a right-hand side."""
    groups, n, length = responses.shape
    height = (2 * n + k + WIDTH - 1) // WIDTH * WIDTH
    return np.empty((groups, 2 * k + 1, length)), (
        np.empty((count * n + n + k + 1, k)),
        np.empty((count, k, n)),
        np.empty((2, k + 1), np.int64),
        np.empty((count, 3 * n + 2 * k + 1, height)),
        np.empty((count * n + k, 2, height)),
        np.empty(3 * n + 2 * k),
    )


@kernel
def _factor(
    operator: FloatArray,
    intervals: Intervals,
    borders: FloatArray,
    chain: Chain,
    columns: FloatArray,
    rows: FloatArray,
    twist: FloatArray,
) -> float:
    """Condense the borders onto the mesh points, and factor what remains."""
    _, _, _, pivots, responses, transfers, slots = intervals
    mesh_rows, mesh_columns, order, _, _, _ = chain
    (count, carried, _), (m, n), k = transfers.shape, slots.shape, len(rows)
    stride, size, height = (m + 1) * n, columns.shape[1], borders.shape[2] // WIDTH
    sign = _sort(part(order, 0), rows, 0 * n, n, size if carried == n else rows.shape[1])
    sign *= _sort(part(order, 1), columns, size - stride, n, size)
    for r in range(k):
        row = part(rows, order[0, r])
        for g in range(len(borders) if r < order[0, k] else 0):
            i, last, own = g * WIDTH, count - 1 - g * WIDTH, part(borders, g, r)
            bundle_stages(own, height, part(slots), m * n, part(row, i * stride + n), stride, last)
            for a in range(carried):
                start, apart = (i * stride + a, stride) if a < n else (size + k + i, 1)
                entries = _overlap(own, part(responses, g, a), height)
                entries = plus(entries, collect(part(row, start), apart, last))
                deal(part(mesh_rows, i * carried + a, r), k * carried, last, entries)
        for a in range(carried):
            mesh_rows[count * carried + a, r] = (
                mesh_rows[a, r] if r < order[0, k] else row[a % n] * (a < n)
            )
        for c in range(k):
            mesh_rows[(count + 1) * carried + c, r] = row[size + order[1, c]]
    for i in range(count * k * carried):
        part(mesh_columns)[i] = 0.0
    for c in range(k):
        column, corner = part(columns, order[1, c]), part(mesh_rows, (count + 1) * carried + c)
        if c < order[1, k]:
            mesh = part(mesh_columns, 0, c)
            _condense(
                operator, intervals, borders, k + c, order[0, k], column, mesh, k * carried, corner
            )
        else:
            for a in range(n):
                mesh_columns[count - 1, c, a] = column[size - stride + a]
    for i in range(count):
        sign *= math.copysign(1.0, pivots[i])
    return sign * factor_chain(chain, transfers, twist)


@kernel
def solve_into(
    operator: FloatArray,
    intervals: Intervals,
    borders: FloatArray,
    chain: Chain,
    right_side: FloatArray,
    solution: FloatArray,
) -> None:
    """`BorderedSolver.solve` for other kernels, which are given its `parts`."""
    _, _, _, _, responses, _, slots = intervals
    mesh_rows, mesh_columns, order, panels, _, _ = chain
    (count, k, carried), (m, n) = mesh_columns.shape, slots.shape
    stride, height = (m + 1) * n, borders.shape[2] // WIDTH
    size, spacing = count * stride, panels.shape[1] * panels.shape[2]
    mesh, extra = part(panels, 0, panels.shape[1] - 1), part(mesh_rows, len(mesh_rows) - 1)
    for i in range(count):
        for t in range(panels.shape[2] // WIDTH):
            put(part(mesh, i * spacing), t, repeated(0.0))
    for r in range(k):
        extra[r] = part(right_side, size)[order[0, r]]
    load = part(right_side)
    _condense(operator, intervals, borders, 2 * k, order[0, k], load, mesh, spacing, extra)
    solve_chain(chain)
    for c in range(k):
        part(solution, size)[order[1, c]] = extra[c]
    for g in range(len(borders)):
        i, last, stages = g * WIDTH, count - 1 - g * WIDTH, part(borders, g, 2 * k)
        for a in range(carried):
            change = collect(part(mesh, i * spacing + a), spacing, last)
            start, apart = (i * stride + a, stride) if a < n else (size + k + i, 1)
            deal(part(solution, start), apart, last, change)
            _add(stages, part(responses, g, a), change, height)
        for c in range(order[1, k]):
            _add(stages, part(borders, g, k + c), repeated(-extra[c]), height)
        for s in range(m * n):
            deal(part(solution, i * stride + n + s), stride, last, fetch(stages, part(slots)[s]))


@subkernel
def solve_factored(
    operator: FloatArray,
    intervals: Intervals,
    borders: FloatArray,
    chain: Chain,
    right_side: FloatArray,
) -> FloatArray:
    """`solve_into` a new array."""
    solution = np.empty(len(right_side))
    solve_into(operator, intervals, borders, chain, right_side, solution)
    return solution


@kernel
def _last_inverse_row(
    operator: FloatArray, intervals: Intervals, borders: FloatArray, chain: Chain, out: FloatArray
) -> None:
    factors, extents, exchanges, _, _, _, slots = intervals
    mesh_rows, mesh_columns, order, panels, _, _ = chain
    (count, k, n), m, size = mesh_columns.shape, len(slots), factors.shape[1]
    stride, height = (m + 1) * n, borders.shape[2] // WIDTH
    spacing, extra = panels.shape[1] * panels.shape[2], part(mesh_rows, len(mesh_rows) - 1)
    for c in range(k):
        if order[1, c] == k - 1:
            inverse_row(chain, c)
    for r in range(k):
        out[count * stride + order[0, r]] = extra[r]
    for g in range(len(borders)):
        i, last, stages = g * WIDTH, count - 1 - g * WIDTH, part(borders, g, 2 * k)
        for s in range(height):
            put(stages, s, repeated(0.0))
        for a in range(n):
            weight = collect(part(panels, i, panels.shape[1] - 1, a), spacing, last)
            deal(part(out, i * stride + a), stride, last, weight)
            for j in range(m):
                put(stages, slots[j, a], times(weight, repeated(-operator[0, j])))
        for r in range(order[0, k]):
            _add(stages, part(borders, g, r), repeated(-extra[r]), height)
        for s in range(0, height, size):
            own = part(stages, s * WIDTH)
            substitute_transposed(part(factors, g), size, part(extents, g), part(exchanges, g), own)
        for s in range(m * n):
            deal(part(out, i * stride + n + s), stride, last, fetch(stages, part(slots)[s]))


@subkernel
def _condense(
    operator: FloatArray,
    intervals: Intervals,
    borders: FloatArray,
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
    factors, extents, exchanges, _, _, transfers, slots = intervals
    (m, n), size, height = slots.shape, factors.shape[1], borders.shape[2] // WIDTH
    for g in range(len(borders)):
        last, stride, own = len(transfers) - 1 - g * WIDTH, (m + 1) * n, part(borders, g, place)
        start = part(column, g * WIDTH * stride)
        bundle_stages(own, height, part(slots), m * n, part(start, n), stride, last)
        matrix = part(factors, g)
        substitute(matrix, size, part(extents, g), part(exchanges, g), own, height // size)
        for a in range(n):
            change = rise(part(operator), part(slots), m, n, own, a)
            left = minus(collect(part(start, a), stride, last), change)
            deal(part(mesh, g * WIDTH * spacing + a), spacing, last, left)
        for r in range(dense):
            extra[r] -= summed(between(_overlap(part(borders, g, r), own, height), 0, last + 1))


@subkernel
def _sort(order: Part, vectors: FloatArray, gap: int, length: int, end: int) -> float:
    """List the `vectors`' numbers, the dense ones first, and then how many those are.

    A dense one has an entry before `end`, other than the `length` from `gap`. Returns the
    permutation's sign.
    """
    dense, sign = 0, 1.0
    for v in range(len(vectors)):
        order[v], after = v, gap + length
        if _has_entries(part(vectors, v), gap) or _has_entries(
            part(vectors, v, after), end - after
        ):
            order[v], order[dense] = order[dense], v
            dense, sign = dense + 1, sign if v == dense else -sign
    order[len(vectors)] = dense
    return sign


@subkernel
def _has_entries(numbers: Part, count: int) -> bool:
    for t in range(count // WIDTH):
        if not is_zero(fetch(numbers, t)):
            return True
    rest = count % WIDTH
    return rest > 0 and not is_zero(collect(part(numbers, count - rest), 1, rest - 1))


@subkernel
def _overlap(first: Part, second: Part, height: int) -> Bundle:
    total = repeated(0.0)
    for s in range(height):
        total = plus(total, times(fetch(first, s), fetch(second, s)))
    return total


@subkernel
def _add(column: Part, other: Part, factor: Bundle, height: int) -> None:
    for s in range(height):
        put(column, s, plus(fetch(column, s), times(factor, fetch(other, s))))
