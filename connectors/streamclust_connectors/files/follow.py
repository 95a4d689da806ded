"""Follows a growing file through rotation and truncation, or a folder as new files come."""

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from streamclust.connector import Batch, ChangedFileError, FileReader, Inlet, Source, reading
from streamclust_connectors.files.pipes import PipeSource
from streamclust_connectors.files.whole import is_many, is_pipe, list_files, natural_order, path_of
from streamclust_connectors.pump import Pump

POLL_SECONDS = 0.01
IDLE_POLL_SECONDS = 0.025
LISTING_SECONDS = 0.25
GRACE_SECONDS = 0.5  # how long a writer may keep appending to a file that has been moved
REMEMBERED_BYTES = 256  # before the read position, compared to detect a rewritten file

log = logging.getLogger("streamclust")


def open_followed(address: str) -> Source:
    return PipeSource(str(path)) if is_pipe(path := path_of(address)) else FollowedSource(path)


class FollowedSource(Source):
    """Tails a file, or the files of a folder or pattern in order, like `tail -F`.

    Its position is that of a `FileSource`, plus the file's name and inode.
    """

    def __init__(self, path: Path) -> None:
        self.name, self._path, self._identity = str(path), path, str(path.resolve())
        self._is_many, self._pump = is_many(path), Pump()

    @property
    def identity(self) -> str:
        return self._identity

    async def read(self, inlet: Inlet) -> None:
        position = inlet.position or {}
        path = Path(position["file"]) if "file" in position else await self._first()
        while True:
            with reading(path), await self._opened(path, position.get("inode")) as file:
                reader = inlet.decoder.growing_file(str(path), file, position)
                try:
                    await asyncio.to_thread(reader.begin, growing=True)
                    path = await self._tail(inlet, reader, file, path)
                except ChangedFileError:
                    log.warning(
                        f"{path} is not the file that was last read, so it is read from its start. "
                        "Whatever the old one gained in between is missed."
                    )
            position = reader.feed.sequel

    async def drain(self) -> None:
        await self._pump.quiet()

    async def _first(self) -> Path:
        while self._is_many and not (paths := list_files(self._path.absolute())):
            await asyncio.sleep(LISTING_SECONDS)
        return paths[0] if self._is_many else self._path.absolute()

    async def _opened(self, path: Path, inode: int | None) -> BinaryIO:
        """Open the file that had this name, even if it was rotated while no run was watching."""
        for sibling in path.parent.iterdir() if inode and _inode(path) != inode else ():
            if _inode(sibling) == inode and sibling.is_file():
                return sibling.open("rb", buffering=0)
        if not path.exists():
            log.warning(f"Waiting for {path} to appear.")
        while True:
            with contextlib.suppress(FileNotFoundError):
                chosen = path if path.exists() else self._next_file(path) or path
                return chosen.open("rb", buffering=0)
            await asyncio.sleep(LISTING_SECONDS)

    async def _tail(self, inlet: Inlet, reader: FileReader, file: BinaryIO, path: Path) -> Path:
        """Read a file until it is rotated, truncated or succeeded. Return the path to read next."""
        inode = os.fstat(file.fileno()).st_ino
        mark = {"file": str(path), "inode": inode}
        grew = listed_at = time.monotonic()
        following, last = path, _read_last_bytes(file)
        while _read_last_bytes(file) == last:
            if reader.stamp()[0] > file.tell():
                await self._pump.put(inlet, _tag_positions(reader.batches(), mark))
                grew, last = time.monotonic(), _read_last_bytes(file)
            elif (now := time.monotonic()) > max(grew + GRACE_SECONDS, listed_at + LISTING_SECONDS):
                listed_at = now
                if successor := self._successor(path, inode):
                    following = successor
                    break
            await asyncio.sleep(POLL_SECONDS if time.monotonic() < grew + 1 else IDLE_POLL_SECONDS)
        else:
            log.info(f"{path} was truncated, so it is read from its start.")
        await self._pump.put(inlet, _tag_positions(reader.end(whole=following != path), mark))
        await inlet.put(Batch.empty(reader.feed.sequel | {"file": str(following)}))
        return following

    def _successor(self, path: Path, inode: int) -> Path | None:
        with contextlib.suppress(OSError):
            if (status := path.stat()).st_ino != inode and status.st_size:
                return path
        return self._next_file(path)

    def _next_file(self, path: Path) -> Path | None:
        paths = list_files(self._path.absolute()) if self._is_many else []
        return next((later for later in paths if natural_order(later) > natural_order(path)), None)


def _tag_positions(batches: Iterable[Batch], mark: dict[str, Any]) -> Iterator[Batch]:
    for batch in batches:
        batch.position, batch.progress = batch.position | mark, None
        yield batch


def _read_last_bytes(file: BinaryIO) -> bytes:
    start = max(0, file.tell() - REMEMBERED_BYTES)
    return os.pread(file.fileno(), file.tell() - start, start)


def _inode(path: Path) -> int | None:
    with contextlib.suppress(OSError):
        return path.stat().st_ino
    return None
