"""A stream of bytes that arrives in chunks of any size."""

from collections.abc import Iterator, Sequence
from typing import Any

from streamclust.decoding.batch import Batch
from streamclust.decoding.compression import Unpacker
from streamclust.decoding.line_reader import LineReader
from streamclust.decoding.lines import Place
from streamclust.decoding.packed import PackedReader, is_packed
from streamclust.decoding.settling import Agreement, Selector
from streamclust.errors import InputError


class Feed:
    """Turns one stream's bytes into batches. It serves one thread at a time.

    `push` and `end` work as their results are iterated, so that a small chunk of gzip cannot fill
    the memory. Exhaust each before the next call. After each batch, a new feed that is given
    `state`, and then the stream's bytes from `consumed` on, continues exactly as this one would.
    """

    def __init__(self, agreement: Agreement, name: str, state: Any = None) -> None:
        state = state or {}
        self.name, place = name, Place(*state.get("place", ()))
        self._selector = Selector(agreement, name, state.get("selections", ()))
        self._unpacker = Unpacker(name, state["compressed"] if place.offset else None)
        self._reader: LineReader | PackedReader = (
            PackedReader(self._selector, place)
            if state.get("packed")
            else LineReader(self._selector, place, state)
        )
        self._is_new = not place.offset
        self._to_skip = place.offset - self.consumed

    @property
    def state(self) -> dict[str, Any]:
        return self._reader.state | {
            "place": list(self._reader.place),
            "compressed": self._unpacker.compressed,
            "selections": self._selector.state,
        }

    @property
    def sequel(self) -> dict[str, Any]:
        """A state for a stream that follows this one, and keeps its header if it has none."""
        state = self._reader.state
        return {"inherited": state.get("format") or state.get("inherited")}

    @property
    def consumed(self) -> int:
        """The bytes that need not come again. Compressed data can be read only from its start."""
        return 0 if self._unpacker.compressed else self._reader.place.offset

    def push(self, data: bytes) -> Iterator[Batch]:
        for piece in self._unpacker.push(data):
            yield from self._read(piece)

    def end(self, whole: bool = True) -> Iterator[Batch]:
        """Finish. Unless the stream is `whole`, a last record that may be cut short is rejected."""
        yield from self._read(self._unpacker.end(whole))
        if whole and self._to_skip:
            raise InputError(f"{self.name} is shorter than when it was last read.")
        yield from self._reader.end(whole)
        if whole:
            self._selector.check()

    def survey(self, head: Sequence[bytes], whole: bool) -> None:
        """Take the format and the columns from the first content, before it is pushed."""
        if head and not is_packed(head[0]) and isinstance(self._reader, LineReader):
            self._reader.survey(head, whole)

    def _read(self, piece: bytes) -> Iterator[Batch]:
        if self._is_new and piece:
            self._is_new = False
            if is_packed(piece):
                self._reader = PackedReader(self._selector, Place())
        skipped = min(self._to_skip, len(piece))
        self._to_skip -= skipped
        yield from self._reader.push(piece[skipped:])
