"""Eigenvalues of a product of matrices, without forming the product.

This is the periodic QR algorithm (see Granat, Kagstrom and Kressner). The last factor is
kept in Hessenberg form and the others triangular; every transformation is a plane rotation
passed once round the cycle of factors.
"""

import math

import numpy as np

from contswarm.arrays import ComplexArray, FloatArray
from contswarm.numerics.kernel import kernel, long_kernel, subkernel, variable

ROUNDING = 2.3e-16
SWEEPS_PER_EIGENVALUE = 400
# A nearly defective eigenvalue converges only linearly, and needs this many sweeps undisturbed.
PATIENCE = 60
# A product is kept within this factor of 1, so that its fourth power can be formed.
_RESCALED = 1e30


def product_log_eigenvalues(factors: FloatArray) -> ComplexArray:
    """Logarithms of the eigenvalues of `factors[-1] @ ... @ factors[0]`, shape (count, n, n).

    Logarithms cannot overflow. `factors` is overwritten. They are NaN if they do not converge.
    """
    if factors.shape[1] > 2 and not make_triangular(factors):  # two rows are one block
        return np.full(factors.shape[1], complex(math.nan))
    return _logarithms(factors)


@kernel
def _logarithms(factors: FloatArray) -> ComplexArray:
    logs, high = np.empty(factors.shape[1], np.complex128), factors.shape[1] - 1
    while high >= 0:
        is_pair = high and (factors.shape[1] == 2 or factors[len(factors) - 1, high, high - 1])
        low = high - 1 if is_pair else high
        _read_block(factors, low, high, logs)
        high = low - 1
    return logs


@long_kernel
def make_triangular(factors: FloatArray) -> bool:
    """Leave the product's eigenvalues in blocks of one row or two. False if that fails.

    Only the last factor keeps entries below its diagonal. Those outside the blocks mean nothing.
    """
    n, work = factors.shape[1], np.empty((2, factors.shape[1]))
    _reduce(factors)
    last, high, sweeps = len(factors) - 1, n - 1, 0
    while high >= 0:
        low = high
        while low > 0:
            diagonal = abs(factors[last, low, low]) + abs(factors[last, low - 1, low - 1])
            if abs(factors[last, low, low - 1]) <= ROUNDING * diagonal:
                factors[last, low, low - 1] = 0.0
                break
            low -= 1
        sweeps += 1
        if high - low < 2:
            high, sweeps = low - 1, 0
        elif sweeps > SWEEPS_PER_EIGENVALUE:
            return False
        elif sweeps % 4 == 1 and len(factors) > 1:
            _unshifted_sweep(factors, low, high, work)
        else:
            _double_shift_sweep(factors, low, high, sweeps)
    return True


@subkernel
def _rotation(a: float, b: float) -> tuple[float, float]:
    """The cosine and sine that turn (a, b) onto the first axis."""
    length = math.sqrt(a * a + b * b)
    if not 1e-140 < length < 1e140:
        length = math.hypot(a, b)
    return (a / length, b / length) if length > 0.0 else (1.0, 0.0)


@subkernel
def _rotate_rows(
    factors: FloatArray, k: int, i: int, first: int, last: int, c: float, s: float
) -> None:
    for j in range(first, last + 1):
        upper, lower = factors[k, i, j], factors[k, i + 1, j]
        factors[k, i, j], factors[k, i + 1, j] = c * upper + s * lower, c * lower - s * upper


@subkernel
def _rotate_columns(
    factors: FloatArray, k: int, j: int, first: int, last: int, c: float, s: float
) -> None:
    for i in range(first, last + 1):
        left, right = factors[k, i, j], factors[k, i, j + 1]
        factors[k, i, j], factors[k, i, j + 1] = c * left + s * right, c * right - s * left


@subkernel
def _pass_round(factors: FloatArray, i: int, low: int, high: int, c: float, s: float) -> None:
    """Complete a similarity whose rotation of rows i, i + 1 of the last factor is done."""
    last = len(factors) - 1
    for k in range(last):
        _rotate_columns(factors, k, i, low, i + 1, c, s)
        c, s = _rotation(factors[k, i, i], factors[k, i + 1, i])
        _rotate_rows(factors, k, i, i, high, c, s)
        factors[k, i + 1, i] = 0.0
    _rotate_columns(factors, last, i, low, high, c, s)


@subkernel
def _annihilate(factors: FloatArray, i: int, j: int, low: int, high: int) -> None:
    """Zero entry (i + 1, j) of the last factor by a similarity."""
    last = len(factors) - 1
    c, s = _rotation(factors[last, i, j], factors[last, i + 1, j])
    _rotate_rows(factors, last, i, low, high, c, s)
    factors[last, i + 1, j] = 0.0
    _pass_round(factors, i, low, high, c, s)


@subkernel
def _reduce(factors: FloatArray) -> None:
    """Bring the last factor to Hessenberg form and the others to triangular form."""
    count, n, _ = factors.shape
    first = variable(0)
    for k in range(count - 1):
        for j in range(n - 1):
            for i in range(n - 2, j - 1, -1):
                c, s = _rotation(factors[k, i, j], factors[k, i + 1, j])
                _rotate_rows(factors, k, i, j, n - 1, c, s)
                factors[k, i + 1, j] = 0.0
                _rotate_columns(factors, k + 1, i, first, n - 1, c, s)
    for j in range(n - 2):
        for i in range(n - 2, j, -1):
            _annihilate(factors, i, j, first, n - 1)


