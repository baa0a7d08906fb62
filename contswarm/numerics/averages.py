"""The averages of a model's further functions over an orbit. See `collocation`.

Each kernel reads what the one before it has left in the scratch.
"""

from contswarm.arrays import FloatArray
from contswarm.numerics.bundles import between, collect, deal, part, plus, repeated, summed, times
from contswarm.numerics.kernel import in_place, kernel


@in_place
@kernel
def subtract_averages(layout: tuple, scratch: tuple, residual: FloatArray) -> None:
    """After `fill_residual`, from their rows of the `residual`."""
    _, _, _, weights, _, _, _, first, spreads, widths, _, _ = layout
    (count, m, n), functions = scratch[1].shape, scratch[2].shape[2]
    values, shares = part(scratch[2]), between(collect(part(weights, 1), 1, m - 1), 0, m)
    for r in range(len(spreads)):
        total = repeated(0.0)
        for i in range(count):
            averaged = collect(part(values, i * m * functions + n + r), functions, m - 1)
            total = plus(total, times(repeated(widths[i]), averaged))
        residual[count * (m + 1) * n + first + r] -= summed(times(shares, total)) / spreads[r]


@in_place
@kernel
def subtract_average_slopes(layout: tuple, scratch: tuple, rows: FloatArray) -> None:
    """After `fill_derivatives`, from their `rows`, which have only zeros on the orbit."""
    _, _, _, weights, _, active, places, first, spreads, widths, scale, sizes = layout
    raw, n = scratch[2], len(scale)
    count, m, functions, width = raw.shape
    for r in range(len(spreads)):
        row, shares = part(rows, first + r), collect(part(weights, 1), 1, m - 1)
        for b in range(n + len(active)):
            unit, column = (scale[b], b) if b < n else (sizes[b - n], n + active[b - n])
            factors, total = times(shares, repeated(-unit / spreads[r])), repeated(0.0)
            for i in range(count):
                slopes = collect(part(raw, i, 0, n + r, column), functions * width, m - 1)
                slopes = times(times(slopes, factors), repeated(widths[i]))
                total = plus(total, slopes)
                if b < n:
                    deal(part(row, (i * (m + 1) + 1) * n + b), n, m - 1, slopes)
            if b >= n:
                row[count * (m + 1) * n + places[b - n]] += summed(between(total, 0, m))
