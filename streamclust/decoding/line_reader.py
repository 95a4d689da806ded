"""Reads text with one record on each line: CSV or JSON Lines, detected from the first lines."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from streamclust.decoding.assembly import assemble, join_batches
from streamclust.decoding.batch import Batch
from streamclust.decoding.detect.format import FormatDetector, load_format
from streamclust.decoding.detect.later_header import LaterHeaders
from streamclust.decoding.formats.csv import Csv
from streamclust.decoding.formats.json_lines import JsonLines
from streamclust.decoding.formats.line_format import MIN_FAST_LINES, Format, TextBlock
from streamclust.decoding.streams.lines import MAX_LINE_BYTES, Lines, LineSplitter, Place
from streamclust.decoding.streams.quoting import QuotedLineJoiner
from streamclust.decoding.unwrapping import Unwrapper
from streamclust.errors import SettingsError

# Limits on the first lines, which are buffered until the format can be detected.
MAX_HELD_LINES = 16
MAX_HELD_BYTES = 2 * MAX_LINE_BYTES

SAMPLE_LINES = 1000
MIN_SAMPLE_LINES = 10
SAMPLE_BYTES = 1 << 18  # The sample ends here, once it has `MIN_SAMPLE_LINES`.


class LineReader:
    """Turns pieces of UTF-8 text into batches. `place` is where reading would resume."""

    def __init__(self, unwrapper: Unwrapper, place: Place, state: dict[str, Any]) -> None:
        self.place, self._splitter = place, LineSplitter(place)
        self._unwrapper, self._resolver = unwrapper, unwrapper.resolver
        self._format = load_format(state["format"]) if state.get("format") else None
        inherited = state.get("inherited")
        self._inherited = inherited if inherited and inherited.get("header") else None
        self._held: FormatDetector | None = None
        self._joiner = QuotedLineJoiner()

    @property
    def state(self) -> dict[str, Any]:
        return {"format": self._format.state} if self._format else {"inherited": self._inherited}

    def push(self, piece: bytes) -> Iterator[Batch]:
        return self._batches(self._join_quoted(self._splitter.push(piece)))

    def end(self, whole: bool) -> Iterator[Batch]:
        yield from self._batches(self._join_quoted(self._splitter.end(whole)))
        yield from self._batches(self._joiner.end())
        if self._held and (batches := self._decode_held(self._held, final=True)):
            yield from filter(len, [join_batches(batches)])

    def survey(self, head: Sequence[bytes], whole: bool) -> None:
        detector = FormatDetector(self._resolver)
        for line in _sample_lines(head, whole):
            detector.add(line)
        if not self._inherited and (format_ := detector.sure_format()):
            detector.check(format_)
            records = detector.records(format_)
            if isinstance(format_, JsonLines):
                self._unwrapper.survey(records, whole and len(detector.lines) == 1)
            elif records and (path := self._resolver.request.records):
                problem = f"--records names {path!r}, but this is CSV, which has no arrays."
                raise self._resolver.placed(SettingsError(problem))
            elif records:
                self._resolver.survey(records, proven=False)
            self._format = format_

    def _join_quoted(self, runs: Iterable[Lines]) -> Iterator[Lines]:
        for lines in runs:
            is_json = isinstance(self._format, JsonLines)
            yield from [lines] if is_json else self._joiner.push(lines)

    def _batches(self, runs: Iterable[Lines]) -> Iterator[Batch]:
        batches: list[Batch] = []
        for lines in runs:
            batches += [self._decode(lines, self._format)] if self._format else self._detect(lines)
        if batches and len(batch := join_batches(batches)):
            yield batch

    def _decode(self, lines: Lines, format_: Format) -> Batch:
        """Decode the lines. A new CSV header among them becomes the reader's format."""
        if isinstance(format_, JsonLines):
            batch = self._unwrapper.assemble(TextBlock(lines, format_))
            self.place = lines.after
            return batch
        batches: list[Batch] = []
        rest: Lines | None = lines
        count = lines.total
        while rest:
            part, later = rest.cut(count)
            block, resolver = TextBlock(part, format_), self._resolver
            headers = LaterHeaders(block, format_, resolver) if isinstance(format_, Csv) else None
            batches.append(assemble(block, resolver, headers))
            if headers and headers.new:
                if not headers.named:
                    resolver.name_fields(headers.new.header or ())
                format_ = self._format = headers.new
                # The next header may be near, and all that is parsed beyond it is wasted.
                rest, count = rest.cut(headers.end)[1], max(MIN_FAST_LINES, 2 * headers.end)
            else:
                rest, count = later, 4 * count
        self.place = lines.after
        return join_batches(batches)

    def _detect(self, lines: Lines) -> list[Batch]:
        """Go line by line until the format is known."""
        batches: list[Batch] = []
        for line, stop in lines.singly():
            if not line.flaw and not line.data.strip():
                if not self._held:
                    self.place = line.after
                continue
            held = self._held = self._held or FormatDetector(self._resolver)
            held.add(line)
            size = sum(len(each.data) for each in held.lines)
            is_full = len(held.lines) >= MAX_HELD_LINES or size >= MAX_HELD_BYTES
            batches += self._decode_held(held, final=is_full)
            if self._format:
                if left := lines.first + lines.total - line.first - 1:
                    rest = Lines(lines.data[stop:], line.first + 1, left, lines.after)
                    batches.append(self._decode(rest, self._format))
                break
        return batches

    def _decode_held(self, held: FormatDetector, final: bool) -> list[Batch]:
        """Decode the buffered lines if a format is detected. A header or a point makes it final."""
        if (format_ := held.format(final)) is None:
            return []
        if self._inherited and isinstance(format_, Csv) and not format_.header:
            format_ = load_format(self._inherited | {"header_line": 0})
        held.check(format_)
        if (records := held.records(format_)) and not isinstance(format_, JsonLines):
            if not final and all(map(self._resolver.doubts, records)):
                return []
            self._resolver.survey(records, proven=True)
        batches = [self._decode(line, self._format or format_) for line in held.lines]
        self._held = None
        if format_.header_line or self._resolver.known_roles or self._unwrapper.state:
            self._format = self._format or format_
        return batches


def _sample_lines(head: Sequence[bytes], whole: bool) -> Iterator[Lines]:
    size = 0
    filled = (line for line in _split_head(head, whole) if line.data.strip())
    for count, line in enumerate(filled, 1):
        yield line
        size += len(line.data)
        if count >= (MIN_SAMPLE_LINES if size >= SAMPLE_BYTES else SAMPLE_LINES):
            return


def _split_head(head: Sequence[bytes], whole: bool) -> Iterator[Lines]:
    splitter, joiner = LineSplitter(Place()), QuotedLineJoiner()
    runs = (lines for piece in head for lines in splitter.push(piece))
    for lines in itertools.chain(runs, splitter.end(whole=True) if whole else ()):
        for joined in joiner.push(lines):
            yield from (line for line, _ in joined.singly())
    yield from joiner.end()
