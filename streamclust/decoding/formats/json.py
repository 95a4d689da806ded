"""Parses JSON documents (arrays, GeoJSON, indented objects) one element at a time."""

import codecs
import contextlib
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from streamclust.decoding.batch import Batch
from streamclust.decoding.detect.objects.envelopes import find_named_point
from streamclust.decoding.detect.objects.first_point import SAMPLE_RECORDS
from streamclust.decoding.detect.objects.json_tables import HEADER_PATHS, header_of, with_names
from streamclust.decoding.detect.objects.wrappers import (
    HOLDERS,
    JUDGED_ELEMENTS,
    MAX_DEPTH,
    Evidence,
    find_records,
    judge_array,
    several_arrays,
)
from streamclust.decoding.formats.python_objects import Element, ObjectBlock, Unreadable
from streamclust.decoding.geospatial.geojson import check_late_crs, crs_of, in_degrees
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.streams.lines import MAX_LINE_BYTES
from streamclust.decoding.unwrapping import Unwrapper
from streamclust.errors import InputError, SettingsError

MAX_VALUE_CHARACTERS = 4 << 20
MAX_FRAME_CHARACTERS = 128 << 20  # of a table by columns or by labels, which is held whole
MAX_HELD_CHARACTERS = 1 << 20  # of an object's arrays, before one is chosen to hold the records
DETECT_BYTES = 1 << 16  # how much of the first line may show a known kind of document
CUT_OFF = "the JSON stops before its brackets are closed."

_OPENING = re.compile(rb"(?:\xef(?:\xbb\xbf?)?)?\s*")
_DOCUMENT = re.compile(
    rb'\[\s*[\[{]|[\[{]\s*\n|\{\s*"(?:%b)"\s*:\s*\[\s*[\[{\n]' % "|".join(HOLDERS).encode()
    + rb'|\{.*(?:"FeatureCollection"'
    + rb'|"features"\s*:\s*\[\s*\{\s*"(?:type|geometry|properties|attributes)")'
)
_INNER_ARRAY = re.compile(rb'"\s*:\s*\[\s*[\[{]')
_FRAME = re.compile(rb'\{\s*"(?:\d[^"]*"\s*:\s*\{|[^"]*"\s*:\s*(?:\{\s*"\d|\[\s*-?\d))')
_LAST_OPENS = re.compile(rb'"\s*:\s*(?:\[\s*[\[{]?|\{)\Z')
_GAP = re.compile(r"[\s,\ufeff]*")
_SPACE = re.compile(r"\s*")
_COLON = re.compile(r"[\s:]*")
_TOKEN = re.compile(r'"(?:[^"\\\n]++|\\.)*+(?:["\n]|\\\n|(\\?\Z))|[\[\]{},]')
_DECODE = json.JSONDecoder(strict=False).raw_decode


def is_document(start: bytes) -> bool | None:
    """Return whether the first line starts a JSON document, or None if more of it is needed."""
    rest = start[_skip(_OPENING, start, 0) :]
    stop = rest.find(b"\n", 0, MAX_LINE_BYTES) + 1
    line = rest[: stop or MAX_LINE_BYTES]
    if _DOCUMENT.match(line[:DETECT_BYTES]):
        return True
    if line[:1] != b"{":
        return None if line[:1] in b"[" and not stop and len(start) < DETECT_BYTES else False
    if not stop:
        return (
            None
            if len(line) < MAX_LINE_BYTES
            else bool(_INNER_ARRAY.search(line) or _FRAME.match(line))
        )
    # An object that goes on in the next line differs from a damaged line of JSON Lines.
    ending = line.rstrip()[-100:]
    if _LAST_OPENS.search(ending) or (ending[-2:] in (b"},", b"],") and _INNER_ARRAY.search(line)):
        return True
    if not ending.endswith(b","):
        return False
    following = rest[stop : stop + DETECT_BYTES]
    return following.lstrip()[:1] == b'"' if following.strip() or following[1000:] else None


class _UnfinishedError(Exception):
    """The text ends inside a value."""


