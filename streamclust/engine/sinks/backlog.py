"""The recent records of one topic, on disk as JSON Lines, from which readers catch up.

After a crash the log may be ahead of the checkpoint. The records that come again are compared with
those that it holds, so that no number ever stands for two different records.
"""

import asyncio
import bisect
import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from streamclust.engine.log import disk
from streamclust.engine.log.frames import encode_frame, read_frames
from streamclust.engine.log.segments import Log, read_log, remove_log, segment_path, segment_starts
from streamclust.engine.sinks.parcel import Lines, Parcel
from streamclust.errors import StateError

SEGMENT_BYTES = 1 << 20
KEPT_SEGMENTS = 16  # for readers that come back
MAX_OWED_SEGMENTS = 64  # how far a remote sink may lag before the run waits for it
PARCEL_BYTES = 1 << 18


class Backlog:
    """The on-disk log of one topic's recent records, read by remote sinks and `GET /events`."""

    def __init__(self, folder: Path, start: int) -> None:
        try:
            self.log = Log(folder, start, SEGMENT_BYTES)
        except StateError as error:
            raise StateError(
                f"{error} To go on without the recent records, remove {folder}."
            ) from error
        if self.log.has_gap:
            remove_log(folder)
            self.log = Log(folder, start, SEGMENT_BYTES)
        self._ahead = self._lines_from(start)
        self._grown = asyncio.Event()

    @property
    def first(self) -> int:
        return self.log.starts[0] if self.log.starts else self.log.end

    def add(self, parcel: Parcel) -> None:
        data, known = parcel.json_lines(), min(self.log.end - parcel.first, parcel.count)
        if known:
            *lines, data = data.split(b"\n", known)
            self._compare(parcel.first, lines)
        if data:
            self.log.close_if_removed()
            self.log.append(data, parcel.count - known)
            self._grown.set()
            self._grown = asyncio.Event()

    def segments_from(self, number: int) -> int:
        return len(self.log.starts) - bisect.bisect_right(self.log.starts, number)

    def trim(self, needed: int) -> None:
        """Drop old segments, but nothing from record `needed` on."""
        if len(self.log.starts) > KEPT_SEGMENTS:
            self.log.trim(min(needed, self.log.starts[-KEPT_SEGMENTS]))

    async def reaches(self, number: int) -> None:
        while self.log.end <= number:
            await self._grown.wait()

    def parcels(self, start: int, stop: int) -> Iterator[Lines]:
        return _read_parcels(self.log.folder, max(start, self.first), stop)

    def _lines_from(self, start: int) -> Iterator[bytes]:
        for frame in read_log(self.log.folder, start := max(start, self.first)):
            yield from frame.payload.split(b"\n")[max(0, start - frame.first) : -1]

    def _compare(self, first: int, lines: list[bytes]) -> None:
        for number, line in enumerate(lines, first):
            if number >= self.first and not _is_same(line, next(self._ahead)):
                raise StateError(
                    f"Number {number} in {self.log.folder} went out before a crash, and would now "
                    "be different. First finish the interrupted command, on the same input."
                )


def cut_backlog(folder: Path, end: int) -> None:
    """Drop the records from number `end` on."""
    starts = segment_starts(folder)
    earlier = [start for start in starts if start < end]
    last = list(_read_parcels(folder, earlier[-1], end)) if earlier else []
    for start in starts[max(0, len(earlier) - 1) :]:
        segment_path(folder, start).unlink()
    if last:
        frames = (encode_frame(one.first, one.count, one.json_lines()) for one in last)
        disk.write_file(segment_path(folder, earlier[-1]), lambda file: file.writelines(frames))


def _read_parcels(folder: Path, start: int, stop: int) -> Iterator[Lines]:
    for frame in read_log(folder, start) if start < stop else ():
        if frame.first >= stop:
            return
        first = max(start, frame.first)
        if lines := frame.payload.splitlines(True)[first - frame.first : stop - frame.first]:
            yield Lines(first, len(lines), b"".join(lines))


def _is_same(line: bytes, held: bytes) -> bool:
    """Compare two records but for their source's name, which changes when its folder is moved."""
    unnamed = {"source": None}
    return line == held or bool(json.loads(line) | unnamed == json.loads(held) | unnamed)


class BacklogReader:
    """Follows a backlog from record `number` on."""

    def __init__(self, backlog: Backlog, number: int) -> None:
        self.number, self._backlog = number, backlog
        self._segment, self._offset = -1, 0

    async def next(self) -> Lines:
        """Wait for records, and return some.

        If the next ones were dropped, removed or damaged, move past them and raise `LookupError`.
        """
        await self._backlog.reaches(self.number)
        log = self._backlog.log
        if self.number < self._backlog.first:
            self._skip_to(self._backlog.first)
        at = bisect.bisect_right(log.starts, self.number)
        if (segment := log.starts[at - 1]) != self._segment:
            self._segment, self._offset = segment, 0
        first, data = self.number, bytearray()
        with contextlib.suppress(FileNotFoundError):
            for frame in read_frames(segment_path(log.folder, segment), self._offset):
                self._offset = frame.end
                if frame.first + frame.items > self.number:
                    data += frame.payload.split(b"\n", self.number - frame.first)[-1]
                    self.number = frame.first + frame.items
                if len(data) >= PARCEL_BYTES:
                    break
        if not data:
            self._skip_to(log.starts[at] if at < len(log.starts) else log.end)
        return Lines(first, self.number - first, bytes(data))

    def _skip_to(self, number: int) -> NoReturn:
        missing, self.number = self.number, number
        raise LookupError(missing)
