"""Sparse matrices: factors, with or without dense borders, and a diagonal scaling."""

import contextlib
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array, csgraph, diags, identity
from scipy.sparse.linalg import splu

from contswarm.arrays import AnyArray, IntArray

# A diagonal entry is the pivot unless another is this many times larger. That keeps the fill low.
_PIVOT_RATIO = 10.0
# An exactly singular matrix is moved by this fraction of its rows: no more than rounding might.
_NUDGE = 1e-15
_REFINEMENTS = 2
# A core that magnifies a load by more than this leaves too few digits to refine.
_SINGULAR = 1e11
# A row or a column is full if it has this many times the square root of the size in it.
_FULL = 10.0
# With more full rows than this, the matrix is as good as dense.
_MOST_FULL_ROWS = 32


class SparseFactors:
    """Of `matrix - shift`. Solutions are NaN if it is not finite.

    A full row, such as a conserved total gives, could fill all the factors. So a row of the
    identity stands in for it, and the Sherman-Morrison-Woodbury formula puts it back.
    """

    def __init__(self, matrix: csc_array, shift: complex = 0.0) -> None:
        size = matrix.shape[0]
        if shift:
            matrix = matrix - shift * identity(size, format="csc")
        sums = np.bincount(matrix.indices, np.abs(matrix.data), size)
        self.sizes, self._is_real = np.where(sums > 0, sums, 1.0), np.isrealobj(matrix.data)
        entries = matrix.data / self.sizes[matrix.indices]
        even = csc_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)
        is_full = np.bincount(matrix.indices, minlength=size) > _FULL * size**0.5
        is_full &= is_full.sum() <= _MOST_FULL_ROWS
        full = np.flatnonzero(is_full)
        self._changes = even[full].toarray() if len(full) else np.zeros((0, size))
        if len(full):
            even = csc_array(diags(1.0 * ~is_full) @ even + diags(1.0 * is_full))
        self._factors = _factorized(even) if np.isfinite(sums).all() else None
        if len(full) and self._factors:
            units = 1.0 * (np.arange(size)[:, None] == full)
            self._responses = self._factors.solve(units)
            self._corner = self._changes @ self._responses
            self._corner += _NUDGE * np.eye(len(full)) * (np.linalg.det(self._corner) == 0)
            self._changes -= units.T

    @cached_property
    def sign(self) -> float:
        """Of a real matrix's determinant."""
        if (factors := self._factors) is None:
            return 0.0
        order = np.argsort(factors.perm_c)[factors.perm_r]
        sign = float(np.prod(np.sign(factors.U.diagonal()))) * _parity(order)
        return sign * float(np.linalg.slogdet(self._corner)[0]) if len(self._changes) else sign

    def solve(self, loads: AnyArray, transposed: bool = False) -> AnyArray:
        """`loads` is a vector, or has one in each column."""
        if self._factors is None:
            return np.full(loads.shape, np.nan)
        if np.iscomplexobj(loads) and self._is_real:
            return self.solve(loads.real, transposed) + 1j * self.solve(loads.imag, transposed)
        if transposed:
            if len(self._changes):
                loads = loads - self._changes.T @ _solved(self._corner.T, self._responses.T @ loads)
            return (self._factors.solve(loads, "T").T / self.sizes).T
        solution = self._factors.solve((loads.T / self.sizes).T)
        if len(self._changes):
            solution -= self._responses @ _solved(self._corner, self._changes @ solution)
        return solution


def _factorized(matrix: csc_array) -> Any:
    """SuperLU's factors, or None. Its minimum-degree ordering is slow with a full column."""
    size = matrix.shape[0]
    ordering = "COLAMD" if np.diff(matrix.indptr).max() > _FULL * size**0.5 else "MMD_AT_PLUS_A"
    for nudge in (0.0, _NUDGE, -10 * _NUDGE):
        with contextlib.suppress(RuntimeError):  # exactly singular
            moved = matrix + nudge * identity(size, format="csc") if nudge else matrix
            return splu(moved, ordering, 1 / _PIVOT_RATIO, relax=1, panel_size=4)
    return None