class _Parser:
    """Steps into objects and their arrays of records, and leaves each other value to `json`.

    An outer object is returned whole, unless one of its arrays is found to hold the records before
    it ends. Then that array's elements are returned as they come, and the rest is dropped.
    """

    def __init__(self, resolver: Resolver, last_crs: str | None) -> None:
        self.text, self.is_too_large = "", False
        self._last_crs = last_crs  # from the end of the file
        self._crs: str | None = None  # with which the chosen array is read
        self._resolver, self._asked = resolver, resolver.request.records
        self._open: list[tuple[str, Any]] = []  # the path and the content of each open bracket
        self._arrays: dict[str, list[Any]] = {}  # of the outer object
        self._chosen: str | None = None
        self._header: list[str] | None = None  # for the chosen array's rows
        self._evidence = Evidence.NONE  # for the chosen array
        self._member_characters = self._held_characters = 0
        self._decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")

    @property
    def is_in_object(self) -> bool:
        return bool(self._open) and isinstance(self._open[0][1], dict)

    def push(self, piece: bytes, values: list[Any]) -> None:
        """Add the values that the piece completes. They are valid even if this raises."""
        self.text += self._decoder.decode(piece)
        at = 0
        try:
            while not self.is_too_large and (at := _skip(_GAP, self.text, at)) < len(self.text):
                at = self._step(at, values)
        except _UnfinishedError:
            self.is_too_large |= len(self.text) - at > MAX_VALUE_CHARACTERS
        self.text = self.text[at:]

    def end(self, values: list[Any]) -> None:
        if self._arrays and not self._chosen and not self._asked:
            self._choose(values)
        if self.text or self._open:
            values.append(Unreadable(CUT_OFF, self.text[:200].encode(errors="replace")))

    def _step(self, at: int, values: list[Any]) -> int:
        if not self._open:
            return self._begin(at, values)
        path, content = self._open[-1]
        is_array = isinstance(content, list)
        if self.text[at] == ("]" if is_array else "}"):
            self._open.pop()
            if is_array and self._chosen and not self._asked:
                self._check_rival(path, content)
            elif not self._open and not is_array and not self._chosen:
                values.append(content)
            elif not self._open:
                check_late_crs(content, self._crs, self._resolver)
            return at + 1
        if not is_array:
            return self._read_member(path, content, at)
        value, stop = self._value(at)
        if len(self._open) == 1:  # Only --records can make wrappers of an outer array's elements.
            values.append(value if self._asked else self._element(value))
        elif path == self._chosen:
            values.append(self._element(value))
        elif (
            not (self._chosen or self._asked)
            or len(content) < JUDGED_ELEMENTS
            or path in HEADER_PATHS
        ):
            content.append(value)
            self._held_characters += stop - at
            if not (self._chosen or self._asked):
                self._consider(path, content, values)
            self.is_too_large |= self._held_characters > 2 * MAX_VALUE_CHARACTERS
        return stop

    def _element(self, value: Any) -> Element:
        return Element(in_degrees(with_names(value, self._header), self._crs, self._resolver))

    def _enter(self, path: str) -> None:
        stated = (crs_of(content) for _, content in reversed(self._open))
        self._chosen, self._crs = path, next(filter(None, stated), self._last_crs)
        self._header = header_of(self._open[0][1])

    def _begin(self, at: int, values: list[Any]) -> int:
        self._arrays, self._chosen, self._crs, self._header = {}, None, None, None
        is_frame = _FRAME.match(self.text[at : at + 1000].encode(errors="replace"))
        self._most_characters = MAX_FRAME_CHARACTERS if is_frame else MAX_VALUE_CHARACTERS
        self._member_characters = self._held_characters = 0
        if self.text[at] == "{" or self._opens_records(at):
            self._open.append(("", {} if self.text[at] == "{" else []))
            return at + 1
        value, at = self._value(at)
        values.append(value)
        return at

    def _read_member(self, parent: str, members: dict[Any, Any], start: int) -> int:
        name, at = self._value(start)
        at = _skip(_COLON, self.text, at)
        name, path = str(name), f"{parent}.{name}" if parent else str(name)
        if self._opens_records(at):
            members[name] = self._arrays[path] = []
            self._open.append((path, members[name]))
            if path == self._asked:
                self._enter(path)
            at += 1
        elif self.text[at] == "{" and len(self._open) < MAX_DEPTH:
            members[name], at = {}, at + 1
            self._open.append((path, members[name]))
        else:
            members[name], at = self._value(at)
        self._member_characters += at - start
        self.is_too_large |= self._member_characters > self._most_characters
        return at

    def _consider(self, path: str, elements: list[Any], values: list[Any]) -> None:
        """Choose an array early if it has a usual name, or if no more can be held."""
        if len(elements) == 1 and path == "data" and header_of(self._open[0][1]):
            self._take(path, values)
        elif len(elements) == 1 and path in HOLDERS and len(self._arrays) == 1:
            columns = self._resolver.columns
            evidence = judge_array(elements, columns)
            if evidence > bool(find_named_point(self._open[0][1], columns)):
                self._take(path, values)
        if not self._chosen and self._held_characters > MAX_HELD_CHARACTERS:
            self._choose(values)
            self._held_characters = 0
            for array in self._arrays.values():
                del array[JUDGED_ELEMENTS:]

    def _choose(self, values: list[Any]) -> None:
        columns = self._resolver.columns
        path = find_records(self._open[0][1], columns, is_alone=True) if self._open else None
        if path in self._arrays and judge_array(self._arrays[path], columns):
            self._take(path, values)

    def _take(self, path: str, values: list[Any]) -> None:
        self._enter(path)
        self._evidence = judge_array(self._arrays[path], self._resolver.columns)
        values += map(self._element, self._arrays[path])

    def _check_rival(self, path: str, elements: list[Any]) -> None:
        """Raise if an array after the chosen one is at least as likely to hold the records."""
        assert self._chosen
        if path != self._chosen:
            rival = judge_array(elements, self._resolver.columns), path in HOLDERS
            if rival >= (self._evidence, self._chosen in HOLDERS):
                raise several_arrays([self._chosen, path])

    def _opens_records(self, at: int) -> bool:
        if (inner := _skip(_SPACE, self.text, at + 1)) >= len(self.text):
            raise _UnfinishedError
        return self.text[at] == "[" and self.text[inner] in "[{]"

    def _value(self, at: int) -> tuple[Any, int]:
        """Return a value and its end. One that is not JSON ends where its brackets balance."""
        with contextlib.suppress(ValueError, RecursionError):
            if self.text[at : at + 1] in ("{", "[", '"'):
                return _DECODE(self.text, at)
        stop = self._find_value_end(at)
        try:
            return json.loads(self.text[at:stop]), stop
        except (ValueError, RecursionError) as error:
            problem = getattr(error, "msg", "it is nested too deeply, or has a huge number")
            start = self.text[at:stop][:200].encode(errors="replace")
            return Unreadable(f"the value is not JSON: {problem.removesuffix(' at')}.", start), stop

    def _find_value_end(self, at: int) -> int:
        depth = 0
        for token in _TOKEN.finditer(self.text, at):
            if token[1] is not None:
                break
            if token[0] in "[{":
                depth += 1
            elif not depth:
                return token.end() if token.start() == at else token.start()
            elif token[0] in "]}" and not (depth := depth - 1):
                return token.end()
        raise _UnfinishedError


