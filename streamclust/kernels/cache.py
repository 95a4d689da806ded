"""The key of a kernel in the disk cache of compiled code.

A kernel can reach only the steps and constants of its own module and of those that it imports,
directly or not. The key is a digest of all those files, so an edit to any of them changes it.
"""

import functools
import hashlib
import re
from pathlib import Path

_IMPORT = re.compile(
    rb"^ *(?:from (streamclust[\w.]*) import (\([^)]*\)|.*)|import (streamclust[\w.]*))", re.M
)
_ROOT = Path(__file__).parents[__name__.count(".")]


@functools.cache
def cache_key(path: Path, root: Path = _ROOT) -> str:
    """Return the key for the kernels in the file `path`. `root` is the folder above the package."""
    reached, waiting = {path}, [path]
    while waiting:
        new = _read(waiting.pop(), root)[1] - reached
        reached |= new
        waiting += new
    return hashlib.sha256(b"".join(_read(one, root)[0] for one in sorted(reached))).hexdigest()[:8]


@functools.cache
def _read(path: Path, root: Path) -> tuple[bytes, set[Path]]:
    """Return a file's digest, and the package's files that it imports."""
    source, modules = path.read_bytes(), set[bytes]()
    for parent, names, plain in _IMPORT.findall(source):
        # In `from a import b`, b may be a module too. The top package only re-exports names.
        modules |= {parent, plain, *(parent + b"." + name for name in re.findall(rb"\w+", names))}
    stems = [str(root.joinpath(*name.decode().split("."))) for name in modules if b"." in name]
    files = (Path(stem + ending) for stem in stems for ending in (".py", "/__init__.py"))
    return hashlib.sha256(source).digest(), set(filter(Path.is_file, files))
