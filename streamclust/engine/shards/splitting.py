"""Reads a part of a file, so that several processes can share one without decoding it twice.

Text is cut by bytes. A part that doesn't know where the one before it ended *guesses* that a record
begins after its first line feed, and that the header is as it was. A quoted line break or a new
header makes that wrong, which `PartReader.fits` shows once the earlier part has been read.
Parquet, Arrow and npy files are cut by row groups, batches and rows.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from streamclust.core import envelope
from streamclust.decoding.batch import Batch, Reject
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.feed import Feed
from streamclust.decoding.file_reader import reading, warn_of_totals
from streamclust.decoding.fingerprints import Fingerprint, Position, stamp_of, views_of
from streamclust.decoding.formats.binary_files import binary_format_of, count_units
from streamclust.decoding.streams.compression import PIECE_BYTES

_GUESSED_LINE = 1 << 40  # beyond any header
_OF_THE_FILE = ("place", "checked", "prefixes", "ended")  # The rest of a position is the format.


class Part(NamedTuple):
    """The records that begin before the byte `stop`, and from `start` on if that is a guess."""

    position: Position  # where the part before it ended, or else any earlier one
    start: int | None
    stop: int
    share: tuple[int, int] | None = None  # of a binary file: which part it is, of how many


def is_text_to_split(path: Path, position: Position) -> bool:
    """Whether the file can be read on from any byte offset, as its `position` shows."""
    is_converted = any(map(position.get, ("compressed", "encoding", "lone_returns", "rows")))
    with reading(path), path.open("rb") as file:
        is_plain = len(list(views_of(file))) == 1
    return is_plain and bool(position.get("format")) and not is_converted


def units_of(path: Path) -> int | None:
    """Return a binary file's row groups, batches or rows, or 1 if it has none, or None for text."""
    with reading(path), path.open("rb") as file:
        kind = binary_format_of(file.read(4096))
        return count_units(kind, file) if kind else None


class PartReader:
    """Reads one part. Once it has, it is small, and says where the next part begins."""

    def __init__(self, path: str, part: Part) -> None:
        self._path, self._part, self.records = path, part, 0
        self._state: Position = {}
        self._begin = self._offset = self._summed = 0  # in bytes
        self._sums: list[tuple[int, int]] = []  # the lengths and checksums of the bytes read
        self._stamp: list[int] | None = None  # if it has reached the end

    def batches(self, decoder: Decoder) -> Iterator[tuple[int, Batch]]:
        """Yield batches, each with the number of its first record in the part."""
        with reading(self._path), Path(self._path).open("rb") as file:
            stamp = stamp_of(Path(self._path).stat())
            read = self._read_units if self._part.share else self._read_lines
            for batch in read(decoder, file):
                yield self.records, batch
                self.records += len(batch)
            self._stamp = stamp if self._offset == stamp[0] else None

    def fits(self, position: Position) -> bool:
        """Whether it began as it would have from `position`, where the part before it ended."""
        if self._part.start is None or self._part.share:
            return True
        offset, _, is_inside = position["place"]
        is_same_format = _format_in(position) == _format_in(self._part.position)
        return bool(
            offset == self._begin == position["checked"][0] and not is_inside and is_same_format
        )

    def placed(self, reject: Reject, position: Position) -> Reject:
        """Give one of its rejects the line that it has in the file."""
        return reject._replace(line=reject.line and reject.line + self._shift(position))

    def position_after(self, position: Position) -> Position:
        fingerprint = Fingerprint(position)
        for size, checksum in self._sums:
            fingerprint.add_summed(size, checksum)
        offset, line, is_inside = self._state["place"]
        place = [offset, line + self._shift(position), is_inside]
        ended = {"ended": self._stamp} if self._stamp else {}
        return self._state | fingerprint.state | {"place": place} | ended

    def _shift(self, position: Position) -> int:
        is_guess = self._part.start is not None and not self._part.share
        return position["place"][1] - _GUESSED_LINE if is_guess else 0

    def _read_lines(self, decoder: Decoder, file: BinaryIO) -> Iterator[Batch]:
        state, start, stop, _ = self._part
        if start is None:
            self._begin, self._summed = file.seek(state["place"][0]), state["checked"][0]
        else:
            file.seek(start - 1)
            while (line := file.readline(PIECE_BYTES)) and not line.endswith(b"\n"):
                continue
            self._begin = self._summed = file.tell()
            state = state | {"place": [self._begin, _GUESSED_LINE, False]}
        feed, self._offset = decoder.feed(self._path, state), self._begin
        while self._offset < stop and (data := file.read(min(PIECE_BYTES, stop - self._offset))):
            yield from self._push(feed, data)
        while feed.consumed < self._offset and (data := file.readline(PIECE_BYTES)):
            yield from self._push(feed, data)
        if self._offset > self._begin and not file.read(1):
            yield from feed.end()
            warn_of_totals(self._path, file)
        self._state = feed.state

    def _read_units(self, decoder: Decoder, file: BinaryIO) -> Iterator[Batch]:
        feed = decoder.feed(self._path, {"share": self._part.share})
        feed.file = file
        yield from feed.push(file.read(4096))
        yield from feed.end()
        # Each part also sums its share of the bytes, so that the file is known again.
        self._offset = self._summed = file.seek(self._part.start or 0)
        while data := file.read(min(PIECE_BYTES, self._part.stop - self._offset)):
            self._sum(data)
        self._state = {"place": [0, 1, False], "share": list(self._part.share or ())}

    def _push(self, feed: Feed, data: bytes) -> Iterator[Batch]:
        self._sum(data)
        return feed.push(data)

    def _sum(self, data: bytes) -> None:
        """Add to the checksums. A new one begins at each power of two, as in a fingerprint."""
        rest = memoryview(data)[max(0, self._summed - self._offset) :]
        self._offset += len(data)
        while rest:
            if not self._sums or self._summed.bit_count() == 1:
                self._sums.append((0, 0))
            piece = rest[: (1 << self._summed.bit_length()) - self._summed]
            size, checksum = self._sums[-1]
            self._sums[-1] = size + len(piece), zlib.crc32(piece, checksum)
            rest, self._summed = rest[len(piece) :], self._summed + len(piece)


def _format_in(position: Position) -> bytes:
    """Packed, since a stored position has lists where a new one has tuples."""
    return envelope.pack({name: position[name] for name in sorted(position.keys() - _OF_THE_FILE)})
