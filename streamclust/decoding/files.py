"""Reading a whole file through a feed, with positions from which a later run can carry on."""

import contextlib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from streamclust.decoding.batch import Batch
from streamclust.decoding.compression import PIECE_BYTES, Unpacker
from streamclust.decoding.feed import Feed
from streamclust.decoding.lines import Lines, Place, Splitter
from streamclust.decoding.settling import Agreement
from streamclust.errors import InputError

SAMPLE_LINES = 1000
MIN_SAMPLE_LINES = 10
SAMPLE_BYTES = 1 << 18  # The sample ends here, once it has its least number of lines.
MAX_HEAD_BYTES = 4 << 20  # from which the sample is taken
CHECKED_BYTES = 1 << 16  # at the start of a file, by which it is known again

_ADVICE = "Only appending is allowed. Choose another state, or give the file another name."


def read_file(agreement: Agreement, path: Path, position: Any) -> Iterator[Batch]:
    try:
        with path.open("rb") as file:
            yield from _batches(Feed(agreement, str(path), position), file, position)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


def _batches(feed: Feed, file: BinaryIO, position: Any) -> Iterator[Batch]:
    head = _head(file, feed.name, CHECKED_BYTES if position else MAX_HEAD_BYTES)
    if position is None:
        feed.survey(_sample(head))
    elif file.seek(0, 2) < feed.consumed:
        raise InputError(f"{feed.name} is shorter than when it was last read. {_ADVICE}")
    start = b"".join(head)[:CHECKED_BYTES]
    del head
    if position and _mark(start, position["head"][0]) != list(position["head"]):
        raise InputError(f"{feed.name} has changed since it was last read. {_ADVICE}")
    size = file.seek(0, 2)
    file.seek(feed.consumed)
    while True:
        data = file.read(PIECE_BYTES)
        for batch in feed.push(data) if data else feed.end():
            state = feed.state
            batch.position = state | {"head": _mark(start, Place(*state["place"]).offset)}
            batch.progress = file.tell() / max(size, file.tell(), 1)
            yield batch
        if not data:
            return


def _mark(start: bytes, length: int) -> list[int]:
    return [min(length, len(start)), zlib.crc32(start[:length])]


def _head(file: BinaryIO, name: str, wanted_bytes: int) -> list[bytes]:
    """Return the first pieces of the content. Damage is reported when the reading reaches it."""
    unpacker, pieces, size = Unpacker(name), [], 0
    with contextlib.suppress(InputError):
        while data := file.read(PIECE_BYTES):
            for piece in unpacker.push(data):
                pieces.append(piece)
                if (size := size + len(piece)) >= wanted_bytes:
                    return pieces
    return pieces


def _sample(head: list[bytes]) -> Iterator[Lines]:
    size = 0
    for count, line in enumerate((line for line in _lines(head) if line.data.strip()), 1):
        yield line
        size += len(line.data)
        if count >= (MIN_SAMPLE_LINES if size >= SAMPLE_BYTES else SAMPLE_LINES):
            return


def _lines(head: list[bytes]) -> Iterator[Lines]:
    splitter = Splitter(Place())
    for piece in head:
        for lines in splitter.push(piece):
            yield from (line for line, _ in lines.singly())
    if sum(map(len, head)) < MAX_HEAD_BYTES:
        yield from splitter.end(whole=True)
