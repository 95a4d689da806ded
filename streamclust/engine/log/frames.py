"""A file of checksummed frames, the form of journals and recordings.

A frame holds `count` numbered items, from `first` on. A writer only appends, so a crash can spoil
nothing but the tail. A bad frame with a whole one anywhere after it is therefore damage.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from streamclust.errors import StateError

MAGIC = b"\x89SCF"
MAX_FRAME_BYTES = 256 << 20

_HEAD = struct.Struct("<4sIIQI")  # magic, CRC-32 of all after it, payload's length, first, count
_CHECKED_FROM = 8
_SCAN_BYTES = 1 << 20


class Frame(NamedTuple):
    """One frame as read from a file: a payload of `items` items, numbered from `first`."""

    first: int
    items: int
    payload: bytes
    end: int  # the offset of the next frame


def encode_frame(first: int, count: int, payload: bytes) -> bytes:
    checked = _HEAD.pack(MAGIC, 0, len(payload), first, count)[_CHECKED_FROM:]
    checksum = zlib.crc32(payload, zlib.crc32(checked))
    return _HEAD.pack(MAGIC, checksum, len(payload), first, count) + payload


def read_frames(path: Path, offset: int = 0) -> Iterator[Frame]:
    """Yield the whole frames from `offset` on. Stop at a torn tail, and raise at damage."""
    with path.open("rb", buffering=0) as file:
        while True:
            frame = _frame_at(file, offset)
            if frame is None and _any_frame_after(file, offset):
                # A writer may have finished this frame since the first look.
                frame = _frame_at(file, offset)
                if frame is None:
                    raise StateError(f"{path} is damaged at byte {offset:,}.")
            if frame is None:
                return
            yield frame
            offset = frame.end


def _frame_at(file: BinaryIO, offset: int) -> Frame | None:
    file.seek(offset)
    head = file.read(_HEAD.size)
    if len(head) < _HEAD.size:
        return None
    magic, checksum, length, first, count = _HEAD.unpack(head)
    if magic != MAGIC or length > MAX_FRAME_BYTES:
        return None
    payload = file.read(length)
    if len(payload) < length or zlib.crc32(payload, zlib.crc32(head[_CHECKED_FROM:])) != checksum:
        return None
    return Frame(first, count, payload, offset + _HEAD.size + length)


def _any_frame_after(file: BinaryIO, offset: int) -> bool:
    while True:
        file.seek(offset + 1)
        window = file.read(_SCAN_BYTES)
        if len(window) < _HEAD.size:
            return False
        at = window.find(MAGIC)
        if at < 0:
            offset += len(window) - len(MAGIC)
        elif _frame_at(file, offset := offset + 1 + at):
            return True
