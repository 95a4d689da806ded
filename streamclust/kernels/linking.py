"""Has numba make machine code for kernels alone, and not for each of their steps as well.

numba optimises every function and makes its machine code, and does both again in each caller. A
step only ever runs inside a kernel, so here it stays LLVM source until a kernel links it. That
about halves the time to compile. The methods below are private to numba. If a later version stops
calling them, compiling is slower, and the code is the same.
"""

import types
from typing import Any, cast

from numba.core import codegen, compiler


class _StepLibrary(codegen.JITCodeLibrary):
    """Holds a step's LLVM source, and those of the steps that it calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # Without machine code there is nowhere to store the environment, which no step needs.
        return types.SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class StepCompiler(compiler.Compiler):
    """numba's usual compiler, writing to a `_StepLibrary`."""

    def compile_extra(self, func: Any) -> Any:
        state = self.state
        library: Any = _StepLibrary
        state.library = library(state.targetctx.codegen(), func.__qualname__)
        return cast(Any, super()).compile_extra(func)
