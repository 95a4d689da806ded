"""Speeds up start-up, by global changes that are safe only in the command's own process."""

import contextlib
import gc
import importlib
import sys
from collections.abc import Iterator

# A batch's events would each be examined several times over at the usual 700.
_ALLOCATIONS_PER_COLLECTION = 50_000
_BLAS = "scipy.linalg.cython_blas"


def _load_numba() -> None:
    """Import numba without its BLAS check, which loads much of SciPy. No kernel uses BLAS."""
    if _BLAS in sys.modules:
        return
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        importlib.import_module("numba.np.arraymath")
    finally:
        del sys.modules[_BLAS]


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Keep the garbage collector off the objects made by imports, which live until exit."""
    gc.disable()
    try:
        _load_numba()
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        gc.enable()
