"""A geospatial file's features as records: latitude, longitude and then the attributes."""

import logging
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamclust.core.column_names import matching
from streamclust.core.places.projections import stated_crs, to_lat_lon
from streamclust.decoding.batch import MAX_REJECT_TEXT, Reject
from streamclust.decoding.formats.arrow import TableBlock, split_rows
from streamclust.decoding.geospatial.gdal import Gdal, start_gdal
from streamclust.decoding.geospatial.staging import Dataset, check_length
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.schema.roles import Record
from streamclust.decoding.streams.encodings import LEGACY
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.scalars import BadRecordError, listed, shown
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats

_POINT, _MULTIPOINT = 1, 4
_SHAPES = {2: "LineString", 3: "Polygon", 5: "MultiLineString", 6: "MultiPolygon"}
_PLAIN_POINT = np.dtype([("order", "u1"), ("shape", "<u4"), ("xy", "<f8", 2)])
_ADDED_ID = "OGC_FID"  # GDAL's own count, in a format whose features have no ids

log = logging.getLogger("streamclust")


class Layer(NamedTuple):
    """One layer of a staged file, with the type of geometry that it declares."""

    dataset: Dataset
    number: int
    name: str
    geometry: str | None


class FeatureBlock(TableBlock):
    """A table in which the features that are no points are bad records."""

    def __init__(self, rows: pa.RecordBatch, causes: dict[int, str]) -> None:
        super().__init__(rows)
        self._features, self._causes = TableBlock(rows), causes

    def sample(self) -> list[Record]:
        return self._features.sample()

    def record(self, row: int) -> Record:
        if row in self._causes:
            raise BadRecordError(self._causes[row])
        return super().record(row)

    def reject(self, row: int, cause: str) -> Reject:
        return Reject(row, None, cause, shown(self._features.record(row), MAX_REJECT_TEXT))


def feature_blocks(datasets: list[Dataset], resolver: Resolver) -> Iterator[FeatureBlock]:
    kind = datasets[0].kind
    encoding = resolver.request.encoding if kind == "shapefile" else None
    with start_gdal(f"{resolver.name}: the {kind} format") as gdal:
        for layer in _choose_layers(gdal, datasets, resolver):
            check_length(layer.dataset)
            crs, geometry, parts = gdal.read(layer.dataset.path, layer.number, encoding)
            reader = _LayerReader(resolver, crs, geometry)
            for rows in parts:
                yield from map(reader.block, split_rows(rows))


def _choose_layers(gdal: Gdal, datasets: list[Dataset], resolver: Resolver) -> list[Layer]:
    layers = [
        Layer(dataset, number, dataset.layer if dataset.kind == "shapefile" else name, geometry)
        for dataset in datasets
        for number, (name, geometry) in enumerate(gdal.layers(dataset.path))
    ]
    kind, names = datasets[0].kind, [layer.name for layer in layers]
    if (asked := resolver.request.layer) is not None:
        if (name := matching(asked, names)) is None:
            raise SettingsError(
                f"{resolver.name} has no layer {shown(asked)}. There are: {listed(names)}."
            )
        return [layer for layer in layers if layer.name == name]
    if kind == "KML" or len(layers) < 2:  # A KML file's layers are only its folders.
        return layers
    filled = [layer for layer in layers if _has_features(gdal, layer)]
    points = [one for one in filled if one.geometry and "Point" in one.geometry]
    points += [one for one in filled if one.geometry and one.geometry.startswith("Unknown")]
    if kind == "GPX":  # The track comes last, and is more likely meant than a few waypoints.
        points.reverse()
    choices = points or [layer for layer in filled if layer.geometry] or filled
    if len(choices) > 1 and not resolver.schema.is_quiet:
        log.warning(
            f"{resolver.name}: reading the layer {shown(choices[0].name)}, and not "
            f"{listed(layer.name for layer in choices[1:])}. Choose another with --layer."
        )
    return choices[:1]


def _has_features(gdal: Gdal, layer: Layer) -> bool:
    return sum(map(len, gdal.read(layer.dataset.path, layer.number, None, peek=True)[2])) > 0


