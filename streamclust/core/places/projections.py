"""Coordinates in any projection, as latitude and longitude.

pyproj is imported only when a projection needs it, and never fetches a grid from the network,
so the same coordinates give the same point with or without a connection.
"""

import importlib
import re
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamclust.errors import SettingsError

INSTALL_GEO = "pip install 'streamclust[geo]'"

_LONGITUDE_LATITUDE = frozenset(
    {
        "4326",
        "epsg:4326",
        "crs84",
        "ogc:crs84",
        "urn:ogc:def:crs:epsg::4326",
        "urn:ogc:def:crs:ogc::crs84",
        "urn:ogc:def:crs:ogc:1.3:crs84",
        "http://www.opengis.net/def/crs/epsg/0/4326",
        "http://www.opengis.net/def/crs/ogc/1.3/crs84",
    }
)
_UNDEFINED = re.compile(r'\w+\["(?:Undefined|unknown SRS)|LOCAL_CS|ENGCRS', re.IGNORECASE)
_GRID_PATH = re.compile(
    r'(?:(?:grids|init|file)\s*=\s*|(?:PARAMETERFILE|EXTENSION)\s*[\[(]\s*"[^"]*"\s*,\s*)'
    r'(?:"[^"]*|[^\s"]*)[/\\]',
    re.IGNORECASE,
)
_MAX_CACHED_PROJECTIONS = 32
_MAX_SHOWN_CHARACTERS = 60


def import_geo(module: str, purpose: str) -> ModuleType:
    """Imports a library of the extra `geo`, or says that `purpose` needs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        library = module.partition(".")[0]
        raise SettingsError(f"{purpose} needs {library}: {INSTALL_GEO}") from None


def is_wgs84(crs: str) -> bool:
    """Whether `crs` is a usual name of plain longitude and latitude, which needs no pyproj."""
    return crs.strip().lower() in _LONGITUDE_LATITUDE


def check_crs(crs: str) -> None:
    """Raises SettingsError unless `to_lat_lon` can work from `crs`."""
    if not is_wgs84(crs):
        _transformer(crs)


def is_projected(crs: str) -> bool:
    """Whether coordinates in `crs` are lengths on a map, and not angles."""
    return not is_wgs84(crs) and bool(_transformer(crs).source_crs.is_projected)


def is_north_first(crs: str) -> bool:
    """Whether the authority puts the latitude or the northing first."""
    if is_wgs84(crs):
        return crs.endswith("4326")
    try:
        return bool(_source(crs).axis_info[0].direction in ("north", "south"))
    except SettingsError:  # It is reported when the point is projected.
        return False


@lru_cache(_MAX_CACHED_PROJECTIONS)
def _source(crs: str) -> Any:
    _transformer(crs)
    return import_geo("pyproj", crs).CRS.from_user_input(crs)


@lru_cache(_MAX_CACHED_PROJECTIONS)
def stated_crs(crs: str | None) -> str | None:
    """Check the projection that a file states. Return None if it is only a placeholder."""
    if not crs or _UNDEFINED.match(crs):
        return None
    if _GRID_PATH.search(crs):
        raise SettingsError("its projection names another file, which is never opened.")
    check_crs(crs)
    return crs


def to_lat_lon(x: ArrayLike, y: ArrayLike, crs: str) -> NDArray[np.float64]:
    """Rows of latitude and longitude on WGS 84.

    `x` is the easting or longitude, whatever order of axes the authority defines. `crs` is a
    code such as `EPSG:25832`, WKT or PROJJSON. A point that is missing, or that the projection
    cannot place, comes back not finite.

    >>> to_lat_lon([13.4], [52.5], "EPSG:4326").tolist()
    [[52.5, 13.4]]
    """
    x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
    if not is_wgs84(crs):
        # As lists: pyproj takes an array of one element for a scalar, and numpy warns of that.
        given = (x.tolist(), y.tolist()) if x.size == 1 else (x, y)
        x, y = _transformer(crs).transform(*given)
    return np.column_stack([y, x])


@lru_cache(_MAX_CACHED_PROJECTIONS)
def _transformer(crs: str) -> Any:
    shown = crs if len(crs) <= _MAX_SHOWN_CHARACTERS else crs[:_MAX_SHOWN_CHARACTERS] + "..."
    pyproj = import_geo("pyproj", f"The projection {shown}")
    pyproj.network.set_network_enabled(False)
    try:
        source = pyproj.CRS.from_user_input(crs)
        if source.is_geographic or source.is_projected:
            return pyproj.Transformer.from_crs(source, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        pass
    raise SettingsError(
        f"{shown!r} is not a known map projection of the Earth. Give a code such as EPSG:25832."
    )
