"""The geospatial formats that are read through GDAL, and how each begins."""

import re
from pathlib import Path

from streamclust.decoding.streams.encodings import detect_encoding

SUFFIXES = {
    "shapefile": ".shp",
    "GeoPackage": ".gpkg",
    "FlatGeobuf": ".fgb",
    "KML": ".kml",
    "GPX": ".gpx",
}
SIGNATURES = {
    b"\0\0\x27\x0a\0\0\0\0": "shapefile",
    b"SQLite format 3\0": "GeoPackage",
    b"fgb\x03fgb": "FlatGeobuf",
}
# The files beside a .shp that are read with it, and those that only serve other programs.
SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_UNREAD_PARTS = (".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".shp.xml", ".idx", ".fix")

MAX_PROLOG_BYTES = 1 << 14  # before the root element of an XML file

_PROLOG = re.compile(r"[\ufeff\s]*+(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)\s*)*+", re.DOTALL)
_ROOT = re.compile(r"<(?:[\w.-]+:)?([\w.-]+)[^\w.:-]")
_OPEN_TAG = re.compile(r"(?:<(?:[?!].*|[\w.:-]*))?\Z", re.DOTALL)
_ROOTS = {"kml": "KML", "gpx": "GPX"}


def xml_format_of(start: bytes) -> str | None:
    text = _after_prolog(start)
    return _ROOTS.get(root[1]) if text and (root := _ROOT.match(text)) else None


def ends_before_root(start: bytes) -> bool:
    """Return whether these first bytes may be XML whose root element is still to come."""
    text = _after_prolog(start)
    return text is not None and len(start) < MAX_PROLOG_BYTES and bool(_OPEN_TAG.match(text))


def shapefile_of(part: Path) -> Path | None:
    """Return the .shp that a file such as a .dbf belongs to, if there is one."""
    for suffix in SHAPEFILE_PARTS + _UNREAD_PARTS:
        if part.name.lower().endswith(suffix):
            mains = (part.with_name(part.name[: -len(suffix)] + end) for end in (".shp", ".SHP"))
            return next(filter(Path.is_file, mains), None)
    return None


def _after_prolog(start: bytes) -> str | None:
    """Return the text after any XML declaration and comments, or None if it is not XML."""
    text = start[:MAX_PROLOG_BYTES].decode(detect_encoding(start) or "utf-8", "ignore")
    if not text.lstrip("\ufeff \t\r\n").startswith("<") or not (prolog := _PROLOG.match(text)):
        return None
    return text[prolog.end() :]