@subkernel
def _unshifted_sweep(factors: FloatArray, low: int, high: int, work: FloatArray) -> None:
    """An explicit QR step. It splits off eigenvalues so different in size that shifts are lost."""
    last = len(factors) - 1
    for i in range(low, high):
        work[0, i], work[1, i] = _rotation(factors[last, i, i], factors[last, i + 1, i])
        _rotate_rows(factors, last, i, i, high, work[0, i], work[1, i])
        factors[last, i + 1, i] = 0.0
    for i in range(low, high):
        _pass_round(factors, i, low, high, work[0, i], work[1, i])


@subkernel
def _double_shift_sweep(factors: FloatArray, low: int, high: int, sweeps: int) -> None:
    """A Francis step, shifted by the eigenvalues of the trailing 2 x 2 blocks' product."""
    last = len(factors) - 1
    p, q, r, s, tail_size = _block_product(factors, high - 1, last + 1)
    t00, t01, _, t11, head_size = _block_product(factors, low, last)
    head = math.exp(head_size - tail_size) if head_size < tail_size else 1.0
    tail = math.exp(tail_size - head_size) if tail_size < head_size else 1.0
    trace, determinant = (p + s) * tail, (p * s - q * r) * tail * tail
    h00, h01 = factors[last, low, low], factors[last, low, low + 1]
    h10, h11 = factors[last, low + 1, low], factors[last, low + 1, low + 1]
    p00, p10 = h00 * t00 * head, h10 * t00 * head
    p01 = (h00 * t01 + h01 * t11) * head
    p11 = (h10 * t01 + h11 * t11) * head
    x = p00 * (p00 - trace) + p01 * p10 + determinant
    y = p10 * (p00 + p11 - trace)
    z = p10 * factors[last, low + 2, low + 1] * t11 * head
    if sweeps % PATIENCE == 0:  # an arbitrary start breaks the cycle that a permutation falls into
        x, y, z = math.cos(sweeps), math.sin(sweeps), 0.5
    for i in range(low + 1, low - 1, -1):
        c, s = _rotation(y, z)
        y, z = x, c * y + s * z
        _rotate_rows(factors, last, i, low, high, c, s)
        _pass_round(factors, i, low, high, c, s)
    for j in range(low, high - 1):
        for i in range(min(j + 2, high - 1), j, -1):
            _annihilate(factors, i, j, low, high)


@subkernel
def _block_product(
    factors: FloatArray, i: int, count: int
) -> tuple[float, float, float, float, float]:
    """The product of the first `count` factors' 2 x 2 blocks at (i, i): entries and log scale."""
    p, q, r, s, log_size = 1.0, 0.0, 0.0, 1.0, 0.0
    for k in range(count):
        a, b = factors[k, i, i], factors[k, i, i + 1]
        c, d = factors[k, i + 1, i], factors[k, i + 1, i + 1]
        p, q, r, s = a * p + b * r, a * q + b * s, c * p + d * r, c * q + d * s
        size = abs(p) + abs(q) + abs(r) + abs(s)
        if size > 0.0 and not 1 / _RESCALED < size < _RESCALED:
            p, q, r, s, log_size = p / size, q / size, r / size, s / size, log_size + math.log(size)
    return p, q, r, s, log_size


@subkernel
def _read_block(factors: FloatArray, low: int, high: int, logs: ComplexArray) -> None:
    """Store the one or two eigenvalues of a block that has split off."""
    log_determinant, sign = 0.0, 1.0
    for k in range(len(factors)):
        entry = factors[k, low, low]
        if high > low:
            entry = entry * factors[k, high, high] - factors[k, low, high] * factors[k, high, low]
        log_determinant += math.log(abs(entry))
        sign *= math.copysign(1.0, entry)
    if high == low:
        logs[low] = complex(log_determinant, math.pi * (sign < 0))
        return
    p, q, r, s, log_size = _block_product(factors, low, len(factors))
    mean, discriminant = (p + s) / 2, ((p - s) / 2) ** 2 + q * r
    determinant = sign * math.exp(min(log_determinant - 2 * log_size, 2 * math.log(_RESCALED)))
    if (p - s) ** 2 > 16 * (mean**2 + abs(determinant)):  # the terms above cancel
        discriminant = mean**2 - determinant
    if discriminant < 0:
        angle = math.atan2(math.sqrt(-discriminant), mean)
        logs[low], logs[high] = (
            complex(log_determinant / 2, angle),
            complex(log_determinant / 2, -angle),
        )
        return
    # The smaller one would be lost in the difference, so it comes from the determinant.
    larger = mean + math.copysign(math.sqrt(discriminant), mean)
    log_larger = math.log(abs(larger)) + log_size
    logs[low] = complex(log_larger, math.pi * (larger < 0))
    log_smaller = log_determinant - log_larger if larger else log_larger
    logs[high] = complex(log_smaller, math.pi * (sign * larger < 0))
