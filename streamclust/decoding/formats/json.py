"""Parses JSON documents (arrays, GeoJSON, indented objects) one element at a time."""

import codecs
import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from streamclust.decoding.assembly import assemble
from streamclust.decoding.batch import Batch
from streamclust.decoding.formats.python_objects import ObjectBlock, Unreadable
from streamclust.decoding.schema.resolver import Resolver
from streamclust.errors import InputError

MAX_VALUE_CHARACTERS = 4 << 20
DETECT_BYTES = 1 << 16  # how much of the first line `is_document` looks at
SAMPLE_RECORDS = 1000
CUT_OFF = "the JSON stops before its brackets are closed."

_HOLDERS = ("features", "data", "records", "items", "results", "rows", "points", "value")
_OPENING = re.compile(rb"(?:\xef(?:\xbb\xbf?)?)?\s*")
_DOCUMENT = re.compile(
    rb'\[\s*[\[{]|[\[{]\s*\n|\{\s*"(?:%b)"\s*:\s*\[\s*[\[{\n]' % "|".join(_HOLDERS).encode()
    + rb'|\{.*(?:"FeatureCollection"|"features"\s*:\s*\[\s*\{\s*"(?:type|geometry|properties)")'
)
_GAP = re.compile(r"[\s,\ufeff]*")
_SPACE = re.compile(r"\s*")
_COLON = re.compile(r"[\s:]*")
_TOKEN = re.compile(r'"(?:[^"\\\n]++|\\.)*+(?:["\n]|\\\n|(\\?\Z))|[\[\]{},]')
_DECODE = json.JSONDecoder(strict=False).raw_decode


def is_document(start: bytes) -> bool | None:
    """Return whether the first line starts a JSON document, or None if more of it is needed."""
    start = start[:DETECT_BYTES]
    rest = start[_skip(_OPENING, start, 0) :]
    line = rest[: rest.find(b"\n") + 1 or None]
    if _DOCUMENT.match(line):
        return True
    is_open = line[:1] in b"[{" and not line.endswith(b"\n") and len(start) < DETECT_BYTES
    return None if is_open else False


class _UnfinishedError(Exception):
    """The text ends inside a value."""


class _Parser:
    """Steps into an outer array or object, and leaves each value inside it to `json`."""

    def __init__(self) -> None:
        self.text, self.is_in_array = "", False
        self.members: dict[Any, Any] | None = None  # of the outer object
        self.is_too_large = False
        self._has_held_records, self._member_characters = False, 0
        self._decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")

    def push(self, piece: bytes) -> list[Any]:
        self.text += self._decoder.decode(piece)
        at, records = 0, list[Any]()
        try:
            while not self.is_too_large and (at := _skip(_GAP, self.text, at)) < len(self.text):
                at = self._step(at, records)
        except _UnfinishedError:
            self.is_too_large |= len(self.text) - at > MAX_VALUE_CHARACTERS
        self.text = self.text[at:]
        return records

    def _step(self, at: int, records: list[Any]) -> int:
        mark = self.text[at]
        if self.is_in_array:
            if mark == "]":
                self.is_in_array = False
                return at + 1
        elif self.members is not None:
            if mark != "}":
                return self._read_member(self.members, at)
            records += [] if self._has_held_records else [self.members]
            self.members = None
            return at + 1
        elif mark == "{":
            self.members, self._has_held_records, self._member_characters = {}, False, 0
            return at + 1
        elif self._opens_records(at):
            self.is_in_array = True
            return at + 1
        value, at = self._value(at)
        records.append(value)
        return at

    def _read_member(self, members: dict[Any, Any], start: int) -> int:
        name, at = self._value(start)
        at = _skip(_COLON, self.text, at)
        if name in _HOLDERS and self._opens_records(at):
            self.is_in_array = self._has_held_records = True
            return at + 1
        members[str(name)], at = self._value(at)
        self._member_characters += at - start
        self.is_too_large |= self._member_characters > MAX_VALUE_CHARACTERS
        return at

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

    def __init__(self, resolver: Resolver) -> None:
        self._resolver, self._parser = resolver, _Parser()

    def survey(self, head: Sequence[bytes], whole: bool) -> None:
        parser, records = _Parser(), list[Any]()
        for piece in head:
            if len(records) < SAMPLE_RECORDS:
                records += (each for each in parser.push(piece) if isinstance(each, dict | list))
        if records:
            self._resolver.survey(records[:SAMPLE_RECORDS], proven=False)

    def push(self, piece: bytes) -> Iterator[Batch]:
        if records := self._parser.push(piece):
            yield assemble(ObjectBlock(records), self._resolver)
        if self._parser.is_too_large:
            raise InputError(
                f"{self._resolver.name}: a JSON value is longer than {MAX_VALUE_CHARACTERS:,} "
                f"characters. Records belong in an outer array, or under {', '.join(_HOLDERS)}."
            )

    def end(self, whole: bool) -> Iterator[Batch]:
        parser = self._parser
        if parser.text or parser.is_in_array or parser.members is not None:
            start = parser.text[:200].encode(errors="replace")
            cut = Unreadable(CUT_OFF, start)
            yield assemble(ObjectBlock([cut]), self._resolver)


def _skip(pattern: re.Pattern[Any], text: Any, at: int) -> int:
    return match.end() if (match := pattern.match(text, at)) else at
