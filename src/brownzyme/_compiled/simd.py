"""Tests eight boxes at once, with vector instructions. A row of `boxes` is float32, by side, axis and box.

Each test gives a bit for each box. The loop vectoriser does not take eight lanes with a mask as its result.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

_LANES, _WORD = ir.VectorType(ir.FloatType(), 8), ir.IntType(32)
_PLACES = 256 * np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, axis=1, kind="stable")


def _repeated(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, 8)(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_WORD, 8)(None))


class _Lanes:
    """Eight numbers in a vector register. Arithmetic on them writes the instructions that do it."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fadd(self.value, other.value))

    def __sub__(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fsub(self.value, other.value))

    def __mul__(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fmul(self.value, other.value))

    def chosen(self, sign: str, other: "_Lanes") -> "_Lanes":
        builder = self.builder
        return _Lanes(
            builder, builder.select(builder.fcmp_ordered(sign, self.value, other.value), self.value, other.value)
        )


def _least(a: Any, b: Any) -> Any:
    return a.chosen("<", b) if isinstance(a, _Lanes) else np.minimum(a, b)


def _most(a: Any, b: Any) -> Any:
    return a.chosen(">", b) if isinstance(a, _Lanes) else np.maximum(a, b)


def _on_segment(sides: Any, query: Any) -> tuple[Any, Any]:
    """Return the shares of a segment at which it enters and leaves each box.

    The query holds the segment's start, the reciprocals of its displacement, and the first and last share that count.
    """
    times = [[(sides[3 * side + axis] - query[axis]) * query[3 + axis] for side in (0, 1)] for axis in range(3)]
    enters = reduce(_most, (_least(*two) for two in times), query[6])
    leaves = reduce(_least, (_most(*two) for two in times), query[7])
    return enters, leaves


def _in_sphere(sides: Any, query: Any) -> tuple[Any, Any]:
    """Return the squared distance from a sphere's centre to each box, and the sphere's squared radius.

    The query holds that centre and that squared radius.
    """
    gaps = [_least(_most(query[axis], sides[axis]), sides[3 + axis]) - query[axis] for axis in range(3)]
    return reduce(operator.add, (gap * gap for gap in gaps)), query[3]


def _test(compared: Callable[[Any, Any], tuple[Any, Any]]) -> Any:
    """Return a function of the boxes, a row and a query, which gives one bit for each box of that row.

    The bit is set where the first value that `compared` returns is at most the second.
    """

    def in_python(boxes: Any, row: int, query: tuple[float, ...]) -> int:
        with np.errstate(over="ignore"):
            return int(np.less_equal(*compared(boxes[row].reshape(6, 8), np.array(query, "f4"))) @ 2 ** np.arange(8))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        first = builder.gep(
            builder.bitcast(data, _LANES.as_pointer()), [builder.mul(arguments[1], arguments[1].type(6))]
        )
        sides = [_Lanes(builder, builder.load(builder.gep(first, [_WORD(side)]), align=4)) for side in range(6)]
        numbers = cgutils.unpack_tuple(builder, arguments[2])
        singles = (context.cast(builder, one, signature.args[2].dtype, types.float32) for one in numbers)
        query = [_Lanes(builder, _repeated(builder, one)) for one in singles]
        bits = builder.fcmp_ordered("<=", *(side.value for side in compared(sides, query)))
        return builder.zext(builder.bitcast(bits, ir.IntType(8)), ir.IntType(64))

    def typed(typing_context: Any, boxes: Any, row: Any, query: Any) -> Any:
        return types.int64(boxes, types.int64, query), generate

    return in_python if config.DISABLE_JIT else intrinsic(typed)


@intrinsic
def _list_bits(typing_context: Any, listed: Any, at: Any, bits: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, (listed, at, bits, first) = ir.VectorType(_WORD, 8), arguments
        rows = ir.ArrayType(words, 256)([words(row) for row in _PLACES.tolist()])
        table = cgutils.global_constant(builder, "places_of_bits", rows)
        places = builder.load(builder.gep(table, [bits.type(0), bits]))
        data = context.make_array(signature.args[0])(context, builder, listed).data
        target = builder.bitcast(builder.gep(data, [at]), words.as_pointer())
        builder.store(builder.add(places, _repeated(builder, builder.trunc(first, _WORD))), target, align=4)
        return builder.ctpop(bits)

    return types.int64(listed, types.int64, types.int64, types.int64), generate


def _list_bits_in_python(listed: Any, at: int, bits: int, first: int) -> int:
    listed[at : at + 8] = first + _PLACES[bits]
    return bits.bit_count()


on_segment, in_sphere = _test(_on_segment), _test(_in_sphere)
lowest_bit = (lambda bits: (int(bits) & -int(bits)).bit_length() - 1) if config.DISABLE_JIT else trailing_zeros
list_bits = _list_bits_in_python if config.DISABLE_JIT else _list_bits
"""Writes `first` + 256 x the place of each bit that is set into an int32 list, from `at` on, and counts them.

It may overwrite eight entries.
"""
