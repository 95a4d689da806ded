"""The geometry columns that an Arrow table declares, as GeoParquet or as GeoArrow does."""

import contextlib
import functools
import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from streamclust.core.places.geometries import StatedGeometry
from streamclust.core.places.projections import is_wgs84

_DEFAULT_CRS = "OGC:CRS84"  # GeoParquet's, where a column has no `crs`. A null one is unknown.
_OWN_TYPES = ("Geometry", "Geography")


class GeometryColumn(NamedTuple):
    """How one column stores its geometries, and in which projection."""

    encoding: str  # wkb, wkt, or the kind of the geometries where they are stored as numbers
    crs: str | None
    is_primary: bool

    def stated(self, value: Any) -> Any:
        """Return a cell as text that knows its projection."""
        if value is None:
            return None
        if isinstance(value, bytes | str):
            text = StatedGeometry(value.hex() if isinstance(value, bytes) else value)
        else:
            body = _write_positions(value)
            body = body if body.startswith("(") else f"({body})"
            text = StatedGeometry(f"{self.encoding.upper()} {'EMPTY' if 'nan' in body else body}")
        text.crs, text.is_primary = self.crs, self.is_primary
        return text


def geometry_columns(schema: pa.Schema) -> dict[str, GeometryColumn]:
    found = {}
    for field in schema:
        marks = field.metadata or {}
        name, facts = marks.get(b"ARROW:extension:name"), marks.get(b"ARROW:extension:metadata")
        if isinstance(field.type, pa.ExtensionType):
            name, facts = field.type.extension_name.encode(), field.type.__arrow_ext_serialize__()
        if name and name.startswith(b"geoarrow."):
            encoding = name.decode(errors="replace").removeprefix("geoarrow.")
            found[field.name] = GeometryColumn(encoding, _crs_text(_load(facts).get("crs")), False)
    found |= _read_geo_key((schema.metadata or {}).get(b"geo"))
    return {name: column for name, column in found.items() if name in schema.names}


def with_own_geometries(
    batches: Iterable[pa.RecordBatch], parquet: Any
) -> Iterator[pa.RecordBatch]:
    """Declare the columns of Parquet's GEOMETRY and GEOGRAPHY types as GeoParquet would."""
    marks, columns = parquet.metadata.metadata or {}, {}
    for column in map(parquet.schema.column, range(len(parquet.schema))):
        if (facts := _load(column.logical_type.to_json().encode())).get("Type") in _OWN_TYPES:
            stated = facts.get("crs") or _DEFAULT_CRS
            if isinstance(stated, str) and stated.startswith("projjson:"):
                stated = marks.get(stated.removeprefix("projjson:").encode(), b"?").decode()
            stated = stated.replace("srid:", "EPSG:") if isinstance(stated, str) else stated
            columns[column.name] = {
                "encoding": "WKB",
                "crs": None if stated == "EPSG:0" else stated,
            }
    declared = (
        {b"geo": json.dumps({"columns": columns})} if columns and b"geo" not in marks else None
    )
    return (rows.replace_schema_metadata(declared) if declared else rows for rows in batches)


@functools.lru_cache(maxsize=4)
def _read_geo_key(text: bytes | None) -> dict[str, GeometryColumn]:
    facts = _load(text)
    columns = facts.get("columns")
    return {
        name: GeometryColumn(
            str(each.get("encoding")).lower(),
            _crs_text(each.get("crs", _DEFAULT_CRS)),
            name == facts.get("primary_column"),
        )
        for name, each in (columns.items() if isinstance(columns, dict) else ())
        if isinstance(each, dict)
    }


def _load(text: bytes | None) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(facts := json.loads(text or b"{}"), dict):
            return facts
    return {}


def _crs_text(crs: Any) -> str | None:
    """Return a name for plain longitude and latitude, which then needs no pyproj."""
    if isinstance(crs, str) and crs.startswith("{"):
        crs = _load(crs.encode())
    if not isinstance(crs, dict):
        return str(crs) if crs else None
    own = crs.get("id")
    name = f"{own.get('authority')}:{own.get('code')}" if isinstance(own, dict) else ""
    return name if is_wgs84(name) else json.dumps(crs)


def _write_positions(value: Any) -> str:
    if isinstance(value, dict):
        return f"{value.get('x')} {value.get('y')}"
    if not isinstance(value, list):
        return str(value)
    if value and isinstance(value[0], float):
        return " ".join(map(str, value[:2]))
    return f"({', '.join(map(_write_positions, value))})"
