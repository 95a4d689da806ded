"""A document as the text of a JSON, CSV or GeoJSON file."""

import csv
import io
import json
from collections.abc import Callable
from pathlib import Path

from streamclust.answers.documents import Document, axis_names, center_rows
from streamclust.core.text import escape_cell
from streamclust.errors import SettingsError


def exporter(path: Path) -> Callable[[Document], str]:
    forms = {".json": as_json, ".csv": _as_csv, ".geojson": _as_geojson}
    if path.suffix.lower() not in forms:
        raise SettingsError(f"{path}: the name must end in .json, .csv or .geojson.")
    return forms[path.suffix.lower()]


def as_json(document: Document) -> str:
    return json.dumps(document) + "\n"


def _as_csv(document: Document) -> str:
    text, rows = io.StringIO(), center_rows(document)
    writer = csv.writer(text)
    writer.writerow(map(escape_cell, [*rows[0], *axis_names(document)]))
    for row, center in zip(rows, document["centers"] or [()] * len(rows), strict=True):
        writer.writerow(map(escape_cell, [*row.values(), *center]))
    return text.getvalue()


def _as_geojson(document: Document) -> str:
    if document["metric"] != "haversine":
        raise SettingsError("GeoJSON needs latitude and longitude. Write .json or .csv instead.")
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [lon - 360 if lon > 180 else lon, lat]},
            "properties": row,
        }
        for row, (lat, lon) in zip(center_rows(document), document["centers"], strict=True)
    ]
    return as_json({"type": "FeatureCollection", "features": features})
