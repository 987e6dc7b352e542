"""Kernels that are called through a function pointer, so that the caller and the callee are compiled separately.

A module that exports kernels is a part. Each part is compiled once, when it is first needed, and is cached on its own.
A call through a pointer takes about a nanosecond longer than a direct one. Within its own module, a call is direct.
"""

import ctypes
import importlib
import inspect
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, update_wrapper
from typing import Any, cast

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.errors import TypingError
from numba.extending import lower_builtin, type_callable

from brownzyme._compiled.kernels import Function, inlined, kernel
from brownzyme._compiled.struct_types import numba_type

PARTS: dict[str, list["Export"]] = defaultdict(list)
"""The exports of each part, by the name of its module."""
_C_TYPES: dict[Any, Any] = {types.int64: ctypes.c_int64, types.float64: ctypes.c_double, types.boolean: ctypes.c_bool}
_RETURNED, _RETURNED_NONE, _FAILED = 0, -2, -1  # the status codes of Numba's calling convention


class Export:
    """A kernel with one signature, and a function pointer for each part that implements it."""

    def __init__(self, function: Any, parts: Sequence[str], selector: Any = None) -> None:
        update_wrapper(self, function)
        self.function, self.parts, self.selector, self.default = function, parts, selector, kernel(function)
        self.symbol = f"{function.__module__}.{function.__name__}"
        self.pointers = (ctypes.c_void_p * len(parts))()
        llvm.add_symbol(self.symbol, ctypes.addressof(self.pointers))
        for index, part in enumerate(parts):
            PARTS[part].append(self)
            _OWNERS[ctypes.addressof(self.pointers) + index * ctypes.sizeof(ctypes.c_void_p)] = part
        type_callable(self)(lambda context: self._return_type(context))
        lower_builtin(self, types.VarArg(types.Any))(self._lower_call)

    @cached_property
    def signature(self) -> Any:
        annotations = inspect.get_annotations(self.function)
        returned = annotations.pop("return")
        return numba_type(returned)(*map(numba_type, annotations.values()))

    def implementation(self, part: str) -> Any:
        """Return the kernel of that name in a part's module. If there is none, the declaration's own body serves."""
        own = getattr(importlib.import_module(part), self.function.__name__, self)
        return own.default if isinstance(own, Export) else own

    def is_local_to(self, module: str) -> bool:
        """Return whether the kernels of a module call it directly."""
        return self.selector is None and module == self.function.__module__

    def __call__(self, *arguments: Any) -> Any:
        """Run the kernel from Python. It may take structs and numbers, and may return a number."""
        returned, exception = self._result_type(), ctypes.c_void_p()
        values = [getattr(argument, "address", argument) for argument in arguments]
        if self._c_function(ctypes.byref(returned), ctypes.byref(exception), *values) in (_RETURNED, _RETURNED_NONE):
            return returned.value
        raise vars(_thread).pop("failure", None) or IndexError(f"an index was out of bounds in {self.symbol}")

    @cached_property
    def _result_type(self) -> Any:
        return _C_TYPES.get(self.signature.return_type, ctypes.c_void_p)

    @cached_property
    def _c_function(self) -> Any:
        _load(self.parts[0])
        taken = (_C_TYPES.get(one, ctypes.c_void_p) for one in self.signature.args)
        return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *taken)(self.pointers[0] or 0)

    def _return_type(self, context: Any) -> Callable[..., Any]:
        def typer(*given: Any) -> Any:
            wanted = self.signature.args
            if len(given) != len(wanted) or any(map(lambda a, b: context.can_convert(a, b) is None, given, wanted)):
                raise TypingError(f"{self.symbol} takes {wanted}, and not {given}")
            return self.signature

        typer.__signature__ = inspect.signature(self.function)  # type: ignore[attr-defined]
        return typer

    def _lower_call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if self.is_local_to(context.fndesc.modname):
            return _call_directly(context, builder, self.default, signature.args, arguments)
        index = cgutils.intp_t(0)
        if self.selector is not None:
            taken = self.selector.py_func.__code__.co_argcount
            index = _call_directly(context, builder, self.selector, signature.args[:taken], arguments[:taken])
        function_type = context.call_conv.get_function_type(signature.return_type, signature.args)
        callee = builder.bitcast(self._load_pointer(builder, index), function_type.as_pointer())
        status, value = context.call_conv.call_function(
            builder, callee, signature.return_type, signature.args, arguments
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    def _load_pointer(self, builder: Any, index: Any) -> Any:
        """Write the instructions that read a function pointer. If it is still null, they have Python load its part."""
        module, pointer_type = builder.module, cgutils.voidptr_t
        pointers = module.globals.get(self.symbol) or ir.GlobalVariable(module, pointer_type, self.symbol)
        address = builder.gep(pointers, [index])
        present, before = builder.load(address), builder.block
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, present)):
            loader = cgutils.get_or_insert_function(module, ir.FunctionType(pointer_type, [address.type]), _LOADER)
            loaded, loading = builder.call(loader, [address]), builder.block
        pointer = builder.phi(pointer_type)
        pointer.add_incoming(present, before)
        pointer.add_incoming(loaded, loading)
        return pointer


def _call_directly(context: Any, builder: Any, callee: Any, taken: tuple[Any, ...], arguments: Any) -> Any:
    function = numba.typeof(callee)
    return context.get_function(function, function.get_call_type(context.typing_context, taken, {}))(builder, arguments)


def exported(function: Function) -> Function:
    """Declare a kernel that Python or other parts call. Its annotations must give all its types."""
    return function if numba.config.DISABLE_JIT else cast(Function, Export(function, [function.__module__]))


class Interface:
    """Kernels that several parts implement, such as those of the geometries or of the kinds of reaction.

    The `selector` takes the first few arguments of any of those kernels, and returns the index of the part to call.
    """

    def __init__(self, package: str, modules: Sequence[str], selector: Callable[..., int]) -> None:
        self.parts = [f"{package}.{module}" for module in modules]
        self._selector = inlined(selector)

    def __call__(self, function: Function) -> Function:
        """Declare one of the kernels. Each part defines a kernel of the same name, or else this one's body serves."""
        if not numba.config.DISABLE_JIT:
            return cast(Function, Export(function, self.parts, self._selector))

        def dispatch(*arguments: Any) -> Any:
            part = self.parts[self._selector(*arguments[: self._selector.__code__.co_argcount])]
            return getattr(importlib.import_module(part), function.__name__, function)(*arguments)

        return cast(Function, dispatch)


def _load(part: str) -> None:
    from brownzyme._compiled.parts import load_parts

    load_parts([part])


@ctypes.CFUNCTYPE(ctypes.c_int32)
def _fail() -> int:
    """Stand in for a kernel whose part could not be loaded, so that its callers return to Python."""
    return _FAILED


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)
def _load_for_a_kernel(address: int) -> int | None:
    """Load the part whose function pointer a running kernel has found to be null, and return that pointer."""
    try:
        _load(_OWNERS[address])
    except BaseException as failure:
        _thread.failure = failure
        return ctypes.cast(_fail, ctypes.c_void_p).value
    return ctypes.c_void_p.from_address(address).value


_OWNERS: dict[int, str] = {}
_thread = threading.local()
_LOADER = "brownzyme_load_part"
llvm.add_symbol(_LOADER, ctypes.cast(_load_for_a_kernel, ctypes.c_void_p).value)
