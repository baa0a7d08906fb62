"""The one vector operation under the linear algebra: add a multiple of a row to another.

The rows here are 10 to 60 numbers long. LLVM's vectoriser spends longer on its guards and
remainders than on such a row, so rows are padded to whole vectors and the loop is written out.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from contswarm.numerics.kernel import subkernel

LANES = 4


@subkernel
def padded(length: int) -> int:
    """The row length, at least `length`, that `add_row` can work on."""
    return (length + LANES - 1) // LANES * LANES


def _add_row(
    typing_context: Any, target: Any, target_row: Any, source: Any, source_row: Any, factor: Any
) -> Any:
    """`target[target_row] += factor * source[source_row]`.

    Both are C-contiguous float64 matrices, with the same `padded` row length.
    """
    if any(a.layout != "C" or a.ndim != 2 or a.dtype != types.float64 for a in (target, source)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        into = context.make_array(target)(context, builder, arguments[0])
        outof = context.make_array(source)(context, builder, arguments[2])
        width = builder.extract_value(into.shape, 1)
        rows = [
            builder.bitcast(builder.gep(array.data, [builder.mul(row, width)]), vector.as_pointer())
            for array, row in ((into, arguments[1]), (outof, arguments[3]))
        ]
        factors = ir.Constant(vector, None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[4], ir.IntType(32)(lane))
        with cgutils.for_range(builder, builder.udiv(width, width.type(LANES))) as loop:
            total, term = (builder.gep(row, [loop.index]) for row in rows)
            product = builder.fmul(factors, builder.load(term, align=8), flags=["contract"])
            result = builder.fadd(builder.load(total, align=8), product, flags=["contract"])
            builder.store(result, total, align=8)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64, types.float64), generate


add_row: Any = intrinsic(_add_row)
