"""CSV with any delimiter, or runs of white space. `quoting` has made each record one line."""

import codecs
import contextlib
import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamclust.decoding.formats.line_format import TextBlock
from streamclust.decoding.schema.roles import Cells, Field, Record, Roles, wrong_length
from streamclust.decoding.streams.encodings import LEGACY
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.columnar import BEYOND_ASCII, COMMA_NUMBER, columns_of
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import BadRecordError
from streamclust.decoding.values.vectors import NUMBER
from streamclust.kernels.arrays import Ints

_MAX_REPEAT = 1000  # RE2's limit
_NOT_PLAIN = re.compile(rb'["\x1c-\x1f]')
_QUOTED = re.compile(r' *"((?:[^"]++|"")*+)" *')

_WORD = re.compile(r'"((?:[^"]++|"")*+)"(?!\S)|(\S+)')


@dataclass(frozen=True)
class Csv:
    """A CSV dialect (the delimiter, and the header if there is one), and the parser for it."""

    header: Sequence[str] | None = None
    header_line: int = 0
    delimiter: str = ","

    @property
    def state(self) -> dict[str, Any]:
        return asdict(self) | {"format": "csv"}

    def cells(self, line: str) -> Cells:
        if self.delimiter == " ":
            return Cells(word or quoted.replace('""', '"') for quoted, word in _WORD.findall(line))
        if '"' not in line:
            return Cells(line.split(self.delimiter))
        cells, start = Cells(), 0
        while start <= len(line):
            if quoted := _QUOTED.match(line, start):
                stop, cell = quoted.end(), quoted[1].replace('""', '"').replace("\r", "\n")
                sound = line[stop : stop + 1] in ("", self.delimiter)
            else:
                stop = len(line) if (found := line.find(self.delimiter, start)) < 0 else found
                cell = line[start:stop]
                sound = not cell.lstrip(" ").startswith('"')
            if not sound:
                raise BadRecordError(f"the quotes in field {len(cells)} are not balanced.")
            cells.append(cell)
            start = stop + 1
        return cells

    def record(self, line: str) -> Record | None:
        cells = self.cells(line)
        if not "".join(cells).strip():
            return None
        if self.header is None:
            return cells
        if len(cells) == len(self.header) + 1 and not cells[-1].strip():
            cells.pop()  # Some programs end every field with the delimiter.
        if len(cells) != len(self.header):
            raise wrong_length(len(cells), len(self.header))
        return dict(zip(self.header, cells, strict=True))

    def columns(self, block: TextBlock, roles: Roles) -> Columns | None:
        rows, data = np.arange(block.preamble, len(block)), block.data
        if not len(rows) or not set(roles.numbers + roles.others) <= set(self._fields(roles)):
            return None
        if block.preamble:
            data = arrow_arrays.joined(block.array[block.preamble :])
        if self.delimiter == " ":
            return self._read_spaced(data, rows, roles)
        if roles.decimal == self.delimiter:
            return None
        if b'"' not in data:
            with contextlib.suppress(pa.ArrowInvalid):
                if found := self._read(data, rows, roles):
                    return found
        pattern = _fast_line_pattern(self._fields(roles), self.delimiter, roles)
        rows = rows[arrow_arrays.matches(block.array, pattern)[block.preamble :]]
        if not len(rows):
            return None
        return self._read(arrow_arrays.joined(arrow_arrays.take(block.array, rows)), rows, roles)

    def _read_spaced(self, data: bytes, rows: Ints, roles: Roles) -> Columns | None:
        if not data.isascii() or _NOT_PLAIN.search(data):
            return None
        lines = [b"\t".join(line.split()) for line in data.split(b"\n")[:-1]]
        width = len(self._fields(roles))
        regular = np.array([bool(line) and line.count(b"\t") == width - 1 for line in lines])
        data = b"\n".join([*itertools.compress(lines, regular), b""])
        return self._read(data, rows[regular], roles) if data else None

    def _read(self, data: bytes, rows: Ints, roles: Roles) -> Columns | None:
        """Read lines with balanced quotes. Return None unless each makes exactly one row."""
        names = {field: str(place) for place, field in enumerate(self._fields(roles))}
        types = {names[field]: pa.float64() for field in roles.numbers}
        types |= {names[field]: pa.string() for field in roles.others}
        mark = "\t" if self.delimiter == " " else self.delimiter  # from `_read_spaced`
        if data.startswith(codecs.BOM_UTF8):  # pyarrow drops one.
            data = codecs.BOM_UTF8 + data
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=list(names.values()), use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                decimal_point=roles.decimal or ".",
            ),
        )
        if table.num_rows != len(rows):  # pyarrow also ends a row at a lone carriage return.
            return None
        read = dict(zip(types, map(arrow_arrays.whole, table.columns), strict=True))
        used = {field: read[names[field]] for field in roles.numbers + roles.others}
        return columns_of(rows, used, roles)

    def _fields(self, roles: Roles) -> tuple[Field, ...]:
        return tuple(self.header or range(roles.length or 0))


def header_names(cells: Sequence[str]) -> list[str]:
    """Return a distinct name for each column."""
    names: dict[str, None] = {}
    for place, cell in enumerate(cells):
        name = " ".join(_repair_encoding(cell).split()).strip("\ufeff\u200b")
        name = name or f"unnamed_{place}"
        while name in names:
            name += f"_{place}"
        names[name] = None
    return list(names)


def strip_comment_mark(cells: Cells, delimiter: str) -> list[str]:
    """Remove a leading `#`, because NumPy and others write the header as a comment."""
    if cells[0] == "#":
        return cells[1:] if delimiter == " " else cells
    return [cells[0].removeprefix("# "), *cells[1:]]


def _repair_encoding(cell: str) -> str:
    data = cell.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(LEGACY, errors="replace")


def _repeated(pattern: str, times: int) -> str:
    full, rest = divmod(times, _MAX_REPEAT)
    return f"(?:{pattern}){{{_MAX_REPEAT}}}" * full + f"(?:{pattern}){{{rest}}}"


@functools.lru_cache(maxsize=16)
def _fast_line_pattern(fields: tuple[Field, ...], delimiter: str, roles: Roles) -> str:
    """Return a pattern for the lines that pyarrow takes, and splits as `Csv.cells` does."""
    mark = rf"\x{ord(delimiter):02x}"
    digits = COMMA_NUMBER if roles.decimal == "," else NUMBER
    number = rf'(?: *{digits} *|"{digits}")'
    text = (
        rf'(?:(?:[^"\r\n{mark}\x80-\xff]|{BEYOND_ASCII})*'
        rf'|"(?:[^"\r\n\x80-\xff]|""|{BEYOND_ASCII})*")'
    )
    unused = rf'(?:[^"\r\n{mark}]*|"(?:[^"\r\n]|"")*")'
    kinds = dict.fromkeys(roles.numbers, number) | dict.fromkeys(roles.others, text)
    first, *rest = (kinds.get(field, unused) for field in fields)
    runs = (_repeated(mark + kind, len(list(run))) for kind, run in itertools.groupby(rest))
    return rf"^{first}{''.join(runs)}\r?\n$"
