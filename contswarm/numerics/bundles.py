"""Arithmetic on bundles, for use in kernels. A bundle is `WIDTH` numbers in one vector register.

A small matrix has rows too short to fill such registers. But the same entry of several matrices
fills one, and so they are all worked on for the price of one. Bundles are kept in C-contiguous
float64 arrays, or in a `part` of one, and are counted straight through.

Each function here is written for LLVM, whose `code` builder it takes first. A kernel leaves that
out: it calls `fetch(array, index)`, or `plus(first, second)`.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from contswarm.numerics.kernel import intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PLACE, _WORD = ir.IntType(32), ir.IntType(64)

Bundle = Any
Part = Any  # what `part` gives
Grid = Any  # see `part`


@functools.cache
def _bundle() -> Any:
    """Its type for numba."""
    from numba import types
    from numba.extending import models, register_model

    class Bundle(types.Type):
        pass

    register_model(Bundle)(functools.partial(models.PrimitiveModel, be_type=_VECTOR))
    return Bundle("bundle")


def _part(_: Any, whole: Any, *indices: Any) -> Any:
    """`whole[indices]` and all that follows it, flattened, with no length and no negative indices.

    It is a bare address, which is quick to compile and to run, but does not keep an array alive.
    The `whole` is an array, a part, or a grid: a tuple of a part and the strides of its indices.
    """
    from numba import int64, types

    if getattr(whole, "layout", "C") != "C":
        raise TypeError("Only a C-contiguous array has parts.")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, strides = arguments[0], [_WORD(1)]
        if isinstance(whole, types.BaseTuple):
            start, *steps = (builder.extract_value(arguments[0], i) for i in range(len(whole)))
            strides = steps + strides
        elif isinstance(whole, types.Array):
            fields = context.make_array(whole)(context, builder, start)
            start = fields.data
            for axis in range(whole.ndim - 1, 0, -1):
                length = builder.extract_value(fields.shape, axis)
                strides.insert(0, builder.mul(strides[0], length))
        for axis in range(len(indices)):
            index = builder.extract_value(arguments[1], axis)
            start = builder.gep(start, [builder.mul(index, strides[axis])])
        return start

    entries = getattr(whole, "types", [whole])[0].dtype
    listed = types.StarArgTuple.from_types([int64] * len(indices))
    return types.CPointer(entries)(whole, listed), generate


def _instructions(kinds: str) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of a function that takes LLVM's builder and then the arguments.

    `kinds` has a letter for each argument and then for the result: a part or array, a bundle, an
    integer, a float, a truth value, or void.
    """

    def decorate(write: Callable[..., Any]) -> Any:
        def define(_: Any, *given: Any) -> Any:
            from numba import types

            known = {"i": types.int64, "f": types.float64, "t": types.boolean, "v": types.void}
            *taken, result = [
                given[i] if kind == "p" else known.get(kind, _bundle())
                for i, kind in enumerate(kinds)
            ]

            def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                values = [builder.extract_value(arguments[0], i) for i in range(len(taken))]
                for i, kind in enumerate(taken):
                    if isinstance(kind, types.Array):
                        values[i] = context.make_array(kind)(context, builder, values[i]).data
                return write(builder, *values)

            return result(types.StarArgTuple.from_types(taken)), generate

        return intrinsic(define)

    return decorate


part: Any = intrinsic(_part)


@_instructions("pib")
def fetch(code: Any, start: Any, index: Any) -> Any:
    """The bundle at `index`."""
    return code.load(_place(code, start, index), align=8)


@_instructions("pibv")
def put(code: Any, start: Any, index: Any, bundle: Any) -> None:
    """Make `bundle` the one at `index`."""
    code.store(bundle, _place(code, start, index), align=8)


@_instructions("piib")
def collect(code: Any, start: Any, stride: Any, last: Any) -> Any:
    """Every `stride`th number, up to place `last`. That one fills any further places too."""
    bundle = _VECTOR(None)
    for place in range(WIDTH):
        number = code.load(_spaced(code, start, stride, last, place))
        bundle = code.insert_element(bundle, number, _PLACE(place))
    return bundle


