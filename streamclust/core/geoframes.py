"""The points of a GeoDataFrame or GeoSeries, read without importing geopandas."""

import sys
from typing import Any

import numpy as np

from streamclust.core.places.projections import to_lat_lon
from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats


def geometry_of(points: Any) -> Any:
    """Return a GeoSeries, or a GeoDataFrame's active one. Return None for anything else."""
    if (geopandas := sys.modules.get("geopandas")) is None:
        return None
    if isinstance(points, geopandas.array.GeometryArray):
        return geopandas.GeoSeries(points)
    is_geo = isinstance(points, geopandas.GeoDataFrame | geopandas.GeoSeries)
    return getattr(points, "geometry", None) if is_geo else None


def are_points(geometry: Any) -> Any:
    return (geometry.geom_type == "Point").to_numpy(bool) & ~geometry.is_empty.to_numpy()


def x_and_y(geometry: Any) -> Floats:
    """Return the coordinates as they are stored, without any height."""
    if not (valid := are_points(geometry)).all():
        shape = geometry.iloc[row := int(valid.argmin())]
        if shape is None or shape.is_empty:
            raise InputError(f"Row {row}: the geometry is missing or empty. Leave such rows out.")
        raise InputError(
            f"Row {row}: the geometry is a {shape.geom_type}, not a point. "
            "Give the frame's representative_point() or centroid."
        )
    return np.column_stack([geometry.x, geometry.y])


def lat_and_lon(geometry: Any) -> Floats:
    """Return latitude and longitude. Without a projection, x is taken for the longitude."""
    crs = "EPSG:4326" if geometry.crs is None else geometry.crs.srs
    x, y = x_and_y(geometry).T
    return to_lat_lon(x, y, crs)
