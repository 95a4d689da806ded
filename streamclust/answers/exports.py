"""A document as the text of a JSON, CSV or GeoJSON file."""

import csv
import io
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamclust.answers.documents import Document, axis_names, center_rows
from streamclust.errors import SettingsError

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r" *[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)? *")


def escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    runs = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return "'" + cell if runs else cell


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
    writer.writerow(map(escape_formula, [*rows[0], *axis_names(document)]))
    for row, center in zip(rows, document["centers"] or [()] * len(rows), strict=True):
        writer.writerow(map(escape_formula, [*row.values(), *center]))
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
