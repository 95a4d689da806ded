"""Knowing a file again by its content, under any name and even after it was compressed.

A file's position holds a *fingerprint* of the bytes that were read: `checked`, their number and
CRC-32, and `prefixes`, the CRC-32 at each power of two. A file that begins with those bytes is that
file, perhaps grown. Names and inodes only decide among files that both do.
"""

import bz2
import contextlib
import functools
import gzip
import lzma
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa

from streamclust.decoding.formats.binary_files import BorrowedFile

FIRST_PREFIX_BYTES = 16
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)  # what reading a compressed file may raise

_POLYNOMIAL = 0xEDB88320  # of CRC-32
_PIECE_BYTES = 1 << 20
_DECOMPRESSORS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"[(]\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(
        pa.PythonFile(BorrowedFile(file), "r"), "zstd"
    ),
}

Position = dict[str, Any]


class Fingerprint:
    """The checksums of a stream's first `size` bytes."""

    def __init__(self, position: Position | None = None) -> None:
        self.size, self.checksum = (position or {}).get("checked", (0, 0))
        self.prefixes: list[int] = list((position or {}).get("prefixes", ()))

    @property
    def state(self) -> Position:
        return {"checked": [self.size, self.checksum], "prefixes": list(self.prefixes)}

    def add(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while rest:
            room = (FIRST_PREFIX_BYTES << len(self.prefixes)) - self.size
            piece, rest = rest[:room], rest[room:]
            self.size, self.checksum = self.size + len(piece), zlib.crc32(piece, self.checksum)
            if len(piece) == room:
                self.prefixes.append(self.checksum)

    def add_summed(self, size: int, checksum: int) -> None:
        """Add bytes that are known by their CRC-32. They must not reach across a power of two."""
        self.size, self.checksum = self.size + size, _shifted(self.checksum, size) ^ checksum
        if self.size == FIRST_PREFIX_BYTES << len(self.prefixes):
            self.prefixes.append(self.checksum)

    def read_to(self, stream: Any, size: int) -> bool:
        """Add a stream's next bytes until there are `size`, and return whether it had as many."""
        with contextlib.suppress(*DAMAGE):
            while self.size < size and (data := stream.read(min(_PIECE_BYTES, size - self.size))):
                self.add(data)
        return bool(self.size == size)


def _shifted(checksum: int, size: int) -> int:
    """Return what a CRC-32 adds to that of `size` later bytes: it times x to the number of bits."""
    power = 1 << 23  # x to the 8th. The highest bit stands for 1.
    while size:
        checksum = _multiplied(checksum, power) if size & 1 else checksum
        power, size = _multiplied(power, power), size >> 1
    return checksum


@functools.lru_cache(maxsize=256)
def _multiplied(a: int, b: int) -> int:
    product = 0
    for bit in reversed(range(32)):
        product ^= b * (a >> bit & 1)
        b = b >> 1 ^ _POLYNOMIAL * (b & 1)
    return product


class Match(NamedTuple):
    """What a file is, among those that were read. Each `key` is given to one file at most."""

    key: str | None = None  # of the position from which it goes on
    copy_of: Path | None = None  # the file that does go on from a position that this one fits


def stamp_of(status: os.stat_result) -> list[int]:
    """Return what shows, without reading it, that a file has not changed."""
    return [status.st_size, status.st_mtime_ns, status.st_ino]


def views_of(file: BinaryIO) -> Iterator[Any]:
    """Yield the file from its start, and then its decompressed content if it is compressed."""
    file.seek(0)
    yield file
    start = os.pread(file.fileno(), 10, 0)
    for mark, decompressed in _DECOMPRESSORS.items():
        if re.match(mark, start):
            file.seek(0)
            yield decompressed(file)


def head_of_file(path: Path, size: int) -> bytes:
    """Return the first bytes of a file's content after any NULs, or none if they can't be read."""
    head = b""
    with contextlib.suppress(*DAMAGE), path.open("rb") as file:
        content = [*views_of(file)][-1]
        while len(head) < size and (data := content.read(size - len(head))):
            head = (head + data).lstrip(b"\0")
    return head


def known_files(positions: Mapping[str, Any]) -> dict[str, str]:
    """Return, by each file's key, the name under which its latest position is stored.

    That is the key itself, unless a followed source has the file in hand and names it as `key`.
    """
    holders: dict[str, str] = {}
    for name, position in positions.items():
        is_file = (
            isinstance(position, dict)
            and "checked" in position
            and position.keys() & {"place", "passed"}
        )
        if is_file and ((key := position.get("key", name)) != name or key not in holders):
            holders[key] = name
    return holders


def unread_position(position: Any) -> Position | None:
    """Return a position before the first record, in a file that is known by a later one."""
    if not (isinstance(position, dict) and "checked" in position):
        return None
    return Fingerprint(position).state | {"place": [0, 1, False], "unread": True}


def passed_position(path: Path) -> Position:
    """Return a position after all that a file holds now, without decoding any of it."""
    with path.open("rb") as file:
        (found := Fingerprint()).read_to([*views_of(file)][-1], 1 << 62)
    return found.state | {"passed": True}


def match_files(
    stamps: Mapping[Path, list[int]], known: Mapping[str, Position]
) -> dict[Path, Match]:
    """Say what each file is. A position's file is named by its `file`, or else by its key."""
    names = {key: Path(position.get("file", key)) for key, position in known.items()}
    by_stamp = {tuple(_stored_stamp(position)): key for key, position in known.items()}
    by_name = defaultdict(list)
    for key, name in names.items():
        by_name[name.name].append(key)
    claims: list[tuple[Any, ...]] = []
    for order, (path, stamp) in enumerate(stamps.items() if known else ()):
        if unchanged := by_stamp.get(tuple(stamp)):
            keys = [unchanged]
        else:
            # A file that is the same to its last byte, under its old name, needs no wider search.
            keys = _fitting(path, {key: known[key] for key in by_name[path.name]})
            if not any(known[key]["checked"][0] == stamp[0] for key in keys):
                keys = _fitting(path, known)
        for key in keys:
            likeness = (
                _inode(known[key]) == stamp[2],
                names[key] == path,
                names[key].name == path.name,
            )
            claims.append((known[key]["checked"][0], *likeness, -order, key, path))
    matches, holders = dict.fromkeys(stamps, Match()), dict[str, Path]()
    for size, is_same_inode, _, is_same_name, _, key, path in sorted(claims, reverse=True):
        if matches[path].key:
            continue
        sibling = path.with_name(names[key].name)
        if key not in holders and not (is_same_inode or is_same_name or sibling in matches):
            holders |= {key: sibling} if _fitting(sibling, {key: known[key]}) else {}
        if holders.setdefault(key, path) == path:
            matches[path] = Match(key)
        elif not matches[path].copy_of and (size >= 1024 or size == stamps[path][0]):
            matches[path] = Match(copy_of=holders[key])  # A shared header makes no copy.
    return matches


def is_cut_short(path: Path, position: Position) -> bool:
    """Return whether a file, as far as can be checked, is a part of what `position` has read."""
    found, head = Fingerprint(), head_of_file(path, _PIECE_BYTES)
    with contextlib.suppress(OSError), path.open("rb") as file:
        if found.read_to([*views_of(file)][-1], position["checked"][0]):
            return False
    checked_bytes = FIRST_PREFIX_BYTES << len(found.prefixes) >> 1
    passes_header = bool(found.prefixes) and 0 <= head.find(b"\n") < checked_bytes - 1
    return passes_header and position.get("prefixes", [])[: len(found.prefixes)] == found.prefixes


def _fitting(path: Path, known: Mapping[str, Position]) -> list[str]:
    """Return the keys of the positions whose bytes the file begins with."""
    found: list[str] = []
    with contextlib.suppress(OSError):
        if not (known and path.is_file()):
            return []
        with path.open("rb", buffering=0) as file:
            for view in views_of(file):
                found += _fitting_stream(view, known)
    return found


def _fitting_stream(stream: Any, known: Mapping[str, Position]) -> Iterator[str]:
    """Read once, from the shortest fingerprint to the longest, and only while some may fit."""
    read = Fingerprint()
    for key, position in sorted(known.items(), key=lambda item: item[1]["checked"][0]):
        size, checksum = position["checked"]
        for level, prefix in enumerate(position.get("prefixes", ())):
            if level == len(read.prefixes) and not read.read_to(
                stream, FIRST_PREFIX_BYTES << level
            ):
                return
            if read.prefixes[level] != prefix:
                break
        else:
            if not read.read_to(stream, size):
                return
            if size and read.checksum == checksum:
                yield key


def _stored_stamp(position: Position) -> list[int]:
    return list(position.get("stamp") or position.get("ended") or ())


def _inode(position: Position) -> int | None:
    stamp = _stored_stamp(position)
    return stamp[2] if stamp else position.get("inode")
