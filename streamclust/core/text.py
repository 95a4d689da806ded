"""Users' text: as a number, and safe to compare and to show in a file, a terminal or a message."""

import decimal
import math
import numbers
import re
import unicodedata
from pathlib import PurePath
from typing import Any

import numpy as np

from streamclust.errors import SettingsError

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_NUMBER = re.compile(r" *[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)? *")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)|\\(?=x[0-9][0-9a-f])")
# What follows a URL's scheme, without a sentence's punctuation. `Path` leaves only one slash.
_AFTER_SCHEME = re.compile(r"""(?<=[A-Za-z0-9]{2})(:/+)(\S*[^\s.,:;'")])""")
# Any other suffix, such as .log or a date, names no format. Such a file gets the default one.
_FORMAT_SUFFIXES = frozenset(
    [
        ".7z",
        ".arff",
        ".arrow",
        ".avro",
        ".bson",
        ".bz2",
        ".cbor",
        ".csv",
        ".db",
        ".db3",
        ".dbf",
        ".doc",
        ".docx",
        ".duckdb",
        ".feather",
        ".fgb",
        ".geojson",
        ".geojsonl",
        ".geojsons",
        ".geoparquet",
        ".gml",
        ".gpkg",
        ".gpx",
        ".gz",
        ".h5",
        ".hdf5",
        ".htm",
        ".html",
        ".ipc",
        ".jpeg",
        ".jpg",
        ".jsonl",
        ".kml",
        ".kmz",
        ".lz4",
        ".mat",
        ".mpk",
        ".msgpack",
        ".nc",
        ".npy",
        ".npz",
        ".ods",
        ".orc",
        ".parquet",
        ".pb",
        ".pdf",
        ".pickle",
        ".pkl",
        ".png",
        ".pq",
        ".psv",
        ".rds",
        ".shp",
        ".sql",
        ".sqlite",
        ".sqlite3",
        ".svg",
        ".tab",
        ".tar",
        ".tgz",
        ".toml",
        ".topojson",
        ".tsv",
        ".xls",
        ".xlsm",
        ".xlsx",
        ".xml",
        ".xz",
        ".yaml",
        ".yml",
        ".zip",
        ".zst",
    ]
)


def escape_cell(cell: Any) -> Any:
    """Spell out control characters, and put an apostrophe before a spreadsheet's formula.

    Text that looks escaped already is escaped again, so different cells stay different.
    """
    if not isinstance(cell, str):
        return cell
    cell = _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", cell)
    return "'" + cell if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def number(value: object) -> float | None:
    """Return the value as a float, which may be NaN or infinite, or None if it is no number."""
    if type(value) is float:
        return value
    try:
        if isinstance(value, str):
            return float(value) if value.isascii() and "_" not in value else None
        if isinstance(value, bool | np.timedelta64):
            return None
        if isinstance(value, int | numbers.Real | decimal.Decimal):
            return float(value)
    except OverflowError:
        return math.inf
    except ValueError:
        pass
    return None


def composed(text: str) -> str:
    """Return the one form (NFC) of a text whose accents may be stored apart from their letters."""
    return unicodedata.normalize("NFC", text)


def printable(text: str) -> str:
    """Escape control characters, so that data cannot control the terminal or forge a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def redact(text: str) -> str:
    """Hide the user, password, query and fragment of every URL in a message."""
    return _AFTER_SCHEME.sub(lambda match: match[1] + _redact_address(match[2]), text)


def _redact_address(address: str) -> str:
    public = re.sub(r"([?#]).+", r"\1***", address)
    # A password may hold a bare / ? or #, so it is taken to reach the last @.
    if "@" not in address or not re.match(r"[^/?#]*[:@]", address):
        return public
    if public.count("@") < address.count("@"):  # That @ may end a password, or be in a query.
        return "***"
    return "***@" + public.rpartition("@")[2]


def check_suffix(path: PurePath, *written: str) -> None:
    """Refuse a name that promises a format other than those that are `written`."""
    if (suffix := path.suffix.lower()) in _FORMAT_SUFFIXES and suffix not in written:
        choices = f"{', '.join(written[:-1])} or {written[-1]}"
        raise SettingsError(f"{path}: {suffix} is not written. Use {choices}.")
