"""Where compiled code is kept: it is read from several folders, and written to the first possible.

numba by itself reads only from a folder that it can also write. So it would ignore the code in a
read-only image, and compile at every start. Choosing the folders rests on names that are private to
numba. If those have changed, a kernel gets numba's plain cache.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

try:
    from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
except ImportError:  # `DiskCache` is still defined, but `cache_on_disk` does not use it.
    CompileResultCacheImpl = FunctionCache = NullCache = object  # type: ignore[assignment, misc]

_PACKAGE = Path(__file__).parents[1]
# Installations don't share a folder, since each needs its own versions of numba and NumPy.
_NAME = "streamclust-" + hashlib.sha256(bytes(_PACKAGE)).hexdigest()[:12]
_CACHE_METHODS = "load_overload", "save_overload", "flush"


def folders() -> Iterator[Path]:
    """Yield the folders in the order in which they are tried."""
    if given := vars(numba.config).get("CACHE_DIR"):
        yield Path(given, _NAME)
        if _is_writable(Path(given, _NAME)):
            return
    yield _PACKAGE / "kernels" / "__pycache__"
    with contextlib.suppress(RuntimeError):  # The user has no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", _NAME)
    # Loading code runs it, so a folder that another user may have filled is never used.
    with contextlib.suppress(OSError):
        shared = Path(tempfile.gettempdir(), f"{_NAME}-{os.getuid()}")
        if not os.path.lexists(shared) or _is_private(shared):
            yield shared


def writable_folder() -> Path | None:
    return next(filter(_is_writable, folders()), None)


def _is_private(folder: Path) -> bool:
    facts = folder.lstat()
    return facts.st_uid == os.getuid() and not facts.st_mode & 0o077


@functools.cache
def _is_writable(folder: Path) -> bool:
    is_temporary = folder.name != _NAME and folder.name.startswith(_NAME)
    try:
        folder.mkdir(0o700 if is_temporary else 0o777, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return not is_temporary or _is_private(folder)


class _Locator:
    """Tells numba to use one folder. A kernel's name has the digest of its source."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def from_function(self, *_: Any) -> "_Locator":
        return self

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return ""


@functools.cache
def _cache_type(folder: Path) -> Any:
    rules = {"_locator_classes": [_Locator(folder)]}
    implementation = type("Implementation", (CompileResultCacheImpl,), rules)
    return type("Cache", (FunctionCache,), {"_impl_class": implementation})


class DiskCache(NullCache):
    """One kernel's cache. A file that is damaged or cannot be written only costs time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        for folder in filter(os.path.isdir, folders()):
            with contextlib.suppress(Exception):
                if found := _cache_type(folder)(self._function).load_overload(*arguments, **named):
                    return found
        return None

    def save_overload(self, *arguments: Any, **named: Any) -> None:
        if folder := writable_folder():
            # The last two arise if numba asks `_Locator` for more than it has.
            with contextlib.suppress(OSError, AttributeError, TypeError):
                cache = _cache_type(folder)(self._function)
                try:
                    cache.save_overload(*arguments, **named)
                except (EOFError, pickle.UnpicklingError):
                    cache.flush()
                    cache.save_overload(*arguments, **named)


def cache_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """Give the kernel compiled from `function` a `DiskCache`, or else numba's plain cache."""
    if hasattr(compiled, "_cache") and _can_choose_folder():
        compiled._cache = DiskCache(function)  # noqa: SLF001
    else:
        # numba raises RuntimeError if it can write no folder. Each process then compiles anew.
        with contextlib.suppress(AttributeError, RuntimeError):
            compiled.enable_caching()


@functools.cache
def _can_choose_folder() -> bool:
    """Return whether numba's cache has the methods that `DiskCache` calls, and obeys `_Locator`."""
    try:
        cache = _cache_type(_PACKAGE)(cache_on_disk)  # Making a cache writes nothing.
        has_methods = all(hasattr(cache, name) for name in _CACHE_METHODS)
        return has_methods and cache.cache_path == str(_PACKAGE)
    except Exception:  # A change in numba can show as any error.
        return False
