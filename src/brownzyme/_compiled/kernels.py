"""The decorators that declare a kernel, which is a function that Numba compiles.

Kernels allocate nothing, count no references and do not hold Python's global lock. With `NUMBA_DISABLE_JIT=1` they run
as plain Python, for a debugger.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types

from brownzyme._compiled.linking import kernel_compiler
from brownzyme._compiled.struct_types import numba_type

Function = TypeVar("Function", bound=Callable[..., Any])

# Only fused multiply-adds are allowed. Reordered sums would make a result depend on how threads share a loop.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Declare a kernel that other kernels call. It is compiled into every part that calls it."""
    return _declare(function, inline=False)


def inlined(function: Function) -> Function:
    """Declare a small kernel that is always inlined, so that a loop around it can be vectorised."""
    return _declare(function, inline=True)


def _declare(function: Function, inline: bool) -> Function:
    options = OPTIONS | {"no_cpython_wrapper": True, "forceinline": inline, "pipeline_class": kernel_compiler()}
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: resolve(_as_declared(function, given), named)
    return cast(Function, dispatcher)


def _as_declared(function: Any, given: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the types for which a call is compiled: those of the annotations, or else those of the arguments.

    Numba would otherwise compile the kernel again for each constant and each width of integer that it is passed.
    """
    declared = (numba_type(function.__annotations__[name]) for name in function.__code__.co_varnames[: len(given)])
    return tuple(
        types.unliteral(own) if wanted is None else wanted for own, wanted in zip(given, declared, strict=True)
    )
