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

Only the first `dense` rows and the first few columns run along the whole chain. The others are
zero but for R_0, C_(N-1) and E, and wait for the last panel. Panel i eliminates w_i:

                    w_i    w_0, dense g    coefficients    w_(i+1)
    n rows        | T_i       0   C_i           0            -I    |    end up triangular
    n carried     |  *          *               *             0    |    these two go on to
    dense rows    |  *          *               *             0    |    the next panel

Panel 0 only starts the carried rows off, with T_0. The last panel is the square system in
[w_(N-1) | w_0, g], with all k rows. A panel is stored by columns, each of whole bundles.
"""

import math
from typing import NamedTuple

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
from contswarm.numerics.parts import clear


class Chain(NamedTuple):
    """The matrix, its factors and a right-hand side, as parts of one array."""

    length: int  # N
    n: int
    k: int
    dense: int  # how many rows are
    mixing: int  # a panel's first column of coefficients
    height: int  # of a stored column: 2 n + k, made up to whole bundles
    used: int  # how many of those bundles a panel fills, but for the last
    rows: Grid  # (N n + n + k, k): the columns of R_0 ... R_(N-1), of R_0 again, and of E
    columns: Grid  # (N, k, n): those of each C
    panels: Grid  # (N, columns, height)
    reflectors: Grid  # (N n + k, 2 height): v and u, for I - u v'
    sides: Grid  # (N, height): each panel's right-hand side, headed by that of T_i
    extra: Part  # (k,): the right-hand side of R
    known: Part  # (3 n + 2 k,): the unknowns of one panel's columns


@subkernel
def chain_length(count: int, n: int, k: int) -> int:
    """How many numbers `chain_in` needs at most."""
    height = (2 * n + k + WIDTH - 1) // WIDTH * WIDTH
    in_columns = count * (3 * n + 2 * k) + k + 2 * (count * n + k) + count
    return in_columns * height + (2 * count * n + n + k) * k + 3 * n + 3 * k


@subkernel
def chain_in(store: Part, count: int, n: int, k: int, dense: int, dense_columns: int) -> Chain:
    """Divide a `store` among the parts of a chain of `count` mesh points."""
    height, mixing = (2 * n + k + WIDTH - 1) // WIDTH * WIDTH, 2 * n + dense_columns
    used, area = (2 * n + dense + WIDTH - 1) // WIDTH, (mixing + dense + n) * height
    panels = store, area, height
    reflectors = part(panels, count, k), 2 * height  # the last panel may be k columns wider
    sides = part(reflectors, count * n + k), height
    rows = part(sides, count), k
    columns = part(rows, count * n + n + k), k * n, n
    extra = part(columns, count)
    return Chain(
        count,
        n,
        k,
        dense,
        mixing,
        height,
        used,
        rows,
        columns,
        panels,
        reflectors,
        sides,
        extra,
        part(extra, k),
    )


@subkernel
def factor_chain(chain: Chain, transfers: FloatArray, twist: FloatArray) -> float:
    """Factorise, given the `rows` and `columns`. Returns the determinant's sign.

    Shapes: `transfers` (N, n, n) with N >= 2, and `twist` (n, n).
    """
    _fill_panels(chain, transfers, twist)
    n, height, sign = chain.n, chain.height, 1.0
    for i in range(1, chain.length):
        pivots, width, used = _panel_shape(chain, i)
        _inherit(chain, i, pivots)
        own = part(chain.reflectors, (i - 1) * n)
        sign *= _triangulate(part(chain.panels, i), height, used, pivots, width, own)
    return sign


@subkernel
def solve_chain(chain: Chain) -> None:
    """Overwrite the heads of the `sides` with w, and `extra` with g.

    Below its head, each of the `sides` must start as zeros.
    """
    count, n, height, dense = chain.length, chain.n, chain.height, chain.dense
    first, final = part(chain.sides), part(chain.sides, count - 1)
    for a in range(n):
        first[n + a] = first[a]
    for r in range(chain.k):
        (first if r < dense else final)[2 * n + r] = chain.extra[r]
    for i in range(1, count):
        side, (pivots, _, used) = part(chain.sides, i), _panel_shape(chain, i)
        for t in range(n // WIDTH, chain.used):
            _carry(side, t, fetch(part(chain.sides, i - 1), t), n - t * WIDTH)
        for j in range(pivots):
            reflector = part(chain.reflectors, (i - 1) * n + j)
            _reflect(reflector, height, j // WIDTH, used, side, variable(1))
    # The coefficients multiply the dense rows, as applied to all that is known so far.
    known, applied = chain.known, part(chain.known, chain.mixing)
    for i in range(count - 1, 0, -1):
        side, (pivots, width, _) = part(chain.sides, i), _panel_shape(chain, i)
        _back_substitute(part(chain.panels, i), height, pivots, width, side, known)
        for c in range(n, pivots):  # w_0 and g, from the last panel
            known[c] = side[c]
        for a in range(n):
            applied[dense + a] = side[a]
        for r in range(dense):
            total = 0.0 if i == count - 1 else applied[r]
            for c in range(pivots):
                total += part(chain.rows, i * n + c)[r] * side[c]
            applied[r] = total
    for a in range(n):
        first[a] = final[n + a]
    for c in range(chain.k):
        chain.extra[c] = final[2 * n + c]


@subkernel
def inverse_row(chain: Chain, unknown: int) -> None:
    """Fill the heads of the `sides`, and `extra`, with the inverse's row for an `unknown` of g."""
    count, n, height = chain.length, chain.n, chain.height
    first, final, place = part(chain.sides), part(chain.sides, count - 1), 2 * n + unknown
    clear(final, height)
    for c in range(place, 2 * n + chain.k):
        column, total = part(chain.panels, count - 1, c), 1.0 if c == place else 0.0
        for r in range(place, c):
            total -= column[r] * final[r]
        final[c] = total / column[c]
    for i in range(count - 1, 0, -1):
        side, (pivots, _, used) = part(chain.sides, i), _panel_shape(chain, i)
        for j in range(pivots - 1, -1, -1):
            reflector = part(chain.reflectors, (i - 1) * n + j)
            _reflect(reflector, height, j // WIDTH, used, side, variable(1))
        for t in range(chain.used):
            put(part(chain.sides, i - 1), t, between(fetch(side, t), n - t * WIDTH, WIDTH))
    for a in range(n):
        first[a] = first[n + a]
    for r in range(chain.k):
        chain.extra[r] = (first if r < chain.dense else final)[2 * n + r]


@subkernel
def _panel_shape(chain: Chain, i: int) -> tuple[int, int, int]:
    """How many pivots panel i has, how many columns, and how many bundles in a column."""
    if i == chain.length - 1:
        return 2 * chain.n + chain.k, 2 * chain.n + chain.k, chain.height // WIDTH
    return chain.n, chain.mixing + chain.dense + chain.n, chain.used


@subkernel
def _fill_panels(chain: Chain, transfers: FloatArray, twist: FloatArray) -> None:
    """With all that they do not inherit from each other."""
    last, n, height = chain.length - 1, chain.n, chain.height
    for i in range(last + 1):
        panel, (_, width, _) = part(chain.panels, i), _panel_shape(chain, i)
        clear(panel, width * height)
        shift = 0 if i else n  # T_0 is in the carried rows, and in the columns of w_0
        for a in range(n):
            row = part(panel, shift + a)
            for b in range(n):
                row[(shift + b) * height] = transfers[i, a, b]
            for c in range(2 * n, width if i == last else chain.mixing):
                row[c * height] = part(chain.columns, i, c - 2 * n)[a]
            if i == last:
                for b in range(n):
                    row[(n + b) * height] = -twist[a, b]
            else:
                row[(width - n + a) * height] = -1.0
    for r in range(chain.dense):
        part(chain.panels, 0, chain.mixing + r)[2 * n + r] = 1.0
    for r in range(chain.dense, chain.k):
        for c in range(n, 2 * n + chain.k):
            part(chain.panels, last, c)[2 * n + r] = part(chain.rows, last * n + c)[r]


@subkernel
def _inherit(chain: Chain, i: int, pivots: int) -> None:
    """Add to panel i the rows that the one before carries, with the pivots' columns written out."""
    n, panels, mixing, following = chain.n, chain.panels, chain.mixing, chain.mixing + chain.dense
    for t in range(n // WIDTH, chain.used):
        for c in range(mixing if i == chain.length - 1 else following):
            carried = fetch(part(panels, i - 1, following + c if c < n else c), t)
            _carry(part(panels, i, c), t, carried, n - t * WIDTH)
        for c in range(pivots):
            total, entries = repeated(0.0), part(chain.rows, i * n + c)
            for r in range(chain.dense):
                coefficients = fetch(part(panels, i - 1, mixing + r), t)
                total = plus(total, times(repeated(entries[r]), coefficients))
            _carry(part(panels, i, c), t, total, n - t * WIDTH)


@subkernel
def _carry(column: Part, t: int, bundle: Bundle, low: int) -> None:
    """Add to a column's bundle t the places of `bundle` from `low` on."""
    put(column, t, plus(fetch(column, t), between(bundle, low, WIDTH)))


@subkernel
def _triangulate(
    panel: Part, height: int, used: int, pivots: int, width: int, reflectors: Part
) -> float:
    """Make the first columns triangular, by reflections of their first `used` bundles.

    Returns the sign that they contribute to the determinant. What is below the diagonal is stale.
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
    """Apply I - u v' to the bundles from `low` to `high` of `count` columns.

    Up to seven states need one bundle or two, so those are kept out of the inner loops.
    """
    scaled = part(reflector, height)
    v, u = fetch(reflector, low), fetch(scaled, low)
    if high == low + 1:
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
    """Solve in place for the unknowns of the first columns, given the `known` ones of the rest."""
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
