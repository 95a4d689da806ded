"""Converts data frames to points by column name, without importing any data frame library."""

import inspect
import warnings
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

from streamclust.core.column_names import is_bookkeeping, is_point, latitude_and_longitude
from streamclust.core.geoframes import are_points, geometry_of, lat_and_lon, x_and_y
from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats
from streamclust.metrics import Metric

Names = tuple[str, ...] | None

MAX_DISAGREEMENT_DEGREES = 0.01  # between a frame's own latitude and longitude and its geometry

_LAT_LON, _X_Y = ("latitude", "longitude"), ("x", "y")  # the names that a geometry goes by


def names_of(frame: Any) -> list[Any] | None:
    """Return the columns of a pandas, polars or Arrow table, or None for anything else."""
    names = getattr(frame, "column_names", None) or getattr(frame, "columns", None)
    return None if names is None else list(names)


def by_name(points: Any, known: Names, metric: Metric) -> tuple[Any, Names]:
    """Return a frame's `known` columns as an array, or else all of them, with their names.

    For `haversine`, all of them means the latitude and the longitude, if names tell which they are.
    A GeoDataFrame without such columns gives its geometry.
    """
    geometry = geometry_of(points)
    present = names_of(points) if getattr(points, "ndim", 2) == 2 else None
    if not present or not all(isinstance(name, str) for name in present):
        return (points, known) if geometry is None else _by_geometry(geometry, known, metric)
    if len(set(present)) < len(present):
        raise InputError("The table has two columns of the same name.")
    pair = latitude_and_longitude(present) if metric.name == "haversine" else None
    if geometry is not None and not pair and not (known and set(known) <= set(present)):
        return _by_geometry(geometry, known, metric)
    names = known or pair or tuple(present)
    if missing := set(names).difference(present):
        if not pair:
            is_geo = tuple(present[:2]) == _X_Y and latitude_and_longitude(names)
            raise InputError(
                f"The table has no column {min(missing)!r}. It has {', '.join(present)}."
                + " Give a GeoDataFrame itself, not its get_coordinates()." * bool(is_geo)
            )
        names = pair
    if not len(points):
        return np.empty((0, 0)), known
    table = np.column_stack(columns := [numbers_in(points, name) for name in names])
    if known is None:
        vectors = [name for name, one in zip(names, columns, strict=True) if one.ndim > 1]
        warn_of_columns(names, metric, vectors)
    if geometry is not None and latitude_and_longitude(names) == names:
        _warn_of_other_geometry(geometry, table, names)
    return table, known or names


def holds_vectors(rows: Any) -> bool:
    """Return whether a column, or any column of a table, holds a vector in each cell."""
    is_column_or_table = hasattr(rows, "__array__") and isinstance(rows, Sized)
    if not is_column_or_table or isinstance(rows, np.ndarray) or not len(rows):
        return False
    names, head = names_of(rows), getattr(rows, "iloc", rows)
    if names is None:
        return getattr(rows, "ndim", 1) == 1 and np.asarray(head[:1]).dtype == object
    firsts = (np.asarray(head[:1][name]) for name in names if isinstance(name, str))
    return any(np.ndim(first[0]) == 1 for first in firsts)


def warn_of_columns(names: Sequence[str], metric: Metric, vectors: Sequence[str] = ()) -> None:
    """Warn of coordinates that look like something else, or that don't suit the metric."""
    wanted = _choose_columns(names, vectors)
    if odd := [name for name in names if name not in wanted and wanted]:
        _warn(
            f"Every column of the table is a coordinate, even {', '.join(map(repr, odd[:5]))}. If "
            f"that is not meant, give frame[{wanted!r:.200}]. If it is, give an array."
        )
    if metric.name not in ("haversine", "euclidean"):
        return
    pair = latitude_and_longitude(names)
    if metric.name == "euclidean" and pair:
        _warn(
            f"{pair[0]!r} and {pair[1]!r} are measured as plain numbers by the euclidean metric. "
            "Give metric='haversine' for distances on the Earth."
        )
    is_swapped = pair == tuple(names[::-1]) or tuple(map(str.lower, names)) == _X_Y
    if metric.name == "haversine" and is_swapped:
        _warn(
            f"haversine reads {names[0]!r} as the latitude and {names[1]!r} as the longitude, "
            f"which is probably the wrong way round. Give frame[{list(names[::-1])}], or a "
            "GeoDataFrame itself in place of its get_coordinates()."
        )


