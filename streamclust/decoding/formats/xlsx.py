"""A sheet of an xlsx workbook as CSV, so that its title and header are found like any other."""

import csv
import io
import itertools
import logging
import warnings
from collections.abc import Iterator
from typing import IO, Any

from streamclust.core.column_names import matching
from streamclust.decoding.formats.xlsx_limits import MeteredArchive, too_large
from streamclust.decoding.values.number_formats import ambiguous_mark
from streamclust.decoding.values.scalars import listed, shown
from streamclust.errors import InputError, SettingsError

MAX_ROWS = 1 << 23  # with the empty ones. Excel's own limit is an eighth of this.
MAX_ROW_CHARACTERS = 16 << 20  # A row can name one long shared string in every cell.
HEAD_ROWS = 2000  # from which the width is taken
PIECE_CHARACTERS = 1 << 18

# The built-in number formats for dates in Chinese, Japanese, Korean and Thai workbooks.
_REGIONAL_DATES = set(map(str, [*range(27, 37), *range(50, 59), *range(71, 82)]))
_STYLES_PART = "xl/styles.xml"

log = logging.getLogger("streamclust")


def sheet_text(file: IO[bytes], name: str, sheet: str | None) -> Iterator[bytes]:
    chosen = _choose_sheet(_load_workbook(file, name), name, sheet)
    width, text = _find_width(_rows(chosen, name)), io.StringIO()
    writer = csv.writer(text)
    for row in _rows(chosen, name):
        writer.writerow(row and row + [""] * (width - len(row)))
        if text.tell() >= PIECE_CHARACTERS:
            yield text.getvalue().encode(errors="replace")
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode(errors="replace")


def _load_workbook(file: IO[bytes], name: str) -> Any:
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    reader.archive = _WorkbookArchive(file, name)
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles.
            reader.read()
    except ValueError as error:  # openpyxl puts its own text in place of any ValueError's.
        raise error.__cause__ if isinstance(error.__cause__, InputError) else error from None
    return reader.wb


class _WorkbookArchive(MeteredArchive):
    """A workbook's zip file, whose styles spell out the built-in date formats that openpyxl lacks.

    openpyxl would otherwise leave the cells in those formats as day numbers.
    """

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        data = super().read(name, pwd)
        return _declare_regional_dates(data) if name == _STYLES_PART else data


def _declare_regional_dates(styles: bytes) -> bytes:
    """Add a date format for each regional one that the styles use and do not declare."""
    from openpyxl.xml.functions import Element, SubElement, fromstring, tostring

    root = fromstring(styles)
    used = {style.get("numFmtId") for style in root.iterfind("{*}cellXfs/{*}xf")}
    declared = {one.get("numFmtId") for one in root.iterfind("{*}numFmts/{*}numFmt")}
    if not (missing := (used & _REGIONAL_DATES) - declared):
        return styles
    namespace = root.tag.removesuffix("styleSheet")
    if (formats := root.find("{*}numFmts")) is None:
        root.insert(0, formats := Element(f"{namespace}numFmts"))
    for number in sorted(missing):
        SubElement(formats, f"{namespace}numFmt", numFmtId=number, formatCode="yyyy-mm-dd")
    return bytes(tostring(root))


def _find_width(rows: Iterator[list[str]]) -> int:
    """Return the most cells in a row, among the first `HEAD_ROWS` rows that are not all empty."""
    while widths := list(map(len, itertools.islice(rows, HEAD_ROWS))):
        if any(widths):
            return max(widths)
    return 0


def _choose_sheet(book: Any, name: str, asked: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if asked is not None:
        if (title := matching(asked, sheets)) is None:
            raise SettingsError(f"{name} has no sheet {shown(asked)}. There are: {listed(sheets)}.")
        return sheets[title]
    visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    filled = [s for s in visible if any(itertools.islice(_rows(s, name), HEAD_ROWS))]
    if len(filled) > 1:
        log.warning(
            f"{name}: reading the sheet {shown(filled[0].title)}, and not "
            f"{listed(sheet.title for sheet in filled[1:])}. Choose another with --sheet."
        )
    return (filled or book.worksheets)[0]


def _rows(sheet: Any, name: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > MAX_ROWS:
            raise too_large(name, f"it has over {MAX_ROWS:,} rows")
        if sum(map(len, cells := _cells(row))) > MAX_ROW_CHARACTERS:
            raise too_large(name, f"row {number:,} has over {MAX_ROW_CHARACTERS:,} characters")
        yield cells


def _cells(row: tuple[Any, ...]) -> list[str]:
    cells = list(map(_format_cell, row))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _format_cell(value: Any) -> str:
    text = "" if value is None else str(value)
    # A trailing zero stops the point in a float such as 1.234 from being read as a thousands mark.
    return text + "0" if isinstance(value, float) and ambiguous_mark(text) else text
