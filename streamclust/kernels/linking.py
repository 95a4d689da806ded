"""Has LLVM optimise each kernel once, together with its steps.

numba optimises every function three times and makes its machine code, and does it all again in each
caller. A step only ever runs inside a kernel, so here it stays LLVM source until a kernel links it.
The methods below are private to numba. If a later version stops calling them, compiling is slower,
and the results are the same.
"""

import types
from typing import Any, ClassVar, cast

from numba.core import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):
    """Skips the passes that only prepare for removing reference counts, as there are none."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout  # noqa: SLF001

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()  # noqa: SLF001
        passes, *builder = made if isinstance(made, tuple) else [made]
        passes.run(self._final_module, *builder)


class _StepLibrary(_KernelLibrary):
    """Holds a step's LLVM source, and those of the steps that it calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # Without machine code there is nowhere to store the environment, which no step needs.
        return types.SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class KernelCompiler(compiler.Compiler):
    """numba's usual compiler, writing to a library of the class `library`."""

    library: ClassVar[Any] = _KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return cast(Any, super()).compile_extra(func)


class StepCompiler(KernelCompiler):
    library = _StepLibrary
