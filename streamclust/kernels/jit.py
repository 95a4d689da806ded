"""The decorators that turn a function into machine code, and their disk cache.

Compiled functions run without numba's reference counting, which would otherwise dominate a loop
that passes arrays to its steps. In return they cannot allocate: Python owns every array.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import overload_method

from streamclust.kernels.cache import cache_key
from streamclust.kernels.cache_folders import cache_on_disk
from streamclust.kernels.linking import KernelCompiler, StepCompiler, pipeline_options

F = TypeVar("F", bound=Callable[..., Any])

KERNELS: list[Any] = []  # of the modules that have been imported
_METHODS: set[str] = set()  # whose names numba has been told

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL_OPTIONS: dict[str, Any] = _OPTIONS | {"nogil": True} | pipeline_options(KernelCompiler)
_STEP_OPTIONS: dict[str, Any] = _OPTIONS | {
    "no_cpython_wrapper": True,
    **pipeline_options(StepCompiler),
}


def step(function: F) -> F:
    """Compile a step that only other compiled functions call."""
    # Left unsaid, `forceinline` would pass from an inlined caller to every step below it.
    return cast(F, _for_any_constant(numba.njit(forceinline=False, **_STEP_OPTIONS)(function)))


def inline(function: F) -> F:
    """Compile a step of an inner loop. Every caller gets a copy, which takes time to compile."""
    return cast(F, _for_any_constant(numba.njit(forceinline=True, **_STEP_OPTIONS)(function)))


def unordered(function: F) -> F:
    """Compile an inlined step whose sums may be taken in any order. No result may rest on them."""
    options: Any = _STEP_OPTIONS | {"forceinline": True, "fastmath": {"reassoc", "contract"}}
    return cast(F, numba.njit(**options)(function))


def method(function: F) -> F:
    """Compile a method of a named tuple as an inlined step. The tuple's class picks the code.

    Methods of one name must have the same parameters.
    """
    name = function.__name__

    def choose(self: Any, *_: Any) -> Any:
        return getattr(self.instance_class, name, None)

    if name not in _METHODS:
        _METHODS.add(name)
        cast(Any, choose).__signature__ = inspect.signature(function)
        options = {"jit_options": _STEP_OPTIONS | {"forceinline": True}}
        cast(Any, overload_method)(types.BaseNamedTuple, name, **options)(choose)
    return function


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # numba's cache overlooks changes to steps in other files. It names its entries after the
    # function, so a key in the name that covers those files retires stale code.
    function.__qualname__ += "_" + cache_key(Path(function.__code__.co_filename))
    compiled: Any = numba.njit(**_KERNEL_OPTIONS)(function)
    if compiled is not function:  # With NUMBA_DISABLE_JIT, there is nothing to keep.
        cache_on_disk(compiled, function)
    KERNELS.append(compiled)
    return cast(F, compiled)


def direct(compiled: F) -> F:
    """Call a kernel whose arguments always have the same types, skipping numba's type dispatch.

    Finding the types of tuples of arrays takes longer than a short run of the kernel itself.
    Arrays must be contiguous. Read-only ones count as any other, so no step is compiled for both.
    """
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        entry = entry or cast(Any, compiled).compile(
            tuple(_writable(numba.typeof(one)) for one in arguments)
        )
        return entry(*arguments)

    return compiled if numba.config.DISABLE_JIT else cast(F, call)  # type: ignore[attr-defined]


def in_python(compiled: F) -> F:
    """Return a step as the plain function that it was written as."""
    return cast(F, getattr(compiled, "py_func", compiled))


def _for_any_constant(compiled: Any) -> Any:
    """Keep numba from compiling a step anew for each constant that it is called with."""
    plain = getattr(types, "unliteral", None)
    if plain and (resolve := getattr(compiled, "get_call_template", None)):
        compiled.get_call_template = lambda kinds, *rest, **named: resolve(
            tuple(map(plain, kinds)), *rest, **named
        )
    return compiled


def _writable(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return kind.copy(readonly=False)
    if hasattr(kind, "instance_class"):  # a named tuple
        return types.BaseTuple.from_types(list(map(_writable, kind)), kind.instance_class)
    return kind
