"""Compiles the parts that a model needs, side by side, and loads them from the cache.

Each process takes the next part that nobody has locked. So the helpers that one run starts, and the runs that start
together on a cluster, all share one compilation.
"""

import ctypes
import gc
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from brownzyme._compiled.cache import CachedPart
from brownzyme._compiled.exports import PARTS, Export
from brownzyme._compiled.linking import new_part_library

COMPILING = "brownzyme:compile"
"""The kind of Numba event that lasts while parts are being compiled or waited for."""
_MOST_HELPERS = 3  # Each takes about 400 MB, and must compile the kernels that its parts share with others once more.
_libraries: dict[str, Any] = {}
_loading = threading.RLock()


def load_parts(names: Iterable[str]) -> None:
    """Make the kernels of these parts ready to call, and compile those that the cache lacks.

    Neighbours in the list should have much code in common, since the processes work on it from different places.
    """
    with _loading:
        waiting = [] if numba.config.DISABLE_JIT else [name for name in dict.fromkeys(names) if name not in _libraries]
        parts = [CachedPart(name, _exports(name)) for name in waiting]
        if missing := [part for part in parts if not _load_cached(part)]:
            with event.trigger_event(COMPILING), _helpers(missing):
                _compile_unclaimed(missing)
                for part in (part for part in missing if part.name not in _libraries):
                    with part.claimed(wait=True):
                        if not _load_cached(part):
                            _compile(part)


def load_every_part() -> int:
    """Load all the parts that the imported modules declare, and return their number."""
    load_parts(sorted(PARTS))
    return len(PARTS)


def _exports(name: str) -> list[Export]:
    importlib.import_module(name)
    return sorted(PARTS[name], key=lambda export: export.symbol)


def _load_cached(part: CachedPart) -> bool:
    if (code := part.read()) is None:
        return False
    with global_compiler_lock:
        _install(part, cpu_target.target_context.codegen().unserialize_library(code))
    return True


def _compile_unclaimed(parts: list[CachedPart]) -> None:
    for part in parts:
        with part.claimed(wait=False) as is_ours:
            if is_ours and not _load_cached(part):
                _compile(part)


def _compile(part: CachedPart) -> None:
    """Link a part's kernels with one function that lists their addresses, and save the machine code."""
    context = cpu_target.target_context
    with global_compiler_lock, _without_garbage_collection():
        library = new_part_library(context.codegen(), part.symbol)
        library.enable_object_caching()
        module = library.create_ir_module(part.symbol)
        listing = ir.Function(module, ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t.as_pointer()]), part.symbol)
        builder = ir.IRBuilder(listing.append_basic_block())
        for index, export in enumerate(part.exports):
            compiled = _compiled_kernel(export, part.name)
            library.add_linking_library(compiled.library)
            address = builder.bitcast(context.declare_function(module, compiled.fndesc), cgutils.voidptr_t)
            builder.store(address, builder.gep(listing.args[0], [cgutils.intp_t(index)]))
        builder.ret_void()
        library.add_ir_module(module)
        library.finalize()
        _install(part, library)
        part.write(library.serialize_using_object_code())


def _compiled_kernel(export: Export, part: str) -> Any:
    kernel, signature = export.implementation(part), export.signature
    kernel.compile(signature)
    compiled = kernel.overloads[signature.args]
    if types.unliteral(compiled.signature.return_type) != signature.return_type:
        raise TypeError(f"in {part}, {export.symbol} returns {compiled.signature.return_type}")
    return compiled


def _install(part: CachedPart, library: Any) -> None:
    """Set the function pointers of a part's exports."""
    addresses = (ctypes.c_void_p * len(part.exports))()
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.get_pointer_to_function(part.symbol))(addresses)
    for export, address in zip(part.exports, addresses, strict=True):
        export.pointers[export.parts.index(part.name)] = address
    _libraries[part.name] = library


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause Python's collector, which would look again and again at the millions of objects that compiling makes."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def _helpers(parts: list[CachedPart]) -> Iterator[None]:
    """Run other processes that compile some of these parts. Whatever they leave undone, this process does itself."""
    count = min(numba.config.NUMBA_DEFAULT_NUM_THREADS - 1, len(parts) // 2, _MOST_HELPERS)
    names = [part.name for part in parts]
    declaring = sorted({export.function.__module__ for part in parts for export in part.exports})
    paths = [str(Path(__file__).parents[2]), *sys.path]
    with ExitStack() as stack:
        for helper in range(1, count + 1):
            start = helper * len(names) // count
            order = [*reversed(names[:start]), *names[start:]]
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-c",
                    f"import {__name__} as parts; parts.assist()",
                    " ".join(declaring),
                    *order,
                ],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
        yield


def assist() -> None:
    """Compile the parts that the command line names, after importing the modules that declare their kernels."""
    gc.disable()
    declaring, *names = sys.argv[1:]
    for module in declaring.split():
        importlib.import_module(module)
    _compile_unclaimed([CachedPart(name, _exports(name)) for name in names])
