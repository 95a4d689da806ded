"""Reads a whole column of points that each fill one cell, in the common forms of `cells`.

An entry in any other form comes out as NaN, which sends its record down the slow path.
"""

import contextlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamclust.core.places.geometries import HAS_SRID, crs_of_srid, split_wkb_code
from streamclust.core.places.projections import is_wgs84, to_lat_lon
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.cells import CellForm
from streamclust.decoding.values.vectors import BRACKETS, NUMBER
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints

_ONLY_NUMBERS = bytes(byte if byte in b"0123456789.+-eE" else ord(" ") for byte in range(256))
_WKT = rf"(?:POINT|Point|point) ?(?:ZM|Z|M)? ?\({NUMBER} {NUMBER}(?: {NUMBER}){{0,2}}\)"
_JSON_NUMBER = r"-?(?:0|[1-9]\d{0,17})(?:\.\d+)?(?:[eE][-+]?\d+)?"
_GEOJSON = rf'^\{{"type": ?"Point", ?"coordinates": ?\[{_JSON_NUMBER}, ?{_JSON_NUMBER}\]\}}$'
_AROUND_GEOJSON = '{}[]":, typePointcoordinates'
_HEX = "^(?:[0-9a-fA-F]{2})+$"
_LIST = rf" *{NUMBER}(?:(?: *, *{NUMBER})+|(?: +{NUMBER})+) *"
_FRACTION = r"[-+]?\d+\.\d+"  # Two of these can't be taken for one number with separators.
_VECTOR = "^(?:{}|{})$".format(
    "|".join(rf"\{left}{_LIST}\{right}" for left, right in map(tuple, BRACKETS)),
    rf"{_FRACTION}(?:(?:, ?{_FRACTION})+|(?: {_FRACTION})+)",
)
_WKB_POINT_BYTES = (21, 25, 29, 33, 37, 41)


def points_of(array: pa.Array, form: CellForm, crs: str | None = None) -> Floats:
    """Return each cell's coordinates. `crs` is the projection that the column's table states."""
    numbers = np.full((len(array), form.width), np.nan)
    if form.is_geometry:
        srids = np.zeros(len(array), np.int64)
        _read_geometries(array, numbers, srids)
        _project(numbers, srids, crs or form.crs)
    elif array.type == pa.string():
        rows = np.flatnonzero(arrow_arrays.matches(array, _VECTOR))
        if len(rows):
            values, starts = _split_numbers(_rows_of(array, rows))
            counts = np.diff(starts)
            regular = counts == form.width
            numbers[rows[regular]] = values[np.repeat(regular, counts)].reshape(-1, form.width)
    return numbers.take(form.axes, axis=1)


def _read_geometries(array: pa.Array, positions: Floats, srids: Ints) -> None:
    if array.type == pa.string():
        _read_texts(array, positions, srids)
    elif array.type == pa.binary():
        rows = np.flatnonzero(arrow_arrays.filled(array))
        if len(rows):
            array = _rows_of(array, rows)
            _read_wkb(arrow_arrays.joined(array), _bounds(array), rows, positions, srids)
    elif pa.types.is_struct(array.type):
        fields = dict(zip((field.name for field in array.type), array.flatten(), strict=True))
        for axis, name in enumerate("xy"):
            if name in fields and fields[name].type == pa.float64():
                positions[:, axis] = arrow_arrays.floats(fields[name])


def _read_texts(array: pa.StringArray, positions: Floats, srids: Ints) -> None:
    left, extended = np.arange(len(array)), rf"^SRID=\d{{1,9}};{_WKT}$"
    for pattern in (f"^{_WKT}$", extended, _HEX, _GEOJSON):
        if not (found := arrow_arrays.matches(array, pattern)).any():
            continue
        rows, texts = left[found], arrow_arrays.where(array, found)
        if pattern == _HEX:
            data = bytes.fromhex(arrow_arrays.joined(texts).decode())
            _read_wkb(data, _bounds(texts) // 2, rows, positions, srids)
        else:
            is_json = pattern == _GEOJSON
            values, starts = _split_numbers(
                arrow_arrays.trimmed(texts, _AROUND_GEOJSON) if is_json else texts
            )
            first = starts[:-1]
            if pattern == extended:
                srids[rows], first = values[first], first + 1
            positions[rows, 0], positions[rows, 1] = values[first], values[first + 1]
        if found.all():
            return
        array, left = arrow_arrays.where(array, ~found), left[~found]


def _split_numbers(texts: pa.StringArray) -> tuple[Floats, Ints]:
    """Return all the numbers of some texts, and the bounds of each text's among them."""
    data = pa.py_buffer(arrow_arrays.joined(texts).translate(_ONLY_NUMBERS))
    bounds = pa.py_buffer(_bounds(texts).astype(np.int32))
    spaced = pa.Array.from_buffers(pa.string(), len(texts), [None, bounds, data])
    words = pc.call_function("ascii_split_whitespace", [arrow_arrays.trimmed(spaced, " ")])
    values = arrow_arrays.floats(words.flatten().cast(pa.float64()))
    return values, arrow_arrays.offsets(words).astype(np.int64)


def _read_wkb(data: bytes, bounds: Ints, rows: Ints, positions: Floats, srids: Ints) -> None:
    """Read the little-endian points, those of one length and code at a time."""
    every, lengths = np.frombuffer(data, np.uint8), np.diff(bounds)
    for length in _WKB_POINT_BYTES:
        if not len(places := np.flatnonzero(lengths == length)):
            continue
        table = np.lib.stride_tricks.sliding_window_view(every, length)[bounds[places]]
        codes = np.where(table[:, 0] == 1, table[:, 1:5].view("<u4")[:, 0], 0)
        for code in np.unique(codes).tolist():
            kind, size = split_wkb_code(code)
            start = 9 if code & HAS_SRID else 5
            if kind == 1 and length == start + 8 * size:
                alike, at = table[codes == code], rows[places[codes == code]]
                positions[at] = alike[:, start : start + 16].view("<f8")
                if code & HAS_SRID:
                    srids[at] = alike[:, 5:9].view("<i4")[:, 0]


def _project(positions: Floats, srids: Ints, stated: str | None) -> None:
    for srid in np.unique(srids).tolist() if srids.any() else [0]:
        if (crs := crs_of_srid(srid) or stated) and not is_wgs84(crs):
            rows = srids == srid
            x, y = positions[rows].T
            positions[rows] = np.nan
            with contextlib.suppress(SettingsError):
                positions[rows] = to_lat_lon(x, y, crs)[:, ::-1]


def _rows_of(array: pa.Array, rows: Ints) -> pa.Array:
    return array if len(rows) == len(array) else arrow_arrays.take(array, rows)


def _bounds(array: pa.Array) -> Ints:
    offsets = arrow_arrays.offsets(array).astype(np.int64)
    return offsets - int(offsets[0])
