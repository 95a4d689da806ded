"""A file that is replaced whole."""

import asyncio
import os
import time
import zlib
from pathlib import Path
from typing import Any

from streamclust.connector import Inlet, SettingsError, fingerprints
from streamclust_connectors.files.whole import is_many, is_pipe
from streamclust_connectors.polling.polled import PolledSource, Snapshot, check_size

COARSEST_CLOCK_SECONDS = 2.0  # Within this, a file can change twice and keep its time of change.


class PolledFile(PolledSource):
    """Reads a file again once it has been written again."""

    feed_flags = frozenset({"poll"})

    def __init__(self, path: Path) -> None:
        if is_many(path):
            raise SettingsError(
                f"--poll reads one file that is replaced whole, but {path} is a folder or a "
                "pattern. Name the file, or use --follow for files that are added."
            )
        if is_pipe(path):
            raise SettingsError(f"{path} is a pipe, which is read as it comes. Leave out --poll.")
        # The name itself is not resolved: it may be a link that is pointed at each new snapshot.
        super().__init__(str(path), str(path.parent.resolve() / path.name))
        self._path, self._settled_stamp = path, list[int]()

    async def _fetch(self, inlet: Inlet, version: Any) -> Snapshot | None:
        return await asyncio.to_thread(self._read, version)

    def _read(self, version: Any) -> Snapshot | None:
        with self._path.open("rb") as file:
            now, status = time.time(), os.fstat(file.fileno())
            stamp = fingerprints.stamp_of(status)
            if version and stamp == version["stamp"] == self._settled_stamp:
                return None
            check_size(status.st_size)
            body = file.read(status.st_size)
            if fingerprints.stamp_of(os.fstat(file.fileno())) != stamp:
                raise OSError("it is being written")
        if (found := {"stamp": stamp, "checksum": zlib.crc32(body)}) != version:
            return Snapshot(body, found, is_sized=False)
        if now - status.st_mtime > COARSEST_CLOCK_SECONDS:
            self._settled_stamp = stamp
        return None
