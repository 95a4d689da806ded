"""An append-only log in a folder, cut into segments so that its start can be dropped.

A segment is a file of frames, named after its first item. It is synced before the next one begins,
so only the last can have a torn tail, and a gap in the numbers is damage.
"""

import bisect
import contextlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from streamclust.engine.log import disk
from streamclust.engine.log.frames import Frame, encode_frame, read_frames
from streamclust.errors import StateError

log = logging.getLogger("streamclust")


def segment_starts(folder: Path) -> list[int]:
    return sorted(int(path.stem) for path in folder.glob("[0-9]" * 20 + ".log"))


def segment_path(folder: Path, start: int) -> Path:
    return folder / f"{start:020}.log"


def remove_log(folder: Path) -> None:
    """Remove the segments, and the folder if it holds nothing else."""
    for start in segment_starts(folder):
        segment_path(folder, start).unlink()
    with contextlib.suppress(OSError):
        folder.rmdir()


def read_log(folder: Path, start: int) -> Iterator[Frame]:
    """Yield every frame from the start of the segment that holds item `start`."""
    starts = segment_starts(folder)
    expected = start
    for first in starts[max(0, bisect.bisect_right(starts, start) - 1) :]:
        if first > expected:
            raise StateError(f"{folder} is damaged: entries {expected} to {first - 1} are missing.")
        for frame in read_frames(segment_path(folder, first)):
            expected = max(expected, frame.first + frame.items)
            yield frame


class Log:
    """The writer of a segmented log. `end` numbers the next item, and is at least `start`."""

    def __init__(self, folder: Path, start: int, segment_bytes: int) -> None:
        self.folder, self.end, self.starts = folder, start, segment_starts(folder)
        self.has_gap = False  # between what it holds and `start`
        self.written_bytes, self._segment_bytes = 0, segment_bytes
        self._descriptor: int | None = None
        self._size = 0
        if self.starts:
            self._reopen(self.starts[-1])

    def _reopen(self, first: int) -> None:
        path, end = segment_path(self.folder, first), first
        for frame in read_frames(path):
            end, self._size = frame.first + frame.items, frame.end
        with disk.writing(path):
            self._descriptor = disk.open_to_append(path)
            if (torn := path.stat().st_size - self._size) > 0:
                log.info(f"{path}: dropped the last {torn:,} bytes, which a crash left unfinished.")
                os.ftruncate(self._descriptor, self._size)
            # A killed process may have left frames that it never synced.
            os.fsync(self._descriptor)
        if end < self.end:
            self.has_gap = True
            self.close()
        elif end > first and self._size >= self._segment_bytes:
            self.close()  # Or many short runs would grow one segment without a bound.
        self.end = max(end, self.end)

    @property
    def at_boundary(self) -> bool:
        """Whether the next frame will be the first of its segment."""
        return self._descriptor is None or self._size == 0

    def append(self, payload: bytes, count: int) -> None:
        frame = encode_frame(self.end, count, payload)
        with disk.writing(self.folder):
            descriptor = self._open_segment() if self._descriptor is None else self._descriptor
            disk.write_all(descriptor, frame)
        self.end += count
        self._size += len(frame)
        self.written_bytes += len(frame)
        if count and self._size >= self._segment_bytes:
            self.sync()
            self.close()

    def begin_segment(self) -> None:
        """End the last segment, so that `trim` can drop it. An empty one marks where it ended."""
        if self.starts and self.starts[-1] < self.end:
            self.sync()
            self.close()
            with disk.writing(self.folder):
                self._open_segment()

    def _open_segment(self) -> int:
        disk.make_folder(self.folder)
        self._descriptor = disk.open_to_append(segment_path(self.folder, self.end))
        self.starts.append(self.end)
        self._size = 0
        return self._descriptor

    def sync(self) -> None:
        if self._descriptor is not None:
            with disk.writing(self.folder):
                os.fsync(self._descriptor)

    def close_if_removed(self) -> None:
        """Begin a new segment if the last was deleted, as nobody could read what is added to it."""
        if self._descriptor is not None and not os.fstat(self._descriptor).st_nlink:
            self.close()

    def trim(self, before: int) -> None:
        """Drop the segments that hold nothing from item `before` on."""
        with disk.writing(self.folder):
            while len(self.starts) > 1 and self.starts[1] <= before:
                segment_path(self.folder, self.starts.pop(0)).unlink(missing_ok=True)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
