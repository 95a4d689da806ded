"""A stream of bytes that arrives in chunks of any size."""

from collections.abc import Iterable, Iterator
from typing import Any

from streamclust.decoding.assembly import assemble, concatenated
from streamclust.decoding.batch import Batch
from streamclust.decoding.compression import Unpacker
from streamclust.decoding.lines import MAX_LINE_BYTES, Lines, Place, Splitter
from streamclust.decoding.recognising import Clues, restored
from streamclust.decoding.settling import Agreement, Selector
from streamclust.decoding.text import Format, TextBlock
from streamclust.errors import InputError

# The opening lines that may wait for a later one to explain them.
MAX_HELD_LINES = 16
MAX_HELD_BYTES = 2 * MAX_LINE_BYTES


class Feed:
    """Turns one stream's bytes into batches. It serves one thread at a time.

    `push` and `end` work as their results are iterated, so that a small chunk of gzip cannot fill
    the memory. Exhaust each before the next call. After each batch, a new feed that is given
    `state`, and then the stream's bytes from `consumed` on, continues exactly as this one would.
    """

    def __init__(self, agreement: Agreement, name: str, state: Any = None) -> None:
        state = state or {}
        self.name = name
        self._place = Place(*state.get("place", ()))
        self._format = restored(state["format"]) if state.get("format") else None
        self._selector = Selector(agreement, name, state.get("selections", ()))
        self._unpacker = Unpacker(name, state["compressed"] if self._place.offset else None)
        self._splitter = Splitter(self._place)
        self._to_skip = self._place.offset - self.consumed
        self._held: Clues | None = None

    @property
    def state(self) -> dict[str, Any]:
        return {
            "place": list(self._place),
            "compressed": self._unpacker.compressed,
            "format": self._format and self._format.state,
            "selections": self._selector.state,
        }

    @property
    def consumed(self) -> int:
        """The bytes that need not come again. Compressed data can be read only from its start."""
        return 0 if self._unpacker.compressed else self._place.offset

    def push(self, data: bytes) -> Iterator[Batch]:
        for piece in self._unpacker.push(data):
            skipped = min(self._to_skip, len(piece))
            self._to_skip -= skipped
            yield from self._batches(self._splitter.push(piece[skipped:]))

    def end(self, whole: bool = True) -> Iterator[Batch]:
        """Finish. Unless the stream is `whole`, a last line without a line feed is rejected."""
        yield from self._batches(self._splitter.push(self._unpacker.end(whole)))
        if whole and self._to_skip:
            raise InputError(f"{self.name} is shorter than when it was last read.")
        yield from self._batches(self._splitter.end(whole))
        if self._held and (batches := self._open(self._held, final=True)):
            yield from filter(len, [concatenated(batches)])
        if whole:
            self._selector.check()

    def survey(self, sample: Iterable[Lines]) -> None:
        """Take the format and the columns from the first lines, before they are pushed."""
        clues = Clues(self._selector)
        for line in sample:
            clues.add(line)
        if format_ := clues.sure_format():
            clues.check(format_)
            if records := clues.records(format_):
                self._selector.survey(records, proven=False)
            self._format = format_

    def _batches(self, runs: Iterable[Lines]) -> Iterator[Batch]:
        for lines in runs:
            batches = [self._decode(lines, self._format)] if self._format else self._begin(lines)
            if batches and len(batch := concatenated(batches)):
                yield batch

    def _decode(self, lines: Lines, format_: Format) -> Batch:
        batch = assemble(TextBlock(lines, format_), self._selector)
        self._place = lines.after
        return batch

    def _begin(self, lines: Lines) -> list[Batch]:
        """Go line by line until the format is known."""
        batches: list[Batch] = []
        for line, stop in lines.singly():
            if not line.flaw and not line.data.strip():
                if not self._held:
                    self._place = line.after
                continue
            held = self._held = self._held or Clues(self._selector)
            held.add(line)
            size = sum(len(each.data) for each in held.lines)
            batches += self._open(held, len(held.lines) >= MAX_HELD_LINES or size >= MAX_HELD_BYTES)
            if self._format:
                if left := lines.first + lines.total - line.first - 1:
                    rest = Lines(lines.data[stop:], line.first + 1, left, lines.after)
                    batches.append(self._decode(rest, self._format))
                break
        return batches

    def _open(self, held: Clues, final: bool) -> list[Batch]:
        """Decode the held lines if they can be understood. A header or a point fixes the format."""
        if (format_ := held.format(final)) is None:
            return []
        held.check(format_)
        if records := held.records(format_):
            if not final and all(map(self._selector.doubts, records)):
                return []
            self._selector.survey(records, proven=True)
        batches = [self._decode(line, format_) for line in held.lines]
        self._held = None
        if format_.header_line or self._selector.selections:
            self._format = format_
        return batches
