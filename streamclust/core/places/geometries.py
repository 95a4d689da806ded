"""Reads one geometry: WKT, EWKT, WKB as bytes or as hex, GeoJSON, or a place in a notation.

Only a point has a position. Of any other geometry, just the kind is read.
"""

import json
import math
import re
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamclust.core.places.notations import read_place
from streamclust.core.places.projections import is_north_first
from streamclust.core.text import NUMBER, number

POINT, DEGREES = "Point", "OGC:CRS84"
KINDS = (  # in the order of their codes in WKB, from 1
    *(POINT, "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"),
    *("GeometryCollection", "CircularString", "CompoundCurve", "CurvePolygon", "MultiCurve"),
    "MultiSurface",
)
HAS_Z, HAS_M, HAS_SRID = 1 << 31, 1 << 30, 1 << 29  # PostGIS's flags in the code

_KIND_NAMED = {kind.lower(): kind for kind in KINDS}
_WKT = re.compile(
    rf"(?:SRID=(\d{{1,9}}) ?; ?|<([^<>\s]+)>\s*)?({'|'.join(KINDS)})"
    r"\s*(?:ZM|Z|M)?\s*(\(.*\)|EMPTY)",
    re.ASCII | re.IGNORECASE | re.DOTALL,
)
_POSITION = re.compile(
    rf"\(\s*(\()?\s*({NUMBER})\s+({NUMBER})(?:\s+(?:{NUMBER}|(?i:nan))){{0,2}}\s*(?(1)\))\s*\)",
    re.ASCII,
)
_HEX = re.compile(r"(?:\\x|0x)?(0[01][0-9a-fA-F]{16,})")


class Geometry(NamedTuple):
    """`x` is the longitude or easting. It is NaN if the geometry is empty or is no point."""

    kind: str
    x: float = math.nan
    y: float = math.nan
    crs: str | None = None


class StatedGeometry(str):
    """A geometry as text, from a column whose table declares it, and states its projection."""

    crs: str | None = None
    is_primary: bool = False


def parse_geometry(value: Any) -> Geometry | None:
    """Return the geometry, or None if the value is none or is damaged."""
    if isinstance(value, str):
        found = _parse_text(value.strip())
        if found and isinstance(value, StatedGeometry) and not found.crs:
            return found._replace(crs=value.crs)
        return found
    if isinstance(value, bytes | bytearray | memoryview):
        return _parse_wkb(bytes(value))
    return _parse_geojson(getattr(value, "__geo_interface__", value))


def crs_of_srid(srid: int) -> str | None:
    """PostGIS writes 0 for a projection that is not known."""
    return f"EPSG:{srid}" if srid > 0 else None


def split_wkb_code(code: int) -> tuple[int, int]:
    """Return the number of a geometry's kind, and how many numbers each of its positions has."""
    extra, kind = divmod(code & ~(HAS_Z | HAS_M | HAS_SRID), 1000)
    size = 2 + (extra + 1) // 2 + bool(code & HAS_Z) + bool(code & HAS_M)
    return (kind if extra < 4 and kind <= len(KINDS) else 0), size


def _parse_text(text: str) -> Geometry | None:
    try:
        if text.startswith("{") and "type" in text:
            # pandas saves a dict in a cell as Python prints it.
            printed = text if '"' in text else text.translate(str.maketrans("'()", '"[]'))
            return _parse_geojson(json.loads(printed))
        if digits := _HEX.fullmatch(text):
            return _parse_wkb(bytes.fromhex(digits[1]))
    except (ValueError, RecursionError):
        return None
    if not (match := _WKT.fullmatch(text)):
        return Geometry(POINT, place[1], place[0], DEGREES) if (place := read_place(text)) else None
    srid, address, name, body = match.groups()
    kind, crs = _KIND_NAMED[name.lower()], crs_of_srid(int(srid)) if srid else address
    if kind.endswith(POINT) and (position := _POSITION.fullmatch(body)):
        x, y = float(position[2]), float(position[3])
        # GeoSPARQL keeps the order of the axes that the address defines.
        return Geometry(POINT, *((y, x) if address and is_north_first(address) else (x, y)), crs)
    return None if kind == POINT and body.startswith("(") else Geometry(kind)


def _parse_wkb(data: bytes, is_member: bool = False) -> Geometry | None:
    if len(data) < 9 or data[0] > 1:
        return None
    order = "<" if data[0] else ">"
    code, srid = struct.unpack_from(f"{order}Ii", data, 1)
    place, size = split_wkb_code(code)
    if not place:
        return None
    crs, body = (crs_of_srid(srid), data[9:]) if code & HAS_SRID else (None, data[5:])
    if (kind := KINDS[place - 1]) == POINT:
        if len(body) != 8 * size:
            return None
        x, y = struct.unpack_from(f"{order}dd", body)
        return Geometry(POINT, x, y, crs)
    if kind == "MultiPoint" and not is_member and body[:4] == struct.pack(f"{order}I", 1):
        member = _parse_wkb(body[4:], is_member=True)
        return member and member._replace(crs=crs)
    return Geometry(kind)


def _parse_geojson(value: Any) -> Geometry | None:
    if not isinstance(value, dict | Mapping) or not isinstance(kind := value.get("type"), str):
        return None
    if kind not in KINDS or not ("coordinates" in value or "geometries" in value):
        return None
    position = value.get("coordinates")
    if kind == "MultiPoint" and isinstance(position, list | tuple) and len(position) == 1:
        kind, position = POINT, position[0]
    if kind != POINT or not isinstance(position, list | tuple) or len(position) < 2:
        return Geometry(kind)
    x, y = number(position[0]), number(position[1])
    name = value
    for step in ("crs", "properties", "name"):
        name = name.get(step, {}) if isinstance(name, dict | Mapping) else {}
    crs = name if isinstance(name, str) else None
    return None if x is None or y is None else Geometry(POINT, x, y, crs)
