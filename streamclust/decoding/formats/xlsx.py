"""A sheet of an xlsx workbook as CSV, so that its title and header are found like any other."""

import csv
import io
import itertools
import logging
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from streamclust.core.column_names import matching
from streamclust.decoding.values.number_formats import ambiguous_mark
from streamclust.decoding.values.scalars import listed, shown
from streamclust.errors import InputError, SettingsError

MAX_HELD_BYTES = 256 << 20  # of the parts that openpyxl reads whole, such as the shared strings
PIECE_ROWS = 2000

log = logging.getLogger("streamclust")


def sheet_text(file: IO[bytes], name: str, sheet: str | None) -> Iterator[bytes]:
    import openpyxl

    parts = zipfile.ZipFile(file).infolist()
    if sum(p.file_size for p in parts if "worksheets/sheet" not in p.filename) > MAX_HELD_BYTES:
        raise InputError(f"{name} has over {MAX_HELD_BYTES:,} bytes of text. Save it as CSV.")
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    rows, width = map(_cells, _rows(_choose_sheet(book, name, sheet))), 0
    while piece := list(itertools.islice(rows, PIECE_ROWS)):
        width = width or max(map(len, piece))
        text = io.StringIO()
        csv.writer(text).writerows(row and row + [""] * (width - len(row)) for row in piece)
        yield text.getvalue().encode(errors="replace")


def _choose_sheet(book: Any, name: str, asked: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if asked is not None:
        if (title := matching(asked, sheets)) is None:
            raise SettingsError(f"{name} has no sheet {shown(asked)}. There are: {listed(sheets)}.")
        return sheets[title]
    visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    filled = [s for s in visible if any(map(_cells, itertools.islice(_rows(s), PIECE_ROWS)))]
    if len(filled) > 1:
        log.warning(
            f"{name}: reading the sheet {shown(filled[0].title)}, and not "
            f"{listed(sheet.title for sheet in filled[1:])}. Choose another with --sheet."
        )
    return (filled or book.worksheets)[0]


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    yield from sheet.iter_rows(values_only=True)


def _cells(row: tuple[Any, ...]) -> list[str]:
    cells = list(map(_format_cell, row))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _format_cell(value: Any) -> str:
    text = "" if value is None else str(value)
    # A trailing zero stops the point in a float such as 1.234 from being read as a thousands mark.
    return text + "0" if isinstance(value, float) and ambiguous_mark(text) else text