@_instructions("piibv")
def deal(code: Any, start: Any, stride: Any, last: Any, bundle: Any) -> None:
    """The inverse of `collect`."""
    for place in reversed(range(WIDTH)):
        number = code.extract_element(bundle, _PLACE(place))
        code.store(number, _spaced(code, start, stride, last, place))


@_instructions("fb")
def repeated(code: Any, number: Any) -> Any:
    """A bundle of equal numbers."""
    return _repeated(code, number)


@_instructions("biib")
def between(code: Any, bundle: Any, low: Any, high: Any) -> Any:
    """With zeros in the places before `low`, and in those from `high` on."""
    places = ir.VectorType(_WORD, WIDTH)(list(range(WIDTH)))
    is_late = code.icmp_signed(">=", places, _repeated(code, low))
    is_early = code.icmp_signed("<", places, _repeated(code, high))
    return code.select(code.and_(is_late, is_early), bundle, _VECTOR(None))


@_instructions("bbb")
def plus(code: Any, first: Any, second: Any) -> Any:
    return code.fadd(first, second, flags=["contract"])


@_instructions("bbb")
def minus(code: Any, first: Any, second: Any) -> Any:
    return code.fsub(first, second, flags=["contract"])


@_instructions("bbb")
def times(code: Any, first: Any, second: Any) -> Any:
    return code.fmul(first, second, flags=["contract"])


@_instructions("bbb")
def over(code: Any, first: Any, second: Any) -> Any:
    return code.fdiv(first, second, flags=["contract"])


@_instructions("fff")
def quotient(code: Any, first: Any, second: Any) -> Any:
    """Of two numbers. LLVM would move a plain division into the loop that multiplies by it."""
    return code.fdiv(first, second, flags=["contract"])


@_instructions("bbbb")
def less(code: Any, start: Any, first: Any, second: Any) -> Any:
    """`start - first * second`."""
    return code.fsub(start, code.fmul(first, second, flags=["contract"]), flags=["contract"])


@_instructions("bf")
def summed(code: Any, bundle: Any) -> Any:
    """The sum of its numbers."""
    for half in (4, 2, 1):
        partners = ir.VectorType(_PLACE, WIDTH)([place ^ half for place in range(WIDTH)])
        bundle = code.fadd(bundle, code.shuffle_vector(bundle, bundle, partners))
    return code.extract_element(bundle, _PLACE(0))


@_instructions("bf")
def final(code: Any, bundle: Any) -> Any:
    """The number in its last place."""
    return code.extract_element(bundle, _PLACE(WIDTH - 1))


@_instructions("bt")
def is_zero(code: Any, bundle: Any) -> Any:
    """Whether all its numbers are."""
    return code.not_(_any(code, code.fcmp_unordered("!=", bundle, _VECTOR(None))))


@_instructions("bbt")
def exceeds(code: Any, first: Any, second: Any) -> Any:
    """Whether `first` is the greater in any place."""
    return _any(code, code.fcmp_ordered(">", first, second))


def _place(code: Any, start: Any, index: Any) -> Any:
    return code.gep(code.bitcast(start, _VECTOR.as_pointer()), [index])


def _spaced(code: Any, start: Any, stride: Any, last: Any, place: int) -> Any:
    taken = code.select(code.icmp_signed("<", last, _WORD(place)), last, _WORD(place))
    return code.gep(start, [code.mul(taken, stride)]) if place else start


def _repeated(code: Any, value: Any) -> Any:
    single = code.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _PLACE(0))
    return code.shuffle_vector(single, single, ir.VectorType(_PLACE, WIDTH)(None))


def _any(code: Any, truths: Any) -> Any:
    bits = code.bitcast(truths, ir.IntType(WIDTH))
    return code.icmp_unsigned("!=", bits, bits.type(0))