class _LayerReader:
    """Makes blocks of one layer's features."""

    def __init__(self, resolver: Resolver, crs: str | None, geometry: str) -> None:
        self._resolver, self._geometry = resolver, geometry
        try:
            self._crs = stated_crs(crs) or resolver.schema.request.crs
        except SettingsError as error:
            raise resolver.placed(error) from None
        self._has_warned = resolver.schema.is_quiet

    def block(self, rows: pa.RecordBatch) -> FeatureBlock:
        columns = {
            name: self._as_utf8(name, column)
            for name, column in zip(rows.schema.names, rows.columns, strict=True)
            if name != _ADDED_ID
        }
        geometries, asked = columns.pop(self._geometry, None), self._resolver.columns or ()
        names_attributes = any(matching(name, columns) for name in asked)
        if geometries is None or (names_attributes and asked != ("latitude", "longitude")):
            return FeatureBlock(pa.RecordBatch.from_pydict(columns), {})
        # The columns below are in degrees, so `--crs` must not be applied to them again.
        self._resolver.request = replace(self._resolver.request, crs=None)
        positions, causes = _positions(geometries)
        own = self._coordinates(positions)
        for row in np.flatnonzero(~np.isfinite(list(own.values())).all(0)).tolist():
            x, y = positions[row]
            causes.setdefault(row, f"the point {x:g}, {y:g} lies outside the projection.")
        table = {name: _doubles(values) for name, values in own.items()}
        for name, column in columns.items():
            table[f"{name}_attribute" if name in own else name] = column
        return FeatureBlock(pa.RecordBatch.from_pydict(table), causes)

    def _coordinates(self, positions: Floats) -> dict[str, Floats]:
        resolver, (x, y) = self._resolver, positions.T
        layout = resolver.schema.layout
        metric = layout.metric if layout else resolver.request.metric
        if not self._crs and metric not in (None, "haversine"):
            return {"x": x, "y": y}
        if not self._crs:
            self._assume_degrees(positions)
        places = to_lat_lon(x, y, self._crs or "EPSG:4326")
        names = layout.columns if layout and metric == "haversine" else None
        return dict(zip(names or ("latitude", "longitude"), places.T, strict=True))

    def _assume_degrees(self, positions: Floats) -> None:
        name = self._resolver.name
        if not self._resolver.known_roles and (np.abs(positions) > (360, 90)).any():
            raise SettingsError(
                f"{name} states no projection, and its coordinates are not degrees. Name it, as "
                "in --crs EPSG:25832, or give --metric euclidean for a plane."
            )
        if not self._has_warned:
            self._has_warned = True
            log.warning(f"{name} states no projection, so it is read as degrees. See --crs.")

    def _as_utf8(self, name: str, column: pa.Array) -> pa.Array:
        """A shapefile that names no code page may have any bytes in its text."""
        try:
            column.validate(full=True)
        except pa.ArrowInvalid:
            if column.type != pa.string():
                raise InputError(f"{self._resolver.name}: {shown(name)} is damaged.") from None
            return pa.array(map(_decode, column.view(pa.binary()).to_pylist()), pa.string())
        return column


def _decode(text: bytes | None) -> str | None:
    try:
        return None if text is None else text.decode()
    except UnicodeDecodeError as error:
        return error.object.decode(LEGACY, "backslashreplace")


def _doubles(values: Floats) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.float64(), len(values), [None, buffer])


def _positions(geometries: pa.Array) -> tuple[Floats, dict[int, str]]:
    """Return each geometry's x and y, and by row the reason why one has none."""
    geometries = getattr(geometries, "storage", geometries)
    positions, causes = np.full((len(geometries), 2), np.nan), {}
    bounds = arrow_arrays.offsets(geometries)
    rows = np.flatnonzero(np.diff(bounds) >= _PLAIN_POINT.itemsize)
    if len(rows):
        data = np.frombuffer(geometries.buffers()[2], np.uint8)
        windows = np.lib.stride_tricks.sliding_window_view(data, _PLAIN_POINT.itemsize)
        heads = windows[bounds[rows]].view(_PLAIN_POINT)[:, 0]
        is_point = (heads["order"] == 1) & ((heads["shape"] & 0xFFFF) % 1000 == _POINT)
        positions[rows[is_point]] = heads["xy"][is_point]
    for row in np.flatnonzero(np.isnan(positions).any(1)).tolist():
        try:
            positions[row] = _position(geometries[row].as_py())
        except BadRecordError as error:
            causes[row] = str(error)
        except struct.error:
            causes[row] = "the feature's geometry is damaged."
    return positions, causes


def _position(wkb: bytes | None, is_inner: bool = False) -> tuple[float, float]:
    if not wkb:
        raise BadRecordError("the feature has no geometry.")
    order = "<" if wkb[0] else ">"
    code, count = struct.unpack_from(f"{order}II", wkb, 1)
    if (shape := (code & 0xFFFF) % 1000) == _POINT:
        x, y = struct.unpack_from(f"{order}dd", wkb, 5)
        if np.isnan([x, y]).any():
            raise BadRecordError("the feature's point is empty.")
        return x, y
    if shape == _MULTIPOINT and count == 1 and not is_inner:
        return _position(wkb[9:], is_inner=True)
    if shape == _MULTIPOINT:
        raise BadRecordError(f"the feature is a MultiPoint of {count:,} points, not one Point.")
    raise BadRecordError(
        f"the feature is a {_SHAPES.get(shape, 'collection, curve or surface')}, not a Point. "
        "Convert it to a point, such as its centroid, first."
    )
