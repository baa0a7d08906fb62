"""The averages of a model's further functions over an orbit. See `collocation`.

Each kernel reads what the one before it has left in the scratch.
"""

from contswarm.arrays import FloatArray
from contswarm.numerics.bundles import part, quotient
from contswarm.numerics.kernel import in_place, kernel


@in_place
@kernel
def subtract_averages(layout: tuple, scratch: tuple, residual: FloatArray) -> None:
    """After `fill_residual`, from their rows of the `residual`."""
    _, _, _, weights, _, _, _, first, spreads, widths, scale, _ = layout
    (count, m, functions, _), n = scratch[2].shape, len(scale)
    values = part(scratch[2]), m * functions, functions
    for r in range(len(spreads)):
        total = 0.0
        for i in range(count):
            for j in range(m):
                total += widths[i] * weights[j + 1] * part(values, i, j)[n + r]
        residual[count * (m + 1) * n + first + r] -= total / spreads[r]


@in_place
@kernel
def subtract_average_slopes(layout: tuple, scratch: tuple, rows: FloatArray) -> None:
    """After `fill_derivatives`, from their `rows`."""
    _, _, _, weights, _, active, places, first, spreads, widths, scale, sizes = layout
    raw, (count, m, n) = scratch[2], scratch[1].shape
    for r in range(len(spreads)):
        row, unit = part(rows, first + r), quotient(1.0, spreads[r])
        for i in range(count):
            for j in range(m):
                share, slopes = unit * widths[i] * weights[j + 1], part(raw, i, j, n + r)
                for b in range(n):
                    row[(i * (m + 1) + j + 1) * n + b] -= share * slopes[b] * scale[b]
                for c in range(len(active)):
                    row[count * (m + 1) * n + places[c]] -= share * slopes[n + active[c]] * sizes[c]
