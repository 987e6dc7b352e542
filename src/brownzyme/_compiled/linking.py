"""Makes Numba optimise each kernel once, within its part.

Numba optimises and assembles every function together with all that it calls, so it compiles a deep call tree many times
over. Here a kernel stays as intermediate code until its part is linked. This relies on Numba's internals, so it is used
only with the release that it was tested on. With any other, the kernels are compiled in Numba's usual, slower way.
"""

from graphlib import TopologicalSorter
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler

USES_INTERNALS = numba.version_info.short == (0, 68)
_UNUSED_PASSES = {"InlineClosureLikes", "NopythonRewrites", "WithLifting", "InlineInlinables", "LiteralUnroll"}
"""These look for closures, array expressions and other features that no kernel has."""


def kernel_compiler() -> Any:
    """Return the class with which Numba compiles a kernel."""
    return _KernelCompiler if USES_INTERNALS else compiler.Compiler


def new_part_library(generator: Any, name: str) -> Any:
    """Return an empty library of Numba's code generator, into which the kernels of a part are linked."""
    return _PartLibrary(generator, name) if USES_INTERNALS else generator.create_library(name)


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Leave the functions as they are, since the passes over the whole part do all that these would."""
        module.data_layout = self._codegen._data_layout


class _KernelLibrary(_Library):
    # No machine code exists that could be told where its Python environment is.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self._finalized = True


class _PartLibrary(_Library):
    _linking_libraries: list[Any]

    def finalize(self) -> None:
        callees, waiting = {}, list(self._linking_libraries)
        while waiting:
            if (library := waiting.pop()) not in callees:
                callees[library] = library._linking_libraries if isinstance(library, _KernelLibrary) else []
                waiting += callees[library]
        # Callers go first, since the linker drops what nothing has asked for yet.
        self._linking_libraries = list(TopologicalSorter(callees).static_order())[::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Optimise the part, and then hide its kernels, so that no other part can be bound to these copies."""
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != self.name:
                function.linkage = "internal"


class _KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].__name__ not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
