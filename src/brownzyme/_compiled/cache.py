"""Keeps the machine code of each part on disk, under a digest of all that went into it.

Numba's own cache would miss an edit to a callee in another file, and would be emptied by an edit to a comment.
"""

import getpass
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding as llvm

from brownzyme._compiled import linking
from brownzyme._compiled.exports import Export
from brownzyme._compiled.struct_types import numba_type
from brownzyme._compiled.structs import Struct


class CachedPart:
    """The place of one part in the cache. Without a folder that can be written, nothing is kept."""

    def __init__(self, name: str, exports: list[Export]) -> None:
        self.name, self.exports = name, exports
        kernels = _describe_all([*exports, *(export.implementation(name) for export in exports)])
        self.symbol = f"{name}-{_digest(_describe_compiler(), kernels)}"
        self._path = (folder := cache_folder()) and folder / self.symbol

    def read(self) -> Any:
        """Return the saved machine code, or None if there is none that is whole."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return self._path and pickle.loads(self._path.read_bytes())
        return None

    def write(self, code: Any) -> None:
        """Save the machine code. A full disk only means that it is compiled again next time."""
        if self._path:
            with suppress(OSError):
                draft = self._path.with_name(f"{self.symbol}.{os.getpid()}")
                draft.write_bytes(pickle.dumps(code))
                draft.replace(self._path)

    @contextmanager
    def claimed(self, wait: bool) -> Iterator[bool]:
        """Lock the part against other processes, and yield whether this one should go on to compile it."""
        from filelock import FileLock, Timeout

        with ExitStack() as stack:
            is_ours = True
            try:
                if self._path:
                    stack.enter_context(FileLock(f"{self._path}.lock", blocking=wait))
            except Timeout:
                is_ours = False
            except (OSError, NotImplementedError):
                pass  # Where files cannot be locked, each process compiles for itself.
            yield is_ours


@cache
def cache_folder() -> Path | None:
    """Return the first of our folders that can be written, or None if there is none."""
    roots: list[Callable[[], str | Path]] = [
        lambda: os.environ["BROWNZYME_CACHE"],
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "brownzyme",
        lambda: Path(tempfile.gettempdir()) / f"brownzyme-{getpass.getuser()}",
    ]
    for find in roots:
        with suppress(KeyError, OSError, RuntimeError):
            root = Path(find())
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so a folder that someone else made in a shared place is not trusted.
            if find is roots[-1] and hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue
            tempfile.TemporaryFile(dir=root).close()
            return root
    return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _describe_processor() -> tuple[object, ...]:
    """Return what the machine code is for. Unlike processors may share a home folder."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.ENABLE_AVX
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, *chosen


@cache
def _describe_compiler() -> str:
    """Return a digest of the libraries, their settings and this package, which writes instructions of its own."""
    versions = sys.version, numba.__version__, llvmlite.__version__, linking.USES_INTERNALS
    sources = [source.read_bytes() for source in sorted(Path(__file__).parent.glob("*.py"))]
    return _digest(versions, numba.config.BOUNDSCHECK, numba.config.OPT, _describe_processor(), sources)


@cache
def _describe_type(annotation: Any) -> str:
    if inspect.isclass(annotation) and issubclass(annotation, Struct):
        return _digest([(name, _describe_type(field.annotation)) for name, field in annotation.fields.items()])
    return _digest(str(numba_type(annotation)))


def _describe_all(roots: list[Any]) -> list[str]:
    """Return the digests of some kernels or exports, and of all that they name, directly or through others."""
    digests, waiting = {}, list(roots)
    while waiting:
        if (one := waiting.pop()) not in digests:
            digests[one], named = _describe_export(one) if isinstance(one, Export) else _describe_kernel(one)
            waiting += named
    return list(digests.values())


@cache
def _describe_export(export: Export) -> tuple[str, list[Any]]:
    """Return a digest of what a caller must know of an export: all but its body, with its selector if it has one."""
    types = [*map(_describe_type, export.function.__annotations__.values())]
    return _digest(export.symbol, types), [export.selector] if export.selector else []


@cache
def _describe_kernel(kernel: Any) -> tuple[str, list[Any]]:
    """Return a digest of a kernel's bytecode and of the constants that it names, and the kernels that it names."""
    function, code = kernel.py_func, kernel.py_func.__code__
    named = [function.__globals__.get(name) for name in code.co_names]
    modules = [one for one in named if inspect.ismodule(one) and one.__name__.startswith("brownzyme.")]
    named += [getattr(module, name, None) for module in modules for name in code.co_names]
    named = [one.default if isinstance(one, Export) and one.is_local_to(function.__module__) else one for one in named]
    constants = [one for one in code.co_consts if one != function.__doc__]
    types = [*map(_describe_type, function.__annotations__.values())]
    parts = code.co_code, code.co_names, constants, types, kernel.targetoptions["forceinline"], [*map(_describe, named)]
    return _digest(*parts), [one for one in named if isinstance(one, Export) or hasattr(one, "py_func")]


def _describe(value: Any) -> object:
    """Return the value of a constant, or else where a function comes from."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, int | float | tuple | np.generic):
        return value
    return getattr(value, "__module__", None), getattr(value, "__name__", None)