def _choose_columns(names: Sequence[str], vectors: Sequence[str]) -> list[str]:
    """Return those that the command line would take."""
    if vectors:
        return [next(filter(is_point, vectors), vectors[0])]
    axes = [name for name in names if name.lower() in ("x", "y", "z")]
    if {"x", "y"} <= set(map(str.lower, axes)) and sum(len(name) == 1 for name in names) <= 4:
        return axes
    return [name for name in names if not is_bookkeeping(name)]


def _by_geometry(geometry: Any, known: Names, metric: Metric) -> tuple[Floats, Names]:
    """Return latitude and longitude, so that frames in different projections agree.

    A geometry with no projection lies in a plane, unless the model is known to be on the Earth.
    """
    if not len(geometry):
        return np.empty((0, 0)), known
    pair = latitude_and_longitude(known) if known and len(known) == 2 else None
    is_on_earth = metric.name == "haversine" or pair is not None
    if not is_on_earth:
        if geometry.crs is None and known in (None, _X_Y):
            return x_and_y(geometry), _X_Y
        if known:
            raise InputError(
                f"The coordinates so far were the columns {', '.join(known)}, which a geometry "
                "cannot be matched with. Give a table with those columns."
            )
    table = lat_and_lon(geometry)
    if geometry.crs is None:
        _warn("The geometry has no crs, so x is read as the longitude. State it with set_crs().")
    if not is_on_earth:
        _warn(
            f"The geometry is read as latitude and longitude, which the {metric.name} metric "
            "measures as plain numbers. Give metric='haversine' for distances on the Earth, or "
            "the frame's get_coordinates() for its projection's own units."
        )
    is_longitude_first = metric.name != "haversine" and pair != known
    return table[:, ::-1] if is_longitude_first else table, known or _LAT_LON


def _warn_of_other_geometry(geometry: Any, table: Floats, names: Sequence[str]) -> None:
    if geometry.crs is not None and (rows := are_points(geometry)).any():
        apart = (lat_and_lon(geometry[rows]) - table[rows] + 180) % 360 - 180
        if (np.abs(apart) > MAX_DISAGREEMENT_DEGREES).any():
            _warn(
                f"The columns {names[0]!r} and {names[1]!r} are used, and the geometry lies "
                "elsewhere. To use that, give frame.geometry."
            )


def _warn(message: str) -> None:
    """Warn at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("streamclust."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def numbers_in(frame: Any, name: Any) -> Floats:
    """Return a column of numbers or of vectors. A missing value is NaN."""
    values = np.asarray(frame[name])
    try:
        if values.dtype.kind in "cmM":
            raise TypeError
        if values.dtype == object:
            nulls = [value is None or type(value).__name__ == "NAType" for value in values]
            values = np.array(
                [np.nan if null else one for null, one in zip(nulls, values, strict=True)]
            )
        return values.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        sizes = [np.size(one) if np.ndim(one) == 1 else 0 for one in values.tolist()]
        if max(sizes) and (odd := [row for row, size in enumerate(sizes) if size != sizes[0]]):
            raise InputError(
                f"Row {odd[0]}: the vector in the column {name!r} has {sizes[odd[0]]:,} numbers, "
                f"and the first has {sizes[0]:,}."
            ) from None
        raise InputError(f"The column {name!r} does not hold numbers. Leave it out.") from None
