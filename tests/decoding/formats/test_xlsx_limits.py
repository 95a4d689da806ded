import io
import zipfile

import openpyxl
import pytest

from streamclust.decoding.formats import xlsx, xlsx_limits
from streamclust.errors import InputError

MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
STRINGS = (
    '<Override PartName="/xl/sharedStrings.xml" ContentType="application/vnd.openxmlformats-'
    'officedocument.spreadsheetml.sharedStrings+xml"/></Types>'
)
NUMBER, SHARED = "<c><v>1</v></c>", '<c t="s"><v>0</v></c>'


def workbook(rows="", strings="", styles="", prolog=""):
    openpyxl.Workbook().save(blank := io.BytesIO())
    with zipfile.ZipFile(blank) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("</Types>", STRINGS)
    parts["xl/styles.xml"] = parts["xl/styles.xml"].replace("</cellXfs>", f"{styles}</cellXfs>")
    parts["xl/sharedStrings.xml"] = f"<sst {MAIN}>{strings}</sst>"
    sheet = f"{prolog}<worksheet {MAIN}><sheetData>{rows}</sheetData></worksheet>"
    parts["xl/worksheets/sheet1.xml"] = sheet
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return file


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(xlsx_limits, "MAX_HELD_BYTES", 2 << 20)
    monkeypatch.setattr(xlsx_limits, "MAX_ROW_BYTES", 1 << 20)
    monkeypatch.setattr(xlsx, "MAX_ROWS", 100_000)


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"rows": f"<row>{NUMBER * 10_000}</row>"}, "a row or text in xl/worksheets"),
        ({"rows": "<row/>" * 30_000}, "sheet1.xml needs over 2 MiB"),
        ({"rows": "<other/>" * 30_000}, "sheet1.xml needs over 2 MiB"),
        ({"rows": f'<row r="999999999">{NUMBER}</row>'}, "over 100,000 rows"),
        ({"strings": "<si/>" * 30_000}, "sharedStrings.xml needs over"),
        ({"styles": "<xf/>" * 30_000}, "styles.xml needs over"),
        ({"prolog": '<!DOCTYPE a [<!ENTITY b "c">]>'}, "entities"),
        (
            {"rows": f"<row>{SHARED * 1000}</row>", "strings": f"<si><t>{'a' * 30_000}</t></si>"},
            "row 1 has over",
        ),
    ],
)
def test_a_workbook_that_would_fill_the_memory_is_refused(parts, cause):
    with pytest.raises(InputError, match=cause):
        list(xlsx.sheet_text(workbook(**parts), "big.xlsx", None))


def test_long_rows_come_in_small_pieces_and_are_not_counted_as_held():
    text = "a" * 20_000
    row = f'<row>{SHARED}<c t="str"><v>{text}</v></c></row>'
    file = workbook(row * 200, f"<si><t>{text}</t></si>")
    pieces = list(xlsx.sheet_text(file, "long.xlsx", None))
    assert b"".join(pieces) == f"{text},{text}\r\n".encode() * 200
    assert max(map(len, pieces)) < 1 << 20
