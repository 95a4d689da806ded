"""Chooses the columns of a source whose coordinates are in the projection that `--crs` names."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from streamclust.core.places.geometries import parse_geometry
from streamclust.core.places.names import latitude_and_longitude, x_and_y_pairs
from streamclust.core.places.projections import is_projected
from streamclust.decoding.detect.columns import DetectedColumns, detect_columns
from streamclust.decoding.detect.positions import are_degrees
from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.decoding.schema.roles import Record, Roles
from streamclust.decoding.values.scalars import listed
from streamclust.errors import SettingsError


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
    columns = request.columns or (
        None if has_geometry else next(iter(x_and_y_pairs(map(str, numeric))), None)
    )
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
    if (
        is_geojson
        or (pair and pair[0] == first)
        or (second, first) in x_and_y_pairs(map(str, (first, second)))
    ):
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
