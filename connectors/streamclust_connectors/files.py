"""A file as a source."""

import contextlib
import stat
from pathlib import Path

from streamclust.engine.source import Inlet, Source
from streamclust.errors import InputError
from streamclust_connectors.pipes import PipeSource
from streamclust_connectors.pumping import put_all


def open_file(address: str) -> Source:
    path = path_of(address)
    with contextlib.suppress(OSError):
        if stat.S_ISFIFO(mode := path.stat().st_mode) or stat.S_ISCHR(mode):
            return PipeSource(str(path))
    return FileSource(path)


def path_of(address: str) -> Path:
    return Path(address.removeprefix("file://")).expanduser()


class FileSource(Source):
    """A file that is whole. A later run reads only what has been appended to it since."""

    replayable = True

    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path

    @property
    def identity(self) -> str:
        return str(self._path.resolve())

    async def open(self) -> None:
        try:
            self._path.open("rb").close()
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror}.") from error

    async def read(self, inlet: Inlet) -> None:
        await put_all(inlet, inlet.decoder.file(self._path, inlet.position))
