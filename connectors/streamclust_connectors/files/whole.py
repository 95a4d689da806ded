"""Files, folders and glob patterns as sources that are read to their end."""

import contextlib
import glob
import re
import stat
from pathlib import Path

from streamclust.connector import Inlet, InputError, Source, reading
from streamclust_connectors.files.pipes import PipeSource
from streamclust_connectors.pump import put_all


def open_files(address: str) -> list[Source]:
    path = path_of(address)
    if is_pipe(path):
        return [PipeSource(str(path))]
    if not is_many(path):
        return [FileSource(path)]
    if not (paths := list_files(path)):
        raise InputError(f"There is no file in {path}.")
    return list(map(FileSource, paths))


def path_of(address: str) -> Path:
    return Path(re.sub("^(file|follow)://", "", address)).expanduser()


def is_pipe(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return stat.S_ISFIFO(mode := path.stat().st_mode) or stat.S_ISCHR(mode)
    return False


def is_many(path: Path) -> bool:
    return path.is_dir() or (not path.exists() and bool(re.search(r"[*?[]", str(path))))


def list_files(path: Path) -> list[Path]:
    """Return the files of a folder or a pattern, in order. Hidden ones are left out."""
    pattern = f"{glob.escape(str(path))}/*" if path.is_dir() else str(path)
    found = map(Path, glob.glob(pattern, recursive=True))  # noqa: PTH207
    return sorted(filter(Path.is_file, found), key=natural_order)


def natural_order(path: Path) -> list[tuple[str, int]]:
    """Order names as people do, with part2 before part10."""
    pieces = re.findall(r"([^0-9]*)([0-9]*)", str(path))
    return [*((text, int(digits or -1)) for text, digits in pieces), (str(path), 0)]


class FileSource(Source):
    """Reads a file to its end. A later run reads only what has been appended to it since."""

    replayable = True

    def __init__(self, path: Path) -> None:
        self.name, self._path, self._identity = str(path), path, str(path.resolve())

    @property
    def identity(self) -> str:
        return self._identity

    async def open(self) -> None:
        with reading(self.name):
            self._path.open("rb").close()

    async def read(self, inlet: Inlet) -> None:
        await put_all(inlet, inlet.decoder.file(self._path, inlet.position))
