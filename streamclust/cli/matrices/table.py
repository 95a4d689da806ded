"""A file's cells as text, from which columns are taken as names or as numbers."""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamclust.core.column_names import matching
from streamclust.decoding.detect.sample import unknown_column
from streamclust.decoding.raw_records import raw_records
from streamclust.decoding.schema.field_paths import is_array, is_position
from streamclust.decoding.schema.layout import Request
from streamclust.decoding.values.number_formats import ambiguous_mark, decimal_marks
from streamclust.decoding.values.scalars import (
    BadRecordError,
    as_number,
    is_missing,
    is_numeric,
    number,
    shown,
)
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Ints

SAMPLE_ROWS = 1000
SAMPLE_CELLS = 200_000

_UNREACHABLE = {"∞", "+∞", "unreachable"}


class Labels(NamedTuple):
    """A column's distinct texts in order of appearance, and each row's place among them."""

    names: list[str]
    codes: Ints


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of cells. `header` is None while the columns have no names."""

    path: Path
    cells: pa.Array  # row after row
    starts: Ints  # by row: where it begins in `cells`
    lengths: Ints
    lines: Ints  # by row, or 0 in a file that has none
    header: list[str] | None
    decimal: str | None

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def width(self) -> int:
        return len(self.header) if self.header else int(self.lengths[0])

    def row(self, row: int) -> list[str]:
        return list(self.cells.slice(self.starts[row], self.lengths[row]).to_pylist())

    def below(self, row: int, header: list[str] | None) -> "Table":
        parts = {name: getattr(self, name)[row:] for name in ("starts", "lengths", "lines")}
        return replace(self, header=header, **parts)

    def name(self, column: int) -> str:
        return self.header[column] if self.header else str(column)

    def find(self, name: str) -> list[int]:
        """Return the column that a user's name or position means, or those of an array."""
        names = self.header or []
        if (found := matching(name, names)) is not None:
            return [names.index(found)]
        if not names and is_position(name) and int(name) < self.width:
            return [int(name)]
        if inner := [at for at, each in enumerate(names) if each.startswith(f"{name}.")]:
            return inner
        error = unknown_column(name, names or range(self.width), named=bool(names))
        raise SettingsError(f"{self.path}: {error}")

    def texts(self, column: int, rows: int | None = None) -> pa.Array:
        places = pa.array(self.starts[:rows] + column, mask=self.lengths[:rows] <= column)
        return self.cells.take(places).fill_null("")

    def sample(self, column: int) -> list[str]:
        """Return the first cells of a column, without those that say there is no cost."""
        rows = min(SAMPLE_ROWS, SAMPLE_CELLS // self.width + 10)
        return [text for text in self.texts(column, rows).to_pylist() if not is_blank(text)]

    def is_text(self, column: int) -> bool:
        sample = self.sample(column)
        return 2 * sum(map(is_numeric, sample)) < len(sample)

    def labels(self, column: int) -> Labels:
        coded = self.texts(column).dictionary_encode()
        return Labels(coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64))

    def whole_numbers(self, column: int) -> Floats | None:
        """Return a column if every cell is a whole number, as ids are."""
        with contextlib.suppress(pa.ArrowInvalid):
            values: Floats = self.texts(column).cast(pa.float64()).to_numpy()
            if np.isfinite(values).all() and (values == values.round()).all():
                return values
        return None

    def amounts(self, column: int, most: float, blank: float | None = None) -> Floats:
        """Return numbers from 0 to `most`. An empty or infinite cell is `blank`, or an error."""
        texts = self.texts(column)
        if self._mark != ",":
            with contextlib.suppress(pa.ArrowInvalid):
                filled = texts if blank is None else pc.if_else(pc.equal(texts, ""), "inf", texts)
                values: Floats = filled.cast(pa.float64()).to_numpy()
                if (((values >= 0) & (values <= most)) | (values == blank)).all():
                    return values
        (names, codes), found = self.labels(column), list[float]()
        for text in names:
            try:
                found.append(self._amount(text, self.name(column), most, blank))
            except BadRecordError as error:
                row = int((codes == len(found)).argmax())
                raise InputError(f"{self.path}, {self.place(row)}: {error}") from None
        return np.array(found)[codes]

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines[row] else f"record {row + 1}"

    def _amount(self, text: str, name: str, most: float, blank: float | None) -> float:
        if blank is not None and is_blank(text):
            return blank
        if not 0 <= (value := as_number(text, name, self._mark)) <= most:
            cause = "negative" if value < 0 else f"above {most:g}"
            raise BadRecordError(f"column {shown(name)}: {shown(text)} is {cause}.")
        return value

    @functools.cached_property
    def _mark(self) -> str | None:
        if self.decimal:
            return self.decimal
        marks = decimal_marks(text for at in range(self.width) for text in self.sample(at))
        return marks.pop() if len(marks) == 1 else None


def is_blank(text: str) -> bool:
    """Return whether a cell says that there is no cost. A spreadsheet's #DIV/0! does not."""
    if is_missing(text):
        return not text.endswith("!")
    return text.lower() in _UNREACHABLE or number(text) == math.inf


def read_cells(path: Path, request: Request) -> Table:
    """Read the whole file. Only records with names give the table a header."""
    pieces, lengths, lines = list[pa.Array](), list[int](), list[int]()
    names: dict[str, None] = {}
    for records in raw_records(path, request):
        cells: list[str] = []
        for line, record in records:
            row = _row_of(record, names, request.decimal or ".")
            cells += row
            lengths.append(len(row))
            lines.append(line or 0)
        try:
            pieces.append(pc.utf8_trim_whitespace(pa.array(cells, pa.large_string())))
        except UnicodeError:
            raise InputError(f"{path} is not UTF-8. Name its code page with --encoding.") from None
    if not any(lengths):
        raise InputError(f"{path} has no good record.")
    sizes, header = np.array(lengths), list(names) or None
    starts = np.cumsum(sizes) - sizes
    return Table(
        path, pa.concat_arrays(pieces), starts, sizes, np.array(lines), header, request.decimal
    )


def _row_of(record: Any, names: dict[str, None], mark: str) -> Sequence[str]:
    """Return a record's cells. Names that are new join `names`, which gives the order."""
    if isinstance(record, Mapping):
        fields = dict(_flatten("", record))
        names.update(dict.fromkeys(fields))
        record = map(fields.get, names)
    return [value if type(value) is str else _as_text(value, mark) for value in record]


def _flatten(prefix: str, record: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if type(value) in (str, float, int) or not (is_array(value) or isinstance(value, Mapping)):
            yield f"{prefix}{name}", value
        else:
            inner = value if isinstance(value, Mapping) else dict(enumerate(value))
            yield from _flatten(f"{prefix}{name}.", inner)


def _as_text(value: Any, mark: str) -> str:
    if (amount := number(value)) is None or isinstance(value, int | np.integer):
        return "" if value is None else str(value)
    text = "" if math.isnan(amount) else repr(amount).removesuffix(".0")
    # A trailing zero keeps the point of 1.234 from being taken for a thousands mark.
    return (text + "0" * bool(ambiguous_mark(text))).replace(".", mark)
