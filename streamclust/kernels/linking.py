"""Has LLVM optimise each kernel once, together with its steps.

numba optimises every function three times and makes its machine code, and does it all again in each
caller. A step only ever runs inside a kernel, so here it stays LLVM source until a kernel links it.

This rests on names that are private to numba. So before the first compilation in a process, a small
trial kernel is compiled and run. If a name is gone or the trial fails, numba compiles in its plain
way, which is slower and gives the same results.
"""

import functools
import logging
import types
from typing import Any, ClassVar, cast

import numba

try:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
except ImportError:  # The classes below are still defined, but `pipeline_options` leaves them out.
    JITCodeLibrary = Compiler = object  # type: ignore[assignment, misc]

_OVERRIDDEN = (
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
    "_finalized",
)

log = logging.getLogger("streamclust")


class _KernelLibrary(JITCodeLibrary):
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


class _TrialKernelCompiler(Compiler):
    """numba's usual compiler, writing to a library of the class `library`."""

    library: ClassVar[Any] = _KernelLibrary

    def compile_extra(self, func: Any) -> Any:
        if self.uses_library():
            self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
        return cast(Any, super()).compile_extra(func)

    def uses_library(self) -> bool:
        return True


class _TrialStepCompiler(_TrialKernelCompiler):
    """Compiles a step as far as LLVM source."""

    library = _StepLibrary


class KernelCompiler(_TrialKernelCompiler):
    """Compiles a kernel with its steps, or in numba's plain way if the trial has failed."""

    def uses_library(self) -> bool:
        return _passes_trial()


class StepCompiler(KernelCompiler):
    """Compiles a step as far as LLVM source, or in numba's plain way if the trial has failed."""

    library = _StepLibrary


def pipeline_options(compiler: type[KernelCompiler]) -> dict[str, Any]:
    """Return the options that make numba use `compiler`, or none if it lacks what that replaces."""
    fits = all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN)
    return {"pipeline_class": compiler} if fits and hasattr(Compiler, "compile_extra") else {}


@functools.cache
def _passes_trial() -> bool:
    """Return whether the libraries work for a kernel that reaches one step by two routes."""
    try:
        njit: Any = numba.njit
        step = njit(pipeline_class=_TrialStepCompiler, no_cpython_wrapper=True)
        kernel = njit(pipeline_class=_TrialKernelCompiler)
        double = step(lambda number: 2 * number)
        triple = step(lambda number: double(number) + number)
        return bool(kernel(lambda number: double(number) + triple(number))(7) == 35)
    except Exception as error:  # A change in numba can show as any error.
        log.debug("compiling in numba's plain way, because linking steps failed: %r", error)
        return False
