"""Householder QR of the system that links the mesh points, in time linear in their number.

The unknowns are w_0 ... w_(N-1), of length n, and k more, g:

    | T_0  -I              C_0 |
    |      T_1  -I         C_1 |        T: transfer matrices
    |            .    .     .  |        C: columns
    | -twist         T_N-1  .  |        R: dense rows
    | R_0  R_1   .   R_N-1  E  |        E: corner

w_1 ... w_(N-1) are eliminated in turn. The dense rows take part in every reflection, which
keeps the method stable on saddle and canard orbits, where row pivoting is not. They cause no
fill, because beyond the next mesh point every row is a combination of the k original ones
(Olver and Townsend's almost-banded QR), and only the k coefficients are stored.

A panel is one elimination's 2 n + k rows. Its columns are
[w_i | w_(i+1) | w_0, g | coefficients]. Panel 0 holds the final square system in w_0 and g.
"""

import math

import numpy as np

from contswarm.arrays import FloatArray
from contswarm.numerics.kernel import subkernel, variable
from contswarm.numerics.rows import gather, padded, spread


@subkernel
def factor_chain(
    transfers: FloatArray,
    twist: FloatArray,
    columns: FloatArray,
    rows: FloatArray,
    corner: FloatArray,
) -> tuple[FloatArray, FloatArray, float]:
    """Return the panels, their reflectors, and the determinant's sign, whatever the mesh.

    Shapes: `transfers` (N, n, n) with N >= 2, `twist` (n, n), `columns` and `rows` (N, k, n),
    `corner` (k, k).
    """
    count, k, n = rows.shape
    carried, border, mixing = n + k, 2 * n, 3 * n + k
    panels = np.zeros((count, 2 * n + k, padded(3 * n + 2 * k)))
    reflectors = np.zeros((count, carried, 2 * n + k))
    work = np.zeros((1, panels.shape[2]))
    for a in range(n):
        panels[1, a, a] = -1.0
        for b in range(n):
            panels[1, a, border + b] = transfers[0, a, b]
        for c in range(k):
            panels[1, a, border + n + c] = columns[0, c, a]
            panels[1, n + c, a] = rows[1, c, a]
            panels[1, n + c, border + a] = rows[0, c, a]
    for r in range(k):
        panels[1, n + r, mixing + r] = 1.0
        for c in range(k):
            panels[1, n + r, border + n + c] = corner[r, c]
    sign = 1.0 if count * n * (k + 1) % 2 == 0 else -1.0
    for i in range(1, count):
        panel, after = panels[i], (i + 1) % count
        for a in range(n):
            for b in range(n):
                panel[carried + a, b] = transfers[i, a, b]
                if after == 0:
                    panel[carried + a, border + b] = -twist[a, b]
            for c in range(k):
                panel[carried + a, border + n + c] = columns[i, c, a]
            if after != 0:
                panel[carried + a, n + a] = -1.0
                for r in range(carried):
                    for c in range(k):
                        panel[r, n + a] += panel[r, mixing + c] * rows[after, c, a]
        sign *= _triangulate(panel, reflectors[i], variable(0), n, work)
        for r in range(carried):
            for b in range(n):
                panels[after, r, b] = panel[n + r, n + b]
            for c in range(n + 2 * k):
                panels[after, r, border + c] = panel[n + r, border + c]
    sign *= _triangulate(panels[0], reflectors[0], border, carried, work)
    return panels, reflectors, sign


