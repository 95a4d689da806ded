"""A file as a sink, which holds each record exactly once.

After a crash the file may be ahead of the checkpoint, even by half a line. The same bytes then come
again, and are compared instead of written. Nothing is cut off, so `tail -f` sees no jump.
"""

import asyncio
import os
import stat
import zlib

from streamclust.connector import (
    Outlet,
    Parcel,
    SettingsError,
    Sink,
    StateError,
    open_to_append,
    write_all,
    writing,
)
from streamclust_connectors.files.whole import path_of

MARKED_BYTES = 4096

_MSGPACK = (".msgpack", ".mpk")
_UNSUPPORTED = (".gz", ".zst", ".bz2", ".zip", ".parquet", ".xlsx", ".arrow", ".npy", ".tsv")


class FileSink(Sink):
    """Writes CSV or msgpack if the file's suffix says so, and otherwise JSON Lines.

    A new state truncates the file. A resumed state appends to it.
    """

    def __init__(self, address: str) -> None:
        self._path = path_of(address)
        self.name, self._suffix = str(self._path), self._path.suffix.lower()
        if self._suffix in _UNSUPPORTED:
            raise SettingsError(
                f"{self.name}: {self._suffix} is not written. Use .jsonl, .csv or .msgpack."
            )

    @property
    def identity(self) -> str:
        return str(self._path.resolve())

    async def open(self, outlet: Outlet) -> None:
        with writing(self.name):
            self._is_file = not self._path.exists() or stat.S_ISREG(self._path.stat().st_mode)
            if not self._is_file:
                self._descriptor = await asyncio.to_thread(os.open, self._path, os.O_WRONLY)
                self._size = self._offset = 0
                return
            self._start(afresh=outlet.position is None and outlet.start == 0)
            offset, mark = outlet.position or (self._size, None)
            if offset <= self._size and self._checksum(offset) == mark:
                self._offset = offset

    def wants_sync(self) -> bool:
        """Whether log rotation has moved or emptied the file."""
        if not self._is_file:
            return False
        try:
            status = self._path.stat()
        except OSError:
            return True
        return status.st_ino != self._inode or status.st_size < self._size

    async def write(self, parcel: Parcel) -> None:
        data = self._serialize(parcel)
        with writing(self.name):
            if ahead := min(self._size - self._offset, len(data)):
                self._compare(data[:ahead])
            if self._is_file:
                write_all(self._descriptor, data[ahead:])
            else:
                await asyncio.to_thread(write_all, self._descriptor, data)
        self._offset += len(data)
        self._size = max(self._size, self._offset)

    async def sync(self) -> tuple[int, int] | None:
        if not self._is_file:
            return None
        with writing(self.name):
            await asyncio.to_thread(os.fsync, self._descriptor)
            if self.wants_sync():
                old = self._descriptor
                self._start(afresh=False)
                os.close(old)
            return self._offset, self._checksum(self._offset)

    async def close(self) -> None:
        os.close(self._descriptor)

    def _start(self, afresh: bool) -> None:
        self._descriptor = open_to_append(self._path)
        if afresh:
            os.ftruncate(self._descriptor, 0)
        status = os.fstat(self._descriptor)
        self._inode, self._size, self._offset = status.st_ino, status.st_size, status.st_size

    def _checksum(self, offset: int) -> int:
        """A checksum of the bytes before `offset`, to recognise the file on a restart."""
        start = max(0, offset - MARKED_BYTES)
        return zlib.crc32(os.pread(self._descriptor, offset - start, start))

    def _serialize(self, parcel: Parcel) -> bytes:
        if self._suffix == ".csv":
            header = "" if self._offset else ",".join(parcel.fields) + "\n"
            return header.encode() + parcel.csv_lines()
        return parcel.msgpack() if self._suffix in _MSGPACK else parcel.json_lines()

    def _compare(self, expected: bytes) -> None:
        if os.pread(self._descriptor, len(expected), self._offset) != expected:
            raise StateError(
                f"{self.name} holds other records than this run would write, after byte "
                f"{self._offset:,}. Run the interrupted command again, or move the file away."
            )
