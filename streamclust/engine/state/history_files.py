"""The blocks of a history, each in a file that is written once. Checkpoints only name them."""

import functools
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

from streamclust.engine.log import disk
from streamclust.errors import StateError

_SUFFIX = ".block"


class HistoryFiles(Mapping[str, bytes]):
    """A state's folder of blocks, by their names."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.sound: set[str] = set()  # those that have been read or written

    def __getitem__(self, name: str) -> bytes:
        path = self._folder / (Path(name).name + _SUFFIX)
        try:
            data = zlib.decompress(path.read_bytes())
        except (FileNotFoundError, zlib.error):
            raise StateError(f"Its block of history {path} is missing or damaged.") from None
        self.sound.add(name)
        return data

    def __iter__(self) -> Iterator[str]:
        return (path.stem for path in self._folder.glob("*" + _SUFFIX))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def add(self, blocks: Mapping[str, bytes]) -> None:
        """Write those that are not known to be sound on disk."""
        if new := set(blocks) - self.sound:
            with disk.writing(self._folder):
                disk.make_folder(self._folder)
                for name in new:
                    data, unfinished = zlib.compress(blocks[name], 1), self._folder / "unfinished"
                    disk.write_file(unfinished, functools.partial(_write, data))
                    unfinished.replace(self._folder / (name + _SUFFIX))
                disk.sync_folder(self._folder)
            self.sound |= new

    def keep_only(self, names: set[str]) -> None:
        self.sound &= names
        with disk.writing(self._folder):
            for name in set(self) - names:
                (self._folder / (name + _SUFFIX)).unlink(missing_ok=True)


def _write(data: bytes, file: IO[bytes]) -> None:
    file.write(data)
