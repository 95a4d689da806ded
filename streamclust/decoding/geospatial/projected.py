"""Chooses the columns of a source whose coordinates are in the projection that `--crs` names."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from streamclust.core.place_names import is_x_then_y, latitude_and_longitude
from streamclust.core.projections import is_projected
from streamclust.decoding.detect.columns import DetectedColumns, detect_columns
from streamclust.decoding.detect.positions import are_degrees
from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.decoding.schema.roles import Field, Record, Roles
from streamclust.decoding.values.geometries import parse_geometry
from streamclust.decoding.values.scalars import listed
from streamclust.errors import SettingsError

MAX_COMPARED_NAMES = 200

_START, _END = r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z]))", r"(?![a-z])"
_EAST = re.compile(rf"{_START}(?i:e|east|eastings?|[oö]st|ostwert|rechts(?:wert)?|este?|rw){_END}")
_NORTH = re.compile(rf"{_START}(?i:n|north|northings?|nord|nordwert|hoch(?:wert)?|norte|hw){_END}")


def detect_projected(
    records: Sequence[Record], request: Request, layout: Layout | None, ids: Collection[str]
) -> DetectedColumns:
    """Like `detect_columns`. The roles have the northing first, and the layout is in degrees."""
    assert request.crs
    if (metric := layout.metric if layout else request.metric) not in (None, "haversine"):
        raise SettingsError(
            f"--crs gives latitude and longitude, which need the metric haversine, not {metric}."
        )
    sample = Sample(records)
    roles = {request.weight, request.time, request.key, request.id}
    numeric = [name for name in sample.numeric(list(sample.table)) if name not in roles]
    has_geometry = sample.geometry() or any(form.is_geometry for form in sample.cells.values())
    columns = request.columns or (None if has_geometry else _find_x_and_y(numeric))
    found = detect_columns(
        records, replace(request, columns=columns, metric="euclidean"), None, ids
    )
    if found.layout.width != 2:
        chosen = listed(found.layout.columns or found.roles.coordinates)
        raise SettingsError(
            f"--crs takes two columns, not {chosen}. Name them with --columns, the easting first."
        )
    warnings = list(found.warnings)
    projected = _project(found.roles, sample, request.crs, not columns, warnings)
    names = (layout and layout.columns) or ("latitude", "longitude")
    own = Layout(names, 2, "haversine")
    return found._replace(roles=projected, layout=own, warnings=warnings)


def _project(roles: Roles, sample: Sample, crs: str, is_guess: bool, warnings: list[str]) -> Roles:
    in_doubt = f"the coordinates look like degrees, but are read in {crs}. See --crs."
    if cell := roles.cell:
        name = str(roles.coordinates[0])
        is_stated = any(shape and shape.crs for shape in map(parse_geometry, sample.column(name)))
        if not is_stated and is_projected(crs) and are_degrees(sample, sample.elements(name)):
            warnings.append(in_doubt)
        if cell.is_geometry:  # One that states a projection keeps its own.
            return roles._replace(cell=cell._replace(axes=(1, 0), crs=crs))
        return roles._replace(cell=cell._replace(axes=cell.axes[::-1]), crs=crs)
    first, second = roles.coordinates
    geometry = sample.geometry()
    is_geojson = first == f"{geometry}.1"
    pair = latitude_and_longitude([str(first), str(second)])
    if is_geojson or (pair and pair[0] == first) or _find_x_and_y([second, first], True):
        y, x = first, second
    else:
        x, y = first, second
        if is_guess and not pair:
            warnings.append(
                f"column {x} is taken for the easting, and {y} for the northing. "
                "Name them with --columns, the easting first."
            )
    roles = roles._replace(coordinates=(y, x), vector=None)
    if is_geojson and str(geometry).removesuffix("coordinates") + "crs" in sample.table:
        return roles  # It stated its own projection, and is in degrees by now.
    if is_projected(crs) and are_degrees(sample, (y, x)):
        if pair or is_geojson:
            return roles
        warnings.append(in_doubt)
    return roles._replace(crs=crs)


def _find_x_and_y(fields: Sequence[Field], in_order: bool = False) -> tuple[str, str] | None:
    """Return names such as `x` and `y` or `Easting` and `Northing`: the shortest such pair."""
    names = [field for field in fields[:MAX_COMPARED_NAMES] if isinstance(field, str)]
    choose = itertools.combinations if in_order else itertools.permutations
    pairs = [(x, y) for x, y in choose(names, 2) if _is_east_then_north(x, y) or is_x_then_y(x, y)]
    return min(pairs, key=lambda pair: len(pair[0]), default=None)


def _is_east_then_north(first: str, second: str) -> bool:
    (east, easts), (north, norths) = _EAST.subn("", first), _NORTH.subn("", second)
    return easts == norths == 1 and east == north
