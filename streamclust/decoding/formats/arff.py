"""ARFF, Weka's format: a header that declares each attribute, and then a record on each line."""

import functools
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamclust.decoding.formats.csv import Csv, header_names
from streamclust.decoding.formats.line_format import TextBlock, decoded
from streamclust.decoding.schema.roles import OWN_WEIGHT, Roles, wrong_length
from streamclust.decoding.streams.lines import Lines
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.number_formats import ambiguous_mark
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import BadRecordError, is_missing, is_numeric, shown

MAX_HEADER_LINES = 100_000
MAX_HEADER_BYTES = 16 << 20

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_KEYWORD = re.compile(r"\s*@([a-z]+)\s*(.*)", re.I | re.S)
_ATTRIBUTE = re.compile(rf"({_QUOTED}|[^\s{{]++)\s*(\S.*)", re.S)
_NUMERIC = re.compile(r"numeric|real|integer", re.I)
# A quote opens only at the start of a value, and outside quotes % begins a comment.
_TOKEN = re.compile(rf"\s*+(?:%.*|({_QUOTED}|[,{{}}]|[^\s,{{}}%]+))", re.S)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_NOT_CSV = r"""['"%{}]"""
# The same, but for quotes around a whole value that has no comma or escape.
_SIMPLY_QUOTED = r"""^(?:(?:[^'"%{},]*|[ \t]*'[^'",\\]*'\s*)(?:,|$))*$"""


@dataclass(frozen=True)
class Arff:
    """The attributes of an ARFF stream, and the parser for its dense and sparse rows."""

    header: Sequence[str]
    header_line: int
    measures: Sequence[str]  # the numeric attributes
    omitted: Sequence[str]  # each attribute's value in a sparse row that leaves it out

    @property
    def state(self) -> dict[str, Any]:
        return asdict(self) | {"format": "arff"}

    @functools.cached_property
    def csv(self) -> Csv:
        """The dialect that the ordinary rows are in."""
        return Csv(self.header, self.header_line)

    def record(self, line: str) -> dict[str, str] | None:
        if not (tokens := _split_tokens(line)):
            return None
        weight = {}
        if len(tokens) > 3 and tokens[-3::2] == ["{", "}"]:
            weight, tokens = {OWN_WEIGHT: tokens[-2]}, tokens[: -4 if tokens[-4] == "," else -3]
        cells = self._fill_sparse(tokens) if tokens[0] == "{" else _join_values(tokens)
        if len(cells) == len(self.header) + 1 and not cells[-1]:
            cells.pop()
        if len(cells) != len(self.header):
            raise wrong_length(len(cells), len(self.header))
        return dict(zip(self.header, cells, strict=True)) | weight

    def columns(self, block: TextBlock, roles: Roles) -> Columns | None:
        has_own = roles.weight == OWN_WEIGHT
        if (
            found := self.csv.columns(block, roles._replace(weight=None) if has_own else roles)
        ) is None:
            return None
        found = found._replace(weights=np.ones(len(found.rows))) if has_own else found
        if roles.others:  # CSV would keep the quotes of these, and any run of spaces.
            plain = ~arrow_arrays.matches(block.array, rf"{_NOT_CSV}|[^\s,]\s+[^\s,]")
        else:
            plain = arrow_arrays.matches(block.array, _SIMPLY_QUOTED)
        return found.take(np.flatnonzero(plain[found.rows]))

    def as_declared(self, record: Any, time: str | None) -> dict[str, str]:
        """Return a record to detect columns from, in which just the numeric ones have numbers."""
        declared = {}
        measures = {*self.measures}
        for name, cell in zip(self.header, record.values(), strict=False):
            if name in measures and name != time:
                # A trailing zero stops the point in 1.234 from being read as a thousands mark.
                declared[name] = (
                    "0" if is_missing(cell) else cell + "0" * bool(ambiguous_mark(cell))
                )
            else:
                declared[name] = "category" if is_numeric(cell) and name != time else cell
        return declared

    def _fill_sparse(self, tokens: list[str]) -> list[str]:
        cells, inner = list(self.omitted), [token for token in tokens[1:-1] if token != ","]
        if tokens[-1] != "}" or len(inner) % 2:
            raise BadRecordError("a sparse row must be like {0 1.5, 3 2}.")
        for place, value in zip(inner[::2], inner[1::2], strict=True):
            if not re.fullmatch(r"[0-9]{1,9}", place) or int(place) >= len(cells):
                raise BadRecordError(f"there is no attribute at position {shown(place)}.")
            cells[int(place)] = _unquote(value)
        return cells


class ArffHeader:
    """Holds a stream's first lines for as long as they may be the header of ARFF."""

    def __init__(self) -> None:
        self.lines: list[Lines] = []
        self.format: Arff | None = None
        self.attributes: list[tuple[str, str]] = []  # each name and type
        self._outputs: list[str] = []
        self._size = 0

    def add(self, line: Lines) -> bool:
        """Hold a line. Return whether the next is needed to tell if there is a `format`."""
        self.lines.append(line)
        self._size += len(line.data)
        if line.flaw or self._size > MAX_HEADER_BYTES or len(self.lines) > MAX_HEADER_LINES:
            return False
        text = decoded(line.data).strip()
        if not text or text.startswith("%"):
            return True
        if not (match := _KEYWORD.match(text)):
            # A list of categories may go on over several lines.
            if is_open := bool(self.attributes) and _is_open_list(self.attributes[-1][1]):
                name, kind = self.attributes.pop()
                self.attributes.append((name, kind + "}" * ("}" in text)))
            return is_open
        keyword, rest = match[1].lower(), match[2]
        if keyword == "attribute" and (attribute := _ATTRIBUTE.match(rest)):
            self.attributes.append((_unquote(attribute[1]), attribute[2]))
            return True
        if keyword in ("output", "outputs"):  # KEEL names the class in this way.
            self._outputs = _join_values(_split_tokens(rest))
        if keyword == "data" and self.attributes:
            self.format = self._declare(line.first)
        return keyword in ("relation", "input", "inputs", "output", "outputs")

    def _declare(self, line: int) -> Arff:
        names = header_names([name for name, _ in self.attributes])
        measures, omitted = [], []
        for name, (written, kind) in zip(names, self.attributes, strict=True):
            if (is_number := _NUMERIC.match(kind)) and written not in self._outputs:
                measures.append(name)
            categories = _split_tokens(kind)[1:] if kind.startswith("{") else []
            omitted.append("0" if is_number else _unquote(categories[0]) if categories else "")
        return Arff(names, line, measures, omitted)


def _is_open_list(kind: str) -> bool:
    return kind.startswith("{") and "}" not in kind


def _split_tokens(line: str) -> list[str]:
    return list(filter(None, _TOKEN.findall(line.strip())))


def _join_values(tokens: list[str]) -> list[str]:
    """Return a row's values, which are between commas or, in a row with none, between spaces."""
    if "," not in tokens:
        return list(map(_unquote, tokens))
    values: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            values.append([])
        else:
            values[-1].append(_unquote(token))
    return list(map(" ".join, values))


def _unquote(token: str) -> str:
    if token[0] not in "'\"" or not re.fullmatch(_QUOTED, token):
        return token
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), token[1:-1])
