"""A solver's document, or the overview of a state, as the text of a JSON, CSV or GeoJSON file."""

import csv
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamclust.answers.documents import Document, axis_names, center_rows
from streamclust.core.text import escape_cell
from streamclust.display.tables import as_features
from streamclust.errors import SettingsError


def exporter(path: Path) -> Callable[[Document], str]:
    forms = {".json": as_json, ".csv": _as_csv, ".geojson": _as_geojson}
    if path.suffix.lower() not in forms:
        raise SettingsError(f"{path}: the name must end in .json, .csv or .geojson.")
    return forms[path.suffix.lower()]


def as_json(document: Document) -> str:
    return json.dumps(document) + "\n"


def _as_csv(document: Document) -> str:
    text, (rows, centers) = io.StringIO(), _split(document)
    writer, names = csv.writer(text), list(rows[0]) if rows else ["id"]
    axes = axis_names(document | {"centers": centers})
    writer.writerow(map(escape_cell, [*names, *(f"center_{a}" if a in names else a for a in axes)]))
    for row, center in zip(rows, centers or [()] * len(rows), strict=True):
        cells = (
            json.dumps(cell, ensure_ascii=False) if isinstance(cell, list) else cell
            for cell in map(row.get, names)
        )
        writer.writerow(map(escape_cell, [*cells, *center]))
    return text.getvalue()


def _as_geojson(document: Document) -> str:
    if document["metric"] != "haversine":
        raise SettingsError("GeoJSON needs latitude and longitude. Write .json or .csv instead.")
    rows, centers = _split(document)
    return as_json(as_features(centers, rows))


def _split(document: Document) -> tuple[list[dict[str, Any]], Any]:
    """Return what is known of each centre, and apart from that its coordinates."""
    if "clusters" not in document:
        return center_rows(document), document["centers"]
    rows = [dict(cluster) for cluster in document["clusters"]]
    return rows, [row.pop("center") for row in rows]
