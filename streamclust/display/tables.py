"""A table of centres as a pandas data frame, as HTML and as GeoJSON."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats

MOST_COORDINATES = 4  # Wider centres say nothing to a reader.
MOST_HTML_ROWS = 60

Columns = Mapping[str, Any]  # each with an entry for each centre


def axis_names(names: Sequence[object] | None, metric: str | None, width: int) -> list[str]:
    if names:
        return list(map(str, names))
    return ["lat", "lon"] if metric == "haversine" else [f"x{axis}" for axis in range(width)]


def with_axes(columns: Columns, names: Sequence[str], centers: Floats) -> dict[str, Any]:
    """Put the coordinates after the first column. One whose name is taken gets a prefix."""
    first, *rest = columns.items()
    own = (f"center_{name}" if name in columns else name for name in names)
    return dict([first, *zip(own, centers.T, strict=True), *rest])


def as_frame(columns: Columns) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise SettingsError("to_pandas() needs pandas: pip install pandas") from None
    return pd.DataFrame(columns)


def as_html(title: str, columns: Columns) -> str:
    count = len(next(iter(columns.values())))
    rows = zip(*(column[:MOST_HTML_ROWS] for column in columns.values()), strict=True)
    head = "".join(f"<th>{html.escape(name)}</th>" for name in columns)
    body = "".join(
        f"<tr>{''.join(f'<td>{html.escape(_format_cell(cell))}</td>' for cell in row)}</tr>"
        for row in rows
    )
    title += f" The first {MOST_HTML_ROWS} are shown." * (count > MOST_HTML_ROWS)
    return (
        f"<table><caption>{html.escape(title)}</caption>"
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    )


def as_features(centers: Iterable[Sequence[float]], rows: Iterable[Columns]) -> dict[str, Any]:
    """Return a GeoJSON feature collection of places, which are given latitude first."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [lon - 360 if lon > 180 else lon, lat]},
            "properties": row,
        }
        for row, (lat, lon) in zip(rows, centers, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features}


def _format_cell(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:,.0f}" if abs(cell) >= 1e4 else f"{cell:.7g}"
    if isinstance(cell, np.datetime64):
        return "" if np.isnat(cell) else str(cell.astype("datetime64[s]"))
    return ", ".join(map(str, cell)) if isinstance(cell, list) else str(cell)
