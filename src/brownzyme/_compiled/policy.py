"""The one place that decides how kernels are compiled and cached.

Kernels allocate nothing and count no references. Entry points are cached on disk, under a digest of every kernel
source, because Numba's own cache misses an edit to a callee in another file.
"""

import gc
import getpass
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core import types

from brownzyme._compiled.linking import pipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only. Reordering sums would make a result depend on how a loop was split among threads.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(pipeline_class=pipeline("no_cpython_wrapper" not in options), **_OPTIONS, **options)(
        function
    )
    if not numba.config.DISABLE_JIT:
        # Numba would compile a callee again for every constant that it is passed.
        resolve = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kwargs: resolve(tuple(map(types.unliteral, args)), kwargs)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A compiled function that only other kernels call. Unless told otherwise, it would inherit a caller's inlining."""
    return _compile(function, no_cpython_wrapper=True, forceinline=False)


def inlined(function: Function) -> Function:
    """A small kernel that is always inlined, so that a loop around it can be vectorised."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def entry(function: Function) -> Function:
    """A kernel that Python calls. Give it one signature, so that processes can share its cache safely."""
    folder, users_own = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or users_own)
    try:
        dispatcher: Any = _compile(function, cache=folder is not None)
    finally:
        numba.config.CACHE_DIR = users_own
    if not numba.config.DISABLE_JIT:
        dispatcher.compile = _without_collections()(dispatcher.compile)
    return cast(Function, dispatcher)


@contextmanager
def _without_collections() -> Iterator[None]:
    """Compiling makes millions of objects that last, and Python's collector would look at them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _processor() -> tuple[object, ...]:
    """What the machine code is for. Unlike processors may share a home folder, and must not write one index."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.ENABLE_AVX
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, *chosen


@cache
def _cache_folder() -> Path | None:
    """The first folder of ours that can be written, or None to compile on every start."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {numba.config.BOUNDSCHECK} {_processor()}".encode())
    for part in ("_compiled", "_engine", "_timeline", "_wellmixed"):
        for source in sorted((package / part).rglob("*.py")):
            digest.update(source.read_bytes())
    digest.update((package / "_model/expressions/wide.py").read_bytes())
    roots: list[Callable[[], str | Path]] = [
        lambda: os.environ["BROWNZYME_CACHE"],
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "brownzyme",
        lambda: Path(tempfile.gettempdir()) / f"brownzyme-{getpass.getuser()}",
    ]
    for find in roots:
        try:
            root = Path(find())
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so a folder that someone else made in a shared place is not trusted.
            if find is roots[-1] and hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue
            folder = root / digest.hexdigest()[:16]
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (KeyError, OSError, RuntimeError):
            continue
        return folder
    return None
