"""Reads text with one record on each line: CSV, JSON Lines or ARFF, as its first lines show."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from streamclust.core.column_names import matching
from streamclust.decoding.assembly import assemble, join_batches
from streamclust.decoding.batch import Batch
from streamclust.decoding.detect.format import FormatDetector, load_format
from streamclust.decoding.detect.later_header import LaterHeaders
from streamclust.decoding.detect.warnings.name_warnings import warn_of_encoding
from streamclust.decoding.formats.arff import Arff, ArffHeader
from streamclust.decoding.formats.csv import Csv
from streamclust.decoding.formats.json_lines import JsonLines
from streamclust.decoding.formats.line_format import MIN_FAST_LINES, Format, TextBlock
from streamclust.decoding.schema.roles import OWN_WEIGHT
from streamclust.decoding.streams.lines import MAX_LINE_BYTES, Lines, LineSplitter, Place
from streamclust.decoding.streams.quoting import QuotedLineJoiner
from streamclust.decoding.unwrapping import Unwrapper
from streamclust.decoding.values.scalars import BadRecordError
from streamclust.errors import InputError, SettingsError

# Limits on the first lines, which are buffered until the format can be detected.
MAX_HELD_LINES = 16
MAX_HELD_BYTES = 2 * MAX_LINE_BYTES
MAX_UNDECIDED_LINES = 200  # that make no point, and so are each examined for their format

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
        self._arff = None if self._format else ArffHeader()  # None once that is decided

    @property
    def state(self) -> dict[str, Any]:
        return {"format": self._format.state} if self._format else {"inherited": self._inherited}

    def push(self, piece: bytes) -> Iterator[Batch]:
        return self._batches(self._join_quoted(self._pass_arff_header(self._splitter.push(piece))))

    def end(self, whole: bool) -> Iterator[Batch]:
        yield from self._batches(
            self._join_quoted(self._pass_arff_header(self._splitter.end(whole)))
        )
        if self._arff and (held := self._arff.lines):
            self._arff = None
            yield from self._batches(self._join_quoted(held))
        yield from self._batches(self._joiner.end())
        if self._held and (batches := self._decode_held(self._held, final=True)):
            yield from filter(len, [join_batches(batches)])

    def survey(self, head: Sequence[bytes], whole: bool) -> None:
        if self._survey_arff(head, whole):
            return
        self._survey_lines(_split_head(head, whole), whole)

    def _survey_lines(self, lines: Iterable[Lines], whole: bool, is_live: bool = False) -> None:
        """Decide from a sample. On a live stream, it takes a header or a row that makes a point."""
        detector = FormatDetector(self._resolver)
        for line in _sample_lines(lines):
            detector.add(line)
        if self._inherited or not (format_ := detector.sure_format()):
            return
        if is_live and not isinstance(format_, Csv):
            return  # The unwrapper looks ahead among JSON values.
        if isinstance(format_, Csv) and not self._resolver.schema.is_quiet:
            warn_of_encoding(self._resolver.name, format_.header or ())
        detector.check(format_)
        records = detector.records(format_)
        if isinstance(format_, JsonLines):
            self._unwrapper.survey(records, whole and len(detector.lines) == 1)
        elif records and (path := self._resolver.request.records):
            problem = f"--records names {path!r}, but this is CSV, which has no arrays."
            raise self._resolver.placed(SettingsError(problem))
        elif len(records) > is_live:
            self._resolver.survey(records, proven=is_live)
        if self._resolver.known_roles or not is_live:
            self._format, self._arff = format_, None

    def _survey_arff(self, head: Sequence[bytes], whole: bool) -> bool:
        """Choose the columns if the head is of ARFF, and return whether it is."""
        header = ArffHeader()
        lines = (line for run in _split_runs(head, whole) for line, _ in run.singly())
        needs_more = all(map(header.add, lines))
        if header.format:
            count = min(SAMPLE_LINES, MIN_SAMPLE_LINES + SAMPLE_BYTES // len(header.attributes))
            self._choose_arff_columns(header.format, itertools.islice(lines, count))
        elif header.attributes and (whole or not needs_more):
            raise InputError(
                f"{self._resolver.name}, line {header.lines[-1].first}: the ARFF header breaks "
                "off. It takes @attribute lines, none of them relational, and then @data."
            )
        return bool(header.attributes)

    def _choose_arff_columns(self, format_: Arff, lines: Iterable[Lines]) -> bool:
        """Choose by the declared types. Return whether any of the lines is a record."""
        self._resolver.schema.formats["ARFF"] = None
        FormatDetector(self._resolver).check(format_.csv)
        time = self._resolver.request.time
        time = time and matching(time, format_.header)
        records = []
        for line in lines:
            with contextlib.suppress(BadRecordError):
                if record := TextBlock(line, format_).record(0):
                    records.append(format_.as_declared(record, time))
        if records:  # Two or more are a table, whose columns don't depend on what --where takes.
            self._resolver.survey(records if records[1:] else records * 2, proven=False)
            roles = self._resolver.known_roles
            if True in roles and roles[True].weight is None:
                roles[True] = roles[True]._replace(weight=OWN_WEIGHT)
        return bool(records)

    def _pass_arff_header(self, runs: Iterable[Lines]) -> Iterator[Lines]:
        """Hold back the first lines until they turn out to be an ARFF header, or not to be one."""
        for lines in runs:
            if not (header := self._arff):
                yield lines
                continue
            for count, (line, _) in enumerate(lines.singly(), 1):
                if not header.add(line):
                    self._format, self._arff = header.format, None
                    yield from header.lines[:-1]
                    yield lines.cut(count - 1)[1] or lines
                    break

    def _join_quoted(self, runs: Iterable[Lines]) -> Iterator[Lines]:
        for lines in runs:
            is_whole = isinstance(self._format, JsonLines | Arff)
            yield from [lines] if is_whole else self._joiner.push(lines)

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
        if isinstance(format_, Arff) and not self._resolver.known_roles:
            any(self._choose_arff_columns(format_, [line]) for line, _ in lines.singly())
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
        """Decide from all the lines that have come, or else go on line by line."""
        if not self._resolver.schema.layout and lines.total > 1:
            earlier = self._held.lines if self._held else []
            come = itertools.chain(earlier, (line for line, _ in lines.singly()))
            self._survey_lines(come, whole=False, is_live=True)
            if self._format:
                self._held = None
                return [self._decode(part, self._format) for part in (*earlier, lines)]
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
        is_overdue = self._resolver.schema.layout and held.lines[-1].first >= MAX_UNDECIDED_LINES
        if format_.header_line or self._resolver.known_roles or self._unwrapper.state or is_overdue:
            self._format = self._format or format_
        return batches


def _sample_lines(lines: Iterable[Lines]) -> Iterator[Lines]:
    size = 0
    filled = (line for line in lines if line.data.strip())
    for count, line in enumerate(filled, 1):
        yield line
        size += len(line.data)
        if count >= (MIN_SAMPLE_LINES if size >= SAMPLE_BYTES else SAMPLE_LINES):
            return


def _split_runs(head: Sequence[bytes], whole: bool) -> Iterator[Lines]:
    splitter = LineSplitter(Place())
    for piece in head:
        yield from splitter.push(piece)
    if whole:
        yield from splitter.end(whole=True)


def _split_head(head: Sequence[bytes], whole: bool) -> Iterator[Lines]:
    joiner = QuotedLineJoiner()
    for lines in _split_runs(head, whole):
        for joined in joiner.push(lines):
            yield from (line for line, _ in joined.singly())
    yield from joiner.end()
