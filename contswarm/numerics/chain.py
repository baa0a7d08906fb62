"""Householder QR of the system that links the mesh points, in time linear in their number.

The unknowns are w_0 ... w_(N-1), of length n, and k more, g:

    | T_0  -I              C_0 |
    |      T_1  -I         C_1 |        T: transfer matrices
    |            .    .     .  |        C: columns
    | -twist         T_N-1  .  |        R: rows
    | R_0  R_1   .   R_N-1  E  |        E: corner

w_1 ... w_(N-2) are eliminated in turn. The dense rows take part in every reflection, which
keeps the method stable on saddle and canard orbits, where row pivoting is not. They cause no
fill, because beyond the present mesh point every row is a combination of the original ones
(Olver and Townsend's almost-banded QR), and only the coefficients are stored.

Only the first rows and columns are dense. The others are zero but for R_0, C_(N-1) and E, and
wait for the last panel, which is the square system in [w_(N-1) | w_0, g]. Any other panel is one
elimination. Its rows are the n of T_i, the n that are carried, and the dense ones. Its columns
are [w_i | w_0, dense g | coefficients | w_(i+1)].
"""

import math
from typing import Any, NamedTuple

from contswarm.arrays import FloatArray
from contswarm.numerics.bundles import (
    WIDTH,
    Bundle,
    Grid,
    Part,
    between,
    fetch,
    less,
    part,
    plus,
    put,
    repeated,
    summed,
    times,
)
from contswarm.numerics.kernel import subkernel, variable


class Chain(NamedTuple):
    """A column of a panel has `height` entries: 2 n + k, made up to whole bundles."""

    length: int  # N
    n: int
    k: int
    dense_rows: int
    dense_columns: int
    height: int
    rows: Grid  # (N n + n + k + 1, k): R's columns, R_0's again, E's, and a right-hand side
    columns: Grid  # (N, k, n): those of C
    panels: Grid  # (N, enough columns, height)
    sides: Grid  # (N, height): a right-hand side for each panel
    reflectors: Grid  # (N n + k, 2 height): v and u, for I - u v'
    known: Part  # (3 n + 2 k,): the unknowns of one panel


@subkernel
def chain_in(store: Part, count: int, n: int, k: int, rows: int, columns: int) -> Any:
    """A chain with so many dense `rows` and `columns`, in a `store` of `chain_length` numbers."""
    height = (2 * n + k + WIDTH - 1) // WIDTH * WIDTH
    area = (3 * n + rows + columns) * height
    sides = part(store, count * area + k * height)
    reflectors = part(sides, count * height)
    known = part(reflectors, (count * n + k) * 2 * height)
    edges = part(known, 3 * n + 2 * k)
    grids = (
        (part(edges, count * k * n), k),
        (edges, k * n, n),
        (store, area, height),
        (sides, height),
    )
    return (count, n, k, rows, columns, height, *grids, (reflectors, 2 * height), known)


@subkernel
def chain_length(count: int, n: int, k: int) -> int:
    """Enough for any `chain_in` of these sizes."""
    height = (2 * n + k + WIDTH - 1) // WIDTH * WIDTH
    in_panels = count * (3 * n + 2 * k) + k + count + 2 * (count * n + k)
    return in_panels * height + 3 * n + 2 * k + (2 * count * n + n + k + 1) * k


