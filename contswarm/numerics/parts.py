"""Loops over the parts of arrays, for use in kernels. See `bundles.part`."""

from contswarm.numerics.bundles import (
    WIDTH,
    Bundle,
    Part,
    fetch,
    is_zero,
    plus,
    put,
    repeated,
    summed,
    times,
)
from contswarm.numerics.kernel import subkernel


@subkernel
def clear(numbers: Part, count: int) -> None:
    """Make them zero."""
    for t in range(count // WIDTH):
        put(numbers, t, repeated(0.0))
    for c in range(count // WIDTH * WIDTH, count):
        numbers[c] = 0.0


@subkernel
def has_entries(numbers: Part, count: int) -> bool:
    """Whether any of them is other than zero."""
    t = 0
    while t < count // WIDTH and is_zero(fetch(numbers, t)):
        t += 1
    c = t * WIDTH
    while c < count and numbers[c] == 0:
        c += 1
    return c < count


@subkernel
def copy_scaled(out: Part, step: int, given: Part, stride: int, count: int, factor: float) -> None:
    """Copy `count` numbers that are `stride` apart, times `factor`, to places `step` apart."""
    for c in range(count):
        out[c * step] = factor * given[c * stride]


@subkernel
def dot(first: Part, second: Part, count: int) -> float:
    """Of two rows of `count` numbers."""
    total = summed(overlaps(first, second, count // WIDTH))
    for c in range(count // WIDTH * WIDTH, count):
        total += first[c] * second[c]
    return total


@subkernel
def overlaps(first: Part, second: Part, height: int) -> Bundle:
    """In each place, the dot product of two columns of `height` bundles."""
    total = repeated(0.0)
    for s in range(height):
        total = plus(total, times(fetch(first, s), fetch(second, s)))
    return total


@subkernel
def add_multiple(column: Part, other: Part, factor: Bundle, height: int) -> None:
    """Add `factor` times the `other` column of `height` bundles."""
    for s in range(height):
        put(column, s, plus(fetch(column, s), times(factor, fetch(other, s))))