@subkernel
def solve_chain(
    panels: FloatArray, reflectors: FloatArray, rows: FloatArray, w: FloatArray, g: FloatArray
) -> None:
    """Overwrite the right-hand sides `w` (N, n) and `g` (k,) with the solution."""
    count, k, n = rows.shape
    carried, border, mixing = n + k, 2 * n, 3 * n + k
    active = np.zeros(2 * n + k)
    for a in range(n):
        active[a] = w[0, a]
    for c in range(k):
        active[n + c] = g[c]
    for i in range(1, count):
        for a in range(n):
            active[carried + a] = w[i, a]
        for a in range(n):
            _reflect(reflectors, i, a, active)
        for a in range(n):
            w[i, a] = active[a]
        for r in range(carried):
            active[r] = active[n + r]
    for r in range(carried):
        _reflect(reflectors, variable(0), r, active)
    for r in range(carried - 1, -1, -1):
        for c in range(r + 1, carried):
            active[r] -= panels[0, r, border + c] * active[c]
        active[r] /= panels[0, r, border + r]
    for a in range(n):
        w[0, a] = active[a]
    for c in range(k):
        g[c] = active[n + c]
    beyond = np.zeros(k)  # the dense rows, applied to the mesh points after the next
    for i in range(count - 1, 0, -1):
        after = (i + 1) % count
        for a in range(n - 1, -1, -1):
            total = w[i, a]
            for b in range(a + 1, n):
                total -= panels[i, a, b] * w[i, b]
            for b in range(n):
                total -= panels[i, a, n + b] * w[after, b] + panels[i, a, border + b] * w[0, b]
            for c in range(k):
                total -= panels[i, a, border + n + c] * g[c] + panels[i, a, mixing + c] * beyond[c]
            w[i, a] = total / panels[i, a, a]
        if after != 0:
            for c in range(k):
                for b in range(n):
                    beyond[c] += rows[after, c, b] * w[after, b]


@subkernel
def last_inverse_row(
    panels: FloatArray, reflectors: FloatArray, w: FloatArray, g: FloatArray
) -> None:
    """Fill `w` (N, n) and `g` (k,) with the last row of the inverse matrix."""
    count, n = w.shape
    carried = n + len(g)
    active = np.zeros(n + carried)
    active[carried - 1] = 1.0 / panels[0, carried - 1, 2 * n + carried - 1]
    for r in range(carried - 1, -1, -1):
        _reflect(reflectors, variable(0), r, active)
    for i in range(count - 1, 0, -1):
        for r in range(carried - 1, -1, -1):
            active[n + r] = active[r]
        for a in range(n):
            active[a] = 0.0
        for a in range(n - 1, -1, -1):
            _reflect(reflectors, i, a, active)
        for a in range(n):
            w[i, a] = active[carried + a]
    for a in range(n):
        w[0, a] = active[a]
    for c in range(len(g)):
        g[c] = active[n + c]


@subkernel
def _triangulate(
    panel: FloatArray, reflectors: FloatArray, first: int, count: int, work: FloatArray
) -> float:
    """Make `count` columns from `first` triangular by reflections I - v v'.

    Returns the sign that they contribute to the determinant.
    """
    height = len(panel)
    sign = 1.0
    for j in range(count):
        column = first + j
        square = 0.0
        for r in range(j, height):
            square += panel[r, column] ** 2
        lead = panel[j, column]
        length = math.copysign(math.sqrt(square), lead)
        sign *= math.copysign(1.0, lead)
        if square == 0.0:
            continue
        normaliser = 1.0 / math.sqrt(square + length * lead)
        for r in range(j, height):
            reflectors[j, r] = panel[r, column] * normaliser
        reflectors[j, j] += length * normaliser
        for c in range(work.shape[1]):
            work[0, c] = 0.0
        gather(work, 0, panel, j, height - j, reflectors, j * height + j)
        for c in range(work.shape[1]):
            work[0, c] = -work[0, c]
        spread(work, 0, panel, j, height - j, reflectors, j * height + j)
    return sign


@subkernel
def _reflect(reflectors: FloatArray, i: int, j: int, vector: FloatArray) -> None:
    overlap = 0.0
    for r in range(len(vector)):
        overlap += reflectors[i, j, r] * vector[r]
    for r in range(len(vector)):
        vector[r] -= overlap * reflectors[i, j, r]
