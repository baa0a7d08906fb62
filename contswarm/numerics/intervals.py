"""Elimination of the stage values inside each mesh interval.

With w the perturbation at an interval's left end and W those at its m stages, the linearised
collocation equations of that interval are

    M W = (D 1) w + r,      M = D (x) I - step * blockdiag(A_1 ... A_m),

where D differentiates at the stages and A_j is the Jacobian at stage j.
"""

from typing import NamedTuple

import numpy as np

from contswarm.arrays import FloatArray, IntArray
from contswarm.numerics.kernel import kernel, subkernel
from contswarm.numerics.rows import add_row, padded


class Intervals(NamedTuple):
    """Every interval's stage equations, solved. Rows are padded with zeros."""

    inverses: FloatArray  # (intervals, m n, padded m n): the transpose of M's inverse
    responses: FloatArray  # (intervals, n, padded m n): the stages' response to each entry of w
    transfers: FloatArray  # (intervals, n, n): maps w across the interval
    sign: float  # of the product of all det M


def eliminate_stages(operator: FloatArray, steps: FloatArray, jacobians: FloatArray) -> Intervals:
    """Solve the stage equations.

    `operator` is the basis's, `steps` (intervals,) holds each interval's duration, and
    `jacobians` (intervals, m, n, n) the A_j.
    """
    return Intervals(*_eliminate_stages(operator, steps, jacobians))


def complexified(intervals: Intervals) -> Intervals:
    """The same equations for a complex perturbation, viewed as 2 n real numbers."""
    stage_size = intervals.inverses.shape[1]

    def doubled(blocks: FloatArray, used: int, width: int) -> FloatArray:
        result = np.zeros((len(blocks), 2 * blocks.shape[1], width))
        result[:, ::2, : 2 * used : 2] = result[:, 1::2, 1 : 2 * used : 2] = blocks[:, :, :used]
        return result

    n, width = intervals.transfers.shape[1], 2 * intervals.inverses.shape[2]
    return Intervals(
        doubled(intervals.inverses, stage_size, width),
        doubled(intervals.responses, stage_size, width),
        doubled(intervals.transfers, n, 2 * n),
        1.0,
    )


@kernel
def _eliminate_stages(
    operator: FloatArray, steps: FloatArray, jacobians: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, float]:
    count, m, n, _ = jacobians.shape
    inverses = np.zeros((count, m * n, padded(m * n)))
    responses = np.zeros((count, n, padded(m * n)))
    transfers = np.zeros((count, n, n))
    pivots = np.empty(m * n, np.int64)
    sign = 1.0
    for i in range(count):
        matrix, response = inverses[i], responses[i]
        for j in range(m):
            for a in range(n):
                for k in range(m):
                    matrix[k * n + a, j * n + a] = operator[j + 1, k]
                for b in range(n):
                    matrix[j * n + b, j * n + a] -= steps[i] * jacobians[i, j, a, b]
        sign *= _invert(matrix, pivots)
        for j in range(m):
            row_sum = 0.0
            for k in range(m):
                row_sum += operator[j + 1, k]
            for b in range(n):
                add_row(response, b, matrix, j * n + b, row_sum)
        for b in range(n):
            transfers[i, b, b] = 1.0
            for j in range(m):
                transfers[i, b, b] -= operator[0, j]
                for a in range(n):
                    transfers[i, a, b] += operator[0, j] * response[b, j * n + a]
    return inverses, responses, transfers, sign


@subkernel
def _invert(matrix: FloatArray, pivots: IntArray) -> float:
    """Gauss-Jordan inversion in place, with row pivoting. Returns the determinant's sign."""
    size = len(matrix)
    sign = 1.0
    for k in range(size):
        best, largest = k, abs(matrix[k, k])
        for r in range(k + 1, size):
            if abs(matrix[r, k]) > largest:
                best, largest = r, abs(matrix[r, k])
        pivots[k] = best
        if best != k:
            sign = -sign
            for c in range(size):
                matrix[k, c], matrix[best, c] = matrix[best, c], matrix[k, c]
        reciprocal = 1.0 / matrix[k, k]
        if reciprocal < 0:
            sign = -sign
        matrix[k, k] = 1.0
        for c in range(size):
            matrix[k, c] *= reciprocal
        for r in range(size):
            factor = matrix[r, k]
            if r != k and factor != 0.0:
                add_row(matrix, r, matrix, k, -factor)
                matrix[r, k] = -factor * reciprocal
    for k in range(size - 1, -1, -1):
        best = pivots[k]
        if best != k:
            for r in range(size):
                matrix[r, k], matrix[r, best] = matrix[r, best], matrix[r, k]
    return sign