@subkernel
def factor_chain(chain: Chain, transfers: FloatArray, twist: FloatArray) -> float:
    """Fill the panels and reflectors, for N >= 2. Returns the determinant's sign."""
    count, n, k, dense, dense_columns, height, rows, columns, panels, _, reflectors, _ = chain
    mixing, square, step = 2 * n + dense_columns, 2 * n + k, height // WIDTH
    following, used = mixing + dense, (2 * n + dense + WIDTH - 1) // WIDTH
    for i in range(count):
        panel, is_last = part(panels, i), i == count - 1
        for c in range((square if is_last else following + n) * step):
            put(panel, c, repeated(0.0))
        for a in range(n):
            row = part(panel, a if i else n + a)  # T_0 starts the carried rows
            for b in range(n):
                row[(b if i else n + b) * height] = transfers[i, a, b]
            for c in range(2 * n, square if is_last else mixing):
                row[c * height] = part(columns, i, c - 2 * n)[a]
            if is_last:
                for b in range(n):
                    row[(n + b) * height] = -twist[a, b]
            else:
                row[(following + a) * height] = -1.0
    for r in range(dense):
        part(panels, 0, mixing + r)[2 * n + r] = 1.0
    for r in range(dense, k):
        for c in range(n, square):
            part(panels, count - 1, c)[2 * n + r] = part(rows, count * n - n + c)[r]
    sign = 1.0
    for i in range(1, count):
        before, panel, is_last = part(panels, i - 1), part(panels, i), i == count - 1
        pivots = square if is_last else n
        for t in range(n // WIDTH, used):
            for c in range(mixing if is_last else following):
                carried = fetch(before, (following + c if c < n else c) * step + t)
                _carry(panel, c * step + t, carried, n - t * WIDTH)
            for c in range(pivots):
                total, entries = repeated(0.0), part(rows, i * n + c)
                for r in range(dense):
                    coefficients = fetch(before, (mixing + r) * step + t)
                    total = plus(total, times(repeated(entries[r]), coefficients))
                _carry(panel, c * step + t, total, n - t * WIDTH)
        high, width = (step, square) if is_last else (used, following + n)
        sign *= _triangulate(panel, height, high, pivots, width, part(reflectors, i * n - n))
    return sign


@subkernel
def solve_chain(chain: Chain) -> None:
    """Overwrite the right-hand sides with the solution.

    Those of T_i, and then w_i, head the panels' `sides`. The rest of those must be zero.
    """
    count, n, k, dense, dense_columns, height, rows, _, panels, sides, reflectors, known = chain
    mixing, square, step = 2 * n + dense_columns, 2 * n + k, height // WIDTH
    used, first, final = (2 * n + dense + WIDTH - 1) // WIDTH, part(sides), part(sides, count - 1)
    extra, beyond = part(rows, count * n + n + k), part(known, mixing)
    for a in range(n):
        first[n + a] = first[a]
    for r in range(k):
        (first if r < dense else final)[2 * n + r] = extra[r]
    for i in range(1, count):
        own = part(sides, i)
        for t in range(n // WIDTH, used):
            _carry(own, t, fetch(own, t - step), n - t * WIDTH)
        pivots, high = (square, step) if i == count - 1 else (n, used)
        for j in range(pivots):
            _reflect(part(reflectors, i * n - n + j), height, j // WIDTH, high, own, variable(1))
    for i in range(count - 1, 0, -1):
        own = part(sides, i)
        pivots, width = (square, square) if i == count - 1 else (n, mixing + dense + n)
        _back_substitute(part(panels, i), height, pivots, width, own, known)
        for c in range(n, pivots):
            known[c] = own[c]
        for a in range(n):
            beyond[dense + a] = own[a]
        for r in range(dense):  # the dense rows, applied to all that is known
            total = 0.0 if i == count - 1 else beyond[r]
            for c in range(pivots):
                total += part(rows, i * n + c)[r] * own[c]
            beyond[r] = total
    for a in range(n):
        first[a] = final[n + a]
    for c in range(k):
        extra[c] = final[2 * n + c]


@subkernel
def inverse_row(chain: Chain, unknown: int) -> None:
    """Replace the right-hand sides with the inverse matrix's row for one `unknown` of g."""
    count, n, k, dense, _, height, rows, _, panels, sides, reflectors, _ = chain
    square, step, used = 2 * n + k, height // WIDTH, (2 * n + dense + WIDTH - 1) // WIDTH
    first, final = part(sides), part(sides, count - 1)
    for t in range(step):
        put(final, t, repeated(0.0))
    for c in range(2 * n + unknown, square):
        column, total = part(panels, count - 1, c), 1.0 if c == 2 * n + unknown else 0.0
        for r in range(2 * n + unknown, c):
            total -= column[r] * final[r]
        final[c] = total / column[c]
    for i in range(count - 1, 0, -1):
        own = part(sides, i)
        pivots, high = (square, step) if i == count - 1 else (n, used)
        for j in range(pivots - 1, -1, -1):
            _reflect(part(reflectors, i * n - n + j), height, j // WIDTH, high, own, variable(1))
        for t in range(used):
            put(own, t - step, between(fetch(own, t), n - t * WIDTH, WIDTH))
    for a in range(n):
        first[a] = first[n + a]
    for r in range(k):
        part(rows, count * n + n + k)[r] = (first if r < dense else final)[2 * n + r]


@subkernel
def _carry(panel: Part, index: int, bundle: Bundle, low: int) -> None:
    """Add the places of `bundle` from `low` on."""
    put(panel, index, plus(fetch(panel, index), between(bundle, low, WIDTH)))


@subkernel
def _triangulate(
    panel: Part, height: int, used: int, pivots: int, width: int, reflectors: Part
) -> float:
    """Make the first columns triangular, by reflections of their first `used` bundles.

    Returns the sign that they contribute to the determinant. Below the diagonal is left over.
    """
    sign = 1.0
    for j in range(pivots):
        column, vector, low = part(panel, j * height), part(reflectors, 2 * j * height), j // WIDTH
        squares, lead, scaled = repeated(0.0), column[j], part(vector, height)
        for t in range(low, used):
            entries = between(fetch(column, t), j - t * WIDTH, WIDTH)
            squares = plus(squares, times(entries, entries))
        square = summed(squares)
        length = math.copysign(math.sqrt(square), lead)
        factor = repeated(1.0 / (square + length * lead) if square != 0 else 0.0)
        for t in range(low, used):
            place = j - t * WIDTH
            entries = between(fetch(column, t), place, WIDTH)
            entries = plus(entries, between(repeated(length), place, place + 1))
            put(vector, t, entries)
            put(scaled, t, times(entries, factor))
        _reflect(vector, height, low, used, part(column, height), width - j - 1)
        column[j], sign = -length, sign * math.copysign(1.0, lead)
    return sign


@subkernel
def _reflect(reflector: Part, height: int, low: int, high: int, columns: Part, count: int) -> None:
    """Reflect the bundles from `low` to `high` of `count` columns."""
    scaled = part(reflector, height)
    v, u = fetch(reflector, low), fetch(scaled, low)
    if high == low + 1:  # as for up to three states, and twice as quick without the inner loops
        for c in range(count):
            column = part(columns, c * height)
            entries = fetch(column, low)
            put(column, low, less(entries, u, repeated(summed(times(v, entries)))))
        return
    v2, u2 = fetch(reflector, low + 1), fetch(scaled, low + 1)
    for c in range(count):
        column = part(columns, c * height)
        first, second = fetch(column, low), fetch(column, low + 1)
        products = plus(times(v, first), times(v2, second))
        for t in range(low + 2, high):
            products = plus(products, times(fetch(reflector, t), fetch(column, t)))
        overlap = repeated(summed(products))
        put(column, low, less(first, u, overlap))
        put(column, low + 1, less(second, u2, overlap))
        for t in range(low + 2, high):
            put(column, t, less(fetch(column, t), fetch(scaled, t), overlap))


@subkernel
def _back_substitute(
    panel: Part, height: int, pivots: int, width: int, side: Part, known: Part
) -> None:
    """Solve in place for the unknowns of the first columns, given those of the others."""
    for t in range((pivots + WIDTH - 1) // WIDTH):
        total = fetch(side, t)
        for c in range(pivots, width):
            total = less(total, fetch(part(panel, c * height), t), repeated(known[c]))
        put(side, t, total)
    for a in range(pivots - 1, -1, -1):
        total = side[a]
        for b in range(pivots - 1, a, -1):
            total -= panel[b * height + a] * side[b]
        side[a] = total * (1.0 / panel[a * height + a])
