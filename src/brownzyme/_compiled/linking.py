"""Optimises the kernels once, at their entry point.

Numba optimises and assembles every function together with all that it calls, so a deep call tree is compiled many
times over. Here a kernel stays as intermediate code until an entry point links the whole tree. This leans on Numba's
internals, so it is used only with the release that it was tested on. Any other compiles as usual, at half the speed.
"""

from graphlib import TopologicalSorter
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler

_TESTED = (0, 68)


def pipeline(is_entry: bool) -> Any:
    if numba.version_info.short != _TESTED:
        return compiler.Compiler
    return _EntryCompiler if is_entry else _KernelCompiler


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole entry point do all that these would."""
        module.data_layout = self._codegen._data_layout


class _KernelLibrary(_Library):
    # No machine code exists to be told where its Python environment is.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self._finalized = True


class _EntryLibrary(_Library):
    _linking_libraries: list[Any]

    def add_ir_module(self, module: Any) -> None:
        """The wrapper that unpacks Python's arguments is long, and gains nothing from being optimised."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython") and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def finalize(self) -> None:
        callees, waiting = {}, list(self._linking_libraries)
        while waiting:
            if (library := waiting.pop()) not in callees:
                callees[library] = library._linking_libraries if isinstance(library, _KernelLibrary) else []
                waiting += callees[library]
        # Callers go first, since the linker drops what nothing has asked for yet.
        self._linking_libraries = list(TopologicalSorter(callees).static_order())[::-1]
        super().finalize()


class _KernelCompiler(compiler.Compiler):
    library: Any = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _EntryCompiler(_KernelCompiler):
    library = _EntryLibrary
