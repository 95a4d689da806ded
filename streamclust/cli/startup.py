"""Shortcuts for a process that is ours alone, which make it start sooner."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator

_BLAS = "scipy.linalg.cython_blas"


def _load_numba() -> None:
    """numba imports much of SciPy only to see whether there is a BLAS, which no kernel uses."""
    if _BLAS in sys.modules:
        return
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        importlib.import_module("numba.np.arraymath")
    finally:
        del sys.modules[_BLAS]


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """What imports make lives to the end, so the collector need never look at it."""
    gc.disable()
    try:
        _load_numba()
        yield
    finally:
        gc.freeze()
        gc.enable()
