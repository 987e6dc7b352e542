"""Reads and writes of one integer in an array that other threads use at the same time."""

from typing import Any

from numba.core import cgutils, config, types
from numba.extending import intrinsic

from brownzyme._compiled.kernels import kernel


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return cgutils.gep(builder, array.data, arguments[1])


@intrinsic
def _atomic_read(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), generate


@intrinsic
def _atomic_replace(typing_context: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(address, arguments[2], arguments[3], "seq_cst"), 1)

    return types.boolean(array, types.int64, types.int64, types.int64), generate


def _plain_read(array: Any, index: int) -> int:
    return array[index]


def _plain_replace(array: Any, index: int, old: int, new: int) -> bool:
    array[index] = new
    return True


read, replace = (_plain_read, _plain_replace) if config.DISABLE_JIT else (_atomic_read, _atomic_replace)


@kernel
def increase(array: Any, index: int, amount: int) -> None:
    """Add an amount to an entry, although other threads may be adding to it too."""
    old = read(array, index)
    while not replace(array, index, old, old + amount):
        old = read(array, index)