class JsonReader:
    """Turns pieces of a JSON document into batches, without holding the whole document."""

    def __init__(self, unwrapper: Unwrapper, last_crs: str | None) -> None:
        self._unwrapper, self._resolver = unwrapper, unwrapper.resolver
        self._parser, self._last_crs = _Parser(self._resolver, last_crs), last_crs

    def survey(self, head: Sequence[bytes], whole: bool) -> None:
        parser, values = _Parser(self._resolver, self._last_crs), list[Any]()
        try:
            for piece in head:
                if len(values) < SAMPLE_RECORDS or parser.is_in_object:
                    parser.push(piece, values)
            if whole and not values:
                parser.end(values)
        except SettingsError as error:
            raise self._resolver.placed(error) from None
        self._unwrapper.survey(values[:SAMPLE_RECORDS], whole)

    def push(self, piece: bytes) -> Iterator[Batch]:
        yield from self._read(piece)
        if self._parser.is_too_large:
            raise InputError(
                f"{self._resolver.name}: a JSON value is longer than {MAX_VALUE_CHARACTERS:,} "
                "characters. Records belong in an array, which --records can name."
            )

    def end(self, whole: bool) -> Iterator[Batch]:
        return self._read(None)

    def _read(self, piece: bytes | None) -> Iterator[Batch]:
        values, problem = list[Any](), None
        try:
            self._parser.end(values) if piece is None else self._parser.push(piece, values)
        except SettingsError as error:
            problem = self._resolver.placed(error)
        for are_elements, run in itertools.groupby(values, lambda each: type(each) is Element):
            block = ObjectBlock([each.value if are_elements else each for each in run])
            if len(batch := self._unwrapper.assemble(block, are_elements)):
                yield batch
        if problem:
            raise problem


def _skip(pattern: re.Pattern[Any], text: Any, at: int) -> int:
    return match.end() if (match := pattern.match(text, at)) else at
