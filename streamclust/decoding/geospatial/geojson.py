"""Projections in JSON: Esri's, and the `crs` member that GIS programs still write in GeoJSON."""

import contextlib
import json
import re
from typing import Any

from streamclust.core.places.projections import is_wgs84, stated_crs, to_lat_lon
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.values.scalars import number, shown
from streamclust.errors import SettingsError

TAIL_BYTES = 4096  # of a file, in which a `crs` that follows the features is looked for

_MEMBER = re.compile(rb'"(?:crs|spatialReference)"\s*:\s*\{')
_DEGREES = {"type": "name", "properties": {"name": "OGC:CRS84"}}


def crs_of(value: Any) -> str | None:
    """Return the projection that an object's `crs` member or Esri's `spatialReference` names."""
    if isinstance(value, dict) and isinstance(esri := value.get("spatialReference"), dict):
        if not isinstance(code := esri.get("latestWkid") or esri.get("wkid"), int):
            return str(esri["wkt"]) if esri.get("wkt") else None
        return (
            "EPSG:3857"
            if code in (102100, 102113)
            else f"{'ESRI' if code > 32767 else 'EPSG'}:{code}"
        )
    member = value.get("crs") if isinstance(value, dict) else None
    if not isinstance(member, dict) or not isinstance(facts := member.get("properties"), dict):
        return None
    if "code" in facts:
        return f"EPSG:{facts['code']}"
    return str(name) if (name := facts.get("name") or facts.get("href")) else None


def crs_at_end(tail: bytes) -> str | None:
    """Return the projection among the last members of a document, where geopandas puts it."""
    for member in _MEMBER.finditer(tail[-TAIL_BYTES:]):
        with contextlib.suppress(ValueError, RecursionError):
            return crs_of(json.loads(b"{" + member.string[member.start() :]))
    return None


def reprojects(resolver: Resolver) -> bool:
    """Under a metric other than haversine, positions are taken as they are written."""
    layout = resolver.schema.layout
    return (layout.metric if layout else resolver.request.metric) in (None, "haversine")


def in_degrees(feature: Any, crs: str | None, resolver: Resolver) -> Any:
    """Return a feature with its point in degrees. `crs` is that of its collection."""
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    if not isinstance(geometry, dict):
        return feature
    if "type" not in geometry and (stated := crs_of(geometry) or crs):  # Esri's own JSON
        shape = (
            "Polygon" if "rings" in geometry else "LineString" if "paths" in geometry else "Point"
        )
        pair = [geometry.get("x"), geometry.get("y")]
        geometry, crs = geometry | {"type": shape, "coordinates": pair}, stated
        feature = {"properties": feature.get("attributes")} | feature | {"geometry": geometry}
    if not (crs or "crs" in geometry or "crs" in feature):
        return feature
    crs, position = crs_of(geometry) or crs_of(feature) or crs, geometry.get("coordinates")
    if not crs or (is_wgs84(crs) and not resolver.request.crs) or not reprojects(resolver):
        return feature
    if not isinstance(position, list) or len(position) < 2 or not stated_crs(crs):
        return feature
    x, y = map(number, position[:2])
    if x is None or y is None:
        return feature
    latitude, longitude = to_lat_lon([x], [y], crs)[0].tolist()
    moved = {"coordinates": [longitude, latitude, *position[2:]], "crs": _DEGREES}
    return feature | {"geometry": geometry | moved}


def check_late_crs(collection: Any, used: str | None, resolver: Resolver) -> None:
    """Raise if a stream names its projection only after its features were read without it."""
    crs = crs_of(collection)
    if crs and not (used or resolver.request.crs or is_wgs84(crs)) and reprojects(resolver):
        raise SettingsError(
            f"the projection {shown(crs)} is stated only after the features. Give it as --crs."
        )