class BorderedFactors:
    """A sparse `core`, which may be singular, with a few dense `columns` and `rows`:

        | core  columns |
        |     rows      |

    Among the sparse factors, a dense row could fill them all. So the borders are eliminated
    apart, and refinement restores what a singular core costs.
    """

    def __init__(self, core: csc_array, columns: AnyArray, rows: AnyArray) -> None:
        self.core, self._size = core, core.shape[0]
        self.is_finite = all(np.isfinite(part).all() for part in (core.data, columns, rows))
        self._factorize(core, columns, rows)
        # One border takes a singular core in its stride. Of several, one would drown the others.
        for _ in range(len(rows) if len(rows) > 1 else 0):
            loads = np.abs(self._columns.T / self._factors.sizes).max(axis=1)
            if not (np.abs(self._responses).max(axis=0) > _SINGULAR * loads).any():
                break
            self._pin()

    @property
    def sign(self) -> float:
        return self._factors.sign * float(np.linalg.slogdet(self._corner)[0])

    def solve(self, right_side: AnyArray) -> AnyArray:
        n, loads = self._size, self._padded(right_side)
        solution = self._eliminate(loads)
        for _ in range(_REFINEMENTS if len(self._rows) else 0):
            upper = self._core @ solution[:n] + self._columns @ solution[n:]
            solution += self._eliminate(loads - np.concatenate([upper, self._rows @ solution]))
        return solution[: len(right_side)]

    def solve_transposed(self, right_side: AnyArray) -> AnyArray:
        n, loads = self._size, self._padded(right_side)
        solution = self._eliminate_transposed(loads)
        for _ in range(_REFINEMENTS):
            upper = np.concatenate([self._core.T @ solution[:n], self._columns.T @ solution[:n]])
            solution += self._eliminate_transposed(loads - upper - self._rows.T @ solution[n:])
        return solution[: len(right_side)]

    def _factorize(self, core: csc_array, columns: AnyArray, rows: AnyArray) -> None:
        self._core, self._columns, self._rows = core, columns, rows
        self._factors = SparseFactors(core)
        self._responses = self._factors.solve(columns) if columns.size else columns
        self._corner = rows[:, self._size :] - rows[:, : self._size] @ self._responses

    def _pin(self) -> None:
        """Add to the core where its null vectors peak, and take that away by one more border."""
        n, sizes = self._size, self._factors.sizes
        j = np.abs(self._responses).max(axis=1).argmax()
        i = np.abs(self._factors.solve(np.eye(1, n, j)[0], transposed=True) * sizes).argmax()
        rows = np.pad(self._rows, [(0, 1), (0, 1)])
        rows[-1, [j, -1]] = 1.0
        core = self._core + csc_array(([sizes[i]], ([i], [j])), shape=(n, n))
        self._factorize(core, np.c_[self._columns, sizes[i] * np.eye(1, n, i)[0]], rows)

    def _padded(self, loads: AnyArray) -> AnyArray:
        return np.concatenate(
            [loads, np.zeros((self._rows.shape[1] - len(loads), *loads.shape[1:]))]
        )

    def _eliminate(self, loads: AnyArray) -> AnyArray:
        n = self._size
        inner = self._factors.solve(loads[:n])
        outer = _solved(self._corner, loads[n:] - self._rows[:, :n] @ inner)
        return np.concatenate([inner - self._responses @ outer, outer])

    def _eliminate_transposed(self, loads: AnyArray) -> AnyArray:
        n = self._size
        outer = _solved(self._corner.T, loads[n:] - self._responses.T @ loads[:n])
        inner = self._factors.solve(loads[:n] - self._rows[:, :n].T @ outer, transposed=True)
        return np.concatenate([inner, outer])


def _solved(matrix: AnyArray, loads: AnyArray) -> AnyArray:
    try:
        return np.linalg.solve(matrix, loads)
    except np.linalg.LinAlgError:
        return np.full(loads.shape, np.nan)


def _parity(order: IntArray) -> float:
    """The sign of a permutation, from the number of its cycles."""
    size = len(order)
    cycles = components(np.arange(size), order, size).max() + 1
    return -1.0 if (size - cycles) % 2 else 1.0


def components(first: IntArray, second: IntArray, size: int) -> IntArray:
    """A label for each of `size` things, shared by those that the pairs link together."""
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return csgraph.connected_components(links, directed=False)[1]


def null_vectors(
    matrix: csc_array, value: complex, count: int = 1, sweeps: int = 3
) -> tuple[AnyArray, AnyArray]:
    """Orthonormal columns that span the `count` eigenvectors nearest `value`.

    The first are those of `matrix`, and the second those of its transpose.
    """
    factors = SparseFactors(matrix, value)
    right, left = np.random.default_rng(0).standard_normal((2, matrix.shape[0], count))
    for _ in range(sweeps):
        right = np.linalg.qr(factors.solve(right))[0]
        left = np.linalg.qr(factors.solve(left, transposed=True))[0]
    return right, left


def within_loops(matrix: csc_array) -> csc_array:
    """Without the entries that lie on no loop, and so have no effect on the eigenvalues."""
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    labels = csgraph.connected_components(matrix, connection="strong")[1]
    matrix.data *= labels[matrix.indices] == np.repeat(labels, np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    return matrix


def symmetrized(matrix: csc_array) -> csc_array:
    """A diagonal similarity that makes the strongest mutual couplings equal in size.

    Those are a spanning tree's. Only logarithms of the factors are formed: along a grid with
    convection, the factors themselves would overflow.
    """
    size, sizes = matrix.shape[0], abs(matrix).tocsr()
    mutual = csc_array(sizes.multiply(sizes.T))
    mutual.eliminate_zeros()
    mutual.data = -mutual.data
    tree = csgraph.minimum_spanning_tree(mutual).tocoo()
    # One more node, the last, is the parent of a root in each part of the forest.
    roots = np.unique(components(tree.row, tree.col, size), return_index=True)[1]
    ends = np.r_[tree.row, roots], np.r_[tree.col, np.full(len(roots), size)]
    forest = coo_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
    parents = csgraph.breadth_first_order(forest, size, directed=False)[1]
    parents[size], logs = size, np.zeros(size + 1)
    if len(children := np.flatnonzero(parents != size)):
        above = parents[children]
        logs[children] = np.log(sizes[children, above] / sizes[above, children]).ravel() / 2
    while (parents != size).any():
        logs, parents = logs + logs[parents], parents[parents]
    gaps = np.repeat(logs[:size], np.diff(matrix.indptr)) - logs[matrix.indices]
    return csc_array((matrix.data * np.exp(gaps), matrix.indices, matrix.indptr), matrix.shape)
