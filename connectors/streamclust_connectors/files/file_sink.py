"""A file as a sink, which holds each record exactly once.

After a crash the file may be ahead of the checkpoint, even by half a line. The same bytes then come
again, and are compared instead of written. No record is cut off, so `tail -f` sees no jump.

A position is an offset and a checksum of the bytes before it. It, and not the path, tells whether a
file is the state's own.
"""

import asyncio
import contextlib
import logging
import os
import stat
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamclust.connector import (
    Outlet,
    Parcel,
    Sink,
    StateError,
    check_suffix,
    open_to_append,
    write_all,
    writing,
)
from streamclust_connectors.files.output_formats import OutputFormat, is_output
from streamclust_connectors.files.whole import path_of

MARKED_BYTES = 4096
HEAD_BYTES = 1 << 16
COPIED_BYTES = 1 << 20

log = logging.getLogger("streamclust")


class FileSink(Sink):
    """Writes CSV or msgpack if the file's suffix says so, and otherwise JSON Lines.

    A state appends to its own file, and a run without a state replaces earlier output of the same
    topic. Any other file is first renamed to a numbered backup.
    """

    def __init__(self, address: str) -> None:
        self._path = path_of(address)
        self.name, self._suffix = str(self._path), self._path.suffix.lower()
        check_suffix(self._path, ".jsonl", ".csv", ".msgpack", ".mpk")
        self._format = OutputFormat(self._suffix)
        self._left_out: set[str] = set()

    @property
    def identity(self) -> str:
        return str(self._path.resolve())

    def known_as(self, positions: Mapping[str, Any]) -> str | None:
        """Find the latest position that fits the file, which may have been moved or copied."""
        stored: list[tuple[str, Any]] = list(positions.items())
        files = [(name, at) for name, at in stored[::-1] if _is_mark(at)]
        with contextlib.suppress(OSError):
            if self._path.is_file():
                with self._path.open("rb") as file:
                    for name, (offset, mark) in files:
                        if offset and _checksum(file.fileno(), offset) == mark:
                            return name
        own_name = Path(self.identity).name
        for name, (offset, _) in files:  # Any file fits an offset of 0, so its name must tell.
            if not offset and Path(name).name == own_name:
                return name
        return super().known_as(positions)

    async def open(self, outlet: Outlet) -> None:
        self._topic = outlet.topic
        with writing(self.name):
            self._is_file = not self._path.exists() or stat.S_ISREG(self._path.stat().st_mode)
            if not self._is_file:
                self._descriptor = await asyncio.to_thread(os.open, self._path, os.O_WRONLY)
                self._size = self._offset = 0
                return
            self._start()
            if not outlet.has_state and is_output(self._topic, self._first_fields() or []):
                os.ftruncate(self._descriptor, 0)
                self._size = 0
            if _is_mark(outlet.position) and await self._mend(outlet):
                return
            self._continue_at(outlet.position)

    async def _mend(self, outlet: Outlet) -> bool:
        """Bring a file that is too short, or is ahead of a restored state, to the position."""
        (offset, mark), fields = outlet.position, self._first_fields()
        fits = _checksum(self._descriptor, offset) == mark
        if outlet.is_restored and fits and self._size > offset:
            with os.fdopen(self._descriptor, "rb") as ahead:
                self._start(backup=True)
                for start in range(0, offset, COPIED_BYTES):
                    size = min(COPIED_BYTES, offset - start)
                    write_all(self._descriptor, os.pread(ahead.fileno(), size, start))
            self._size = offset
        is_own = fields is None or is_output(self._topic, fields)
        # An empty file has been rotated, unless the state has come from elsewhere.
        if not (self._size < offset and is_own and (self._size or outlet.is_restored)):
            return False
        first = self._format.first_seq(os.pread(self._descriptor, HEAD_BYTES, 0)) or 0
        was_cut, self._offset, kept_from = self._size > 0, 0, outlet.start
        self._format.columns = fields if self._size else None
        for parcel in outlet.kept(first) if self._topic == "events" else ():
            kept_from = min(kept_from, parcel.first)
            try:
                await self.write(parcel)
            except StateError:
                if parcel.first != kept_from:
                    raise
                self._begin_again()
                await self.write(parcel)
        if kept_from == outlet.start:
            self._begin_again()
        lacks = f"{self._topic} before number {kept_from:,} are no longer kept"
        outcome = f"it begins again, as {lacks}" if kept_from > first else "it has been refilled"
        if was_cut or kept_from > first:
            log.warning(f"{self.name} was shorter than the state had left it: {outcome}.")
        return True

    def _begin_again(self) -> None:
        if self._size:
            old = self._descriptor
            self._start(backup=True)
            os.close(old)
        self._offset = self._size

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
        with writing(self.name):
            if self._format.is_csv:
                await self._write_header(parcel)
            if not await self._put(self._format.serialize(parcel)):
                await self._put_each(parcel)

    async def sync(self) -> tuple[int, int | None] | None:
        if not self._is_file:
            return None
        with writing(self.name):
            await asyncio.to_thread(os.fsync, self._descriptor)
            if self.wants_sync():
                old, inode, position = self._descriptor, self._inode, self._position()
                self._start()
                os.close(old)
                if self._inode != inode:
                    self._continue_at(position)
            return self._position()

    async def close(self) -> None:
        os.close(self._descriptor)

    def _start(self, backup: bool = False) -> None:
        self._descriptor = open_to_append(self._path, backup)
        status = os.fstat(self._descriptor)
        self._inode, self._size, self._offset = status.st_ino, status.st_size, status.st_size

    def _continue_at(self, position: Any) -> None:
        """Go to `position` if the file fits it, and otherwise begin an empty file."""
        offset, mark = position or (0, None)
        fields = self._first_fields()
        may_be_own = offset or fields is None or is_output(self._topic, fields)
        if may_be_own and mark is not None and _checksum(self._descriptor, offset) == mark:
            self._offset = offset
            if fields and is_output(self._topic, fields):
                self._format.columns = fields
            return
        self._begin_again()

    def _position(self) -> tuple[int, int | None]:
        return self._offset, _checksum(self._descriptor, self._offset)

    def _first_fields(self) -> list[str] | None:
        return self._format.first_fields(os.pread(self._descriptor, HEAD_BYTES, 0))

    async def _write_header(self, parcel: Parcel) -> None:
        """Begin an empty CSV file with its header. One that is under way keeps its columns."""
        if not (self._size and self._format.columns):
            self._format.columns = parcel.fields
        columns = self._format.columns
        if not self._offset and not await self._put(",".join(columns).encode() + b"\n"):
            raise self._mismatch()
        if left_out := set(parcel.fields) - set(columns) - self._left_out:
            self._left_out |= left_out
            log.warning(
                f"{self.name} has no column for {', '.join(sorted(left_out))}, which is left out. "
                "To get it, move the file away, and a new one is begun."
            )

    async def _put(self, data: bytes) -> bool:
        """Write what the file lacks of `data`. Return False if it holds other bytes there."""
        ahead = min(self._size - self._offset, len(data))
        if ahead and os.pread(self._descriptor, ahead, self._offset) != data[:ahead]:
            return False
        if self._is_file:
            write_all(self._descriptor, data[ahead:])
        else:
            await asyncio.to_thread(write_all, self._descriptor, data)
        self._offset += len(data)
        self._size = max(self._size, self._offset)
        return True

    async def _put_each(self, parcel: Parcel) -> None:
        """Pass over the records that the file holds in another form, and write the others."""
        for record in parcel.records():
            if await self._put(data := self._format.serialize_one(record)):
                continue
            held = os.pread(self._descriptor, len(data) + MARKED_BYTES, self._offset)
            length = self._format.held_length(record, held)
            if length:
                self._offset += length
            elif length is None or self._offset + len(held) < self._size:
                raise self._mismatch()
            else:  # Half a record in another form cannot be completed.
                os.ftruncate(self._descriptor, self._offset)
                self._size = self._offset
                await self._put(data)

    def _mismatch(self) -> StateError:
        return StateError(
            f"{self.name} holds other records than this run would write, after byte "
            f"{self._offset:,}. Run the interrupted command again, or move the file away."
        )


def _is_mark(position: Any) -> bool:
    """Whether a stored position is a file sink's."""
    is_pair = isinstance(position, list | tuple) and len(position) == 2
    return is_pair and all(isinstance(number, int) and number >= 0 for number in position)


def _checksum(descriptor: int, offset: int) -> int | None:
    """A checksum of the bytes before `offset`, or None if the file is shorter."""
    start = max(0, offset - MARKED_BYTES)
    data = os.pread(descriptor, offset - start, start)
    return zlib.crc32(data) if start + len(data) == offset else None
