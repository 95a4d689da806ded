"""Validates points and weights, and says what is wrong with each bad row."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamclust.core.sparse import HOW_TO_REDUCE, Rows, dense_blocks, is_sparse
from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.kernels.jit import kernel
from streamclust.metrics import Metric

# Within these, a weighted sum of squared distances stays finite for any realistic stream length.
MAX_COORDINATE = 1e100
MAX_WEIGHT = 1e50
MAX_DIMENSIONS = 16_384

_MAGNITUDE = (1 << 63) - 1
_MAX_COORDINATE_BITS = int(np.float64(MAX_COORDINATE).view(np.int64))
_INFINITE_SINGLE_BITS = int(np.float32(np.inf).view(np.int32))


def check_arrays(
    points: ArrayLike, weights: ArrayLike | None, metric: Metric, width: int | None = None
) -> tuple[Rows, Floats]:
    """Return points and weights as arrays, or raise an `InputError` naming the first bad row.

    A sparse matrix stays sparse, and a float32 array float32, for `dense_blocks`.
    """
    table = _as_table(points, width)
    if count := table.shape[0]:
        check_width(table.shape[1], width, metric)
    masses = None if weights is None else _as_weights(weights, count)
    if masses is None and _are_sound_singles(table, metric):
        return table, unit_weights(count)
    for rows, block in dense_blocks(table):
        if causes := find_bad_rows(block, None if masses is None else masses[rows], metric):
            row = min(causes)
            raise InputError(f"Row {rows.start + row}: {causes[row]}")
    return table, unit_weights(count) if masses is None else frozen(masses)


def _are_sound_singles(table: Rows, metric: Metric) -> bool:
    """Check a float32 array as it is, which is much quicker. False only calls for a closer look."""
    if table.dtype != np.float32 or is_sparse(table):
        return False
    if metric.name == "haversine":
        return _all_on_globe(table.ravel())
    is_finite = _find_largest_single(table.ravel().view(np.int32)) < _INFINITE_SINGLE_BITS
    return is_finite and (metric.name != "cosine" or bool(table[:, 0].all()))


@functools.lru_cache(maxsize=1)
def unit_weights(count: int) -> Floats:
    return frozen(np.ones(count))


def check_width(found: int, expected: int | None, metric: Metric) -> None:
    if expected is not None and found != expected:
        raise InputError(
            f"Row 0: the point has {found} coordinates, and earlier ones had {expected}."
        )
    if metric.name == "haversine" and found != 2:
        raise InputError(f"Row 0: haversine takes latitude and longitude, not {found} coordinates.")
    if not 0 < found <= MAX_DIMENSIONS:
        advice = f" {HOW_TO_REDUCE}" if found else ""
        raise InputError(
            f"Row 0: a point has 1 to {MAX_DIMENSIONS:,} coordinates, not {found:,}.{advice}"
        )


def find_bad_rows(points: Floats, weights: Floats | None, metric: Metric) -> dict[int, str]:
    """Return the cause of each bad row, by row."""
    causes: dict[int, str] = {}
    if weights is not None:
        for row in np.flatnonzero(~((weights >= 0) & (weights <= MAX_WEIGHT))).tolist():
            causes[row] = f"weight {weights[row]:g} is outside 0..{MAX_WEIGHT:g}."
    if not len(points):
        return causes
    flat = frozen(points).ravel()
    if metric.name == "haversine":
        if not _all_on_globe(flat):
            latitudes, longitudes = points.T
            valid = (np.abs(latitudes) <= 90) & (np.abs(longitudes - 90) <= 270)
            causes |= {
                row: _explain_lat_lon(points[row]) for row in np.flatnonzero(~valid).tolist()
            }
    elif _find_largest_magnitude(flat.view(np.int64)) > _MAX_COORDINATE_BITS:
        valid = (np.abs(points) <= MAX_COORDINATE).all(axis=1)
        causes |= {row: _explain_range(points[row]) for row in np.flatnonzero(~valid).tolist()}
    if metric.name == "cosine":
        for row in np.flatnonzero(points[:, 0] == 0).tolist():
            if not points[row].any():
                causes[row] = "a vector of zeros has no direction, so cosine cannot place it."
    return causes


@kernel
def _find_largest_magnitude(bits: Ints) -> int:
    # As integers, magnitudes keep their order and NaN is the largest.
    largest = 0
    for at in range(len(bits)):
        largest = max(largest, bits[at] & _MAGNITUDE)
    return largest


@kernel
def _find_largest_single(bits: NDArray[np.int32]) -> int:
    largest = np.int32(0)
    for at in range(len(bits)):
        largest = max(largest, np.int32(bits[at] & 0x7FFF_FFFF))
    return int(largest)


@kernel
def _all_on_globe(flat: Floats) -> bool:
    valid = 0
    for row in range(len(flat) // 2):
        valid += (abs(flat[2 * row]) <= 90) & (abs(flat[2 * row + 1] - 90) <= 270)
    return valid == len(flat) // 2


def _explain_range(point: Floats) -> str:
    axis = int(np.argmin(np.abs(point) <= MAX_COORDINATE))
    if np.isfinite(point[axis]):
        return (
            f"coordinate {axis} is {point[axis]:g}, which is too large: "
            f"the limit is {MAX_COORDINATE:g}."
        )
    return f"coordinate {axis} is {'NaN' if np.isnan(point[axis]) else 'infinite'}."


def _explain_lat_lon(point: Floats) -> str:
    latitude, longitude = point.tolist()
    if not np.isfinite(point).all():
        return _explain_range(point)
    if abs(latitude) <= 90:
        return f"longitude {longitude} is outside -180..360."
    hint = " Are the columns swapped? Latitude comes first." if abs(longitude) <= 90 else ""
    return f"latitude {latitude} is outside -90..90.{hint}"


def _as_floats(values: Any) -> Floats:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    array = np.asarray(values)
    if array.dtype == object and array.ndim == 1:  # a column of vectors
        array = np.asarray(array.tolist())
    if array.dtype.kind in "cmM":
        raise TypeError(array.dtype)
    return array.astype(np.float64, copy=False)


def _as_table(points: Any, width: int | None) -> Rows:
    if (
        type(points) is np.ndarray
        and points.dtype == np.float32
        and points.ndim == 2
        and len(points)
    ):
        return frozen(points)
    try:
        table = _as_csr(points) if is_sparse(points) else _as_floats(points)
    except (TypeError, ValueError, OverflowError):
        raise InputError(_explain_bad_table(points, width)) from None
    if table.ndim and not table.shape[0]:
        return np.empty((0, width or 0))
    if table.ndim != 2:
        raise InputError(
            f"Points must have the shape (n, d), not {table.shape}. "
            "Write one point as [[x, y]], and one column as values.reshape(-1, 1)."
        )
    return table if is_sparse(table) else frozen(table)


def _as_csr(matrix: Any) -> Rows:
    if matrix.dtype.kind == "c":
        raise TypeError(matrix.dtype)
    return matrix.tocsr() if matrix.ndim == 2 else matrix


def _explain_bad_table(points: Any, width: int | None) -> str:
    rows = np.asarray(points) if hasattr(points, "to_numpy") else points
    for row, point in enumerate(rows if isinstance(rows, list | tuple | np.ndarray) else ()):
        try:
            found = _as_floats(point).size
        except (TypeError, ValueError, OverflowError):
            return f"Row {row}: {point!r:.80} is not a list of real numbers."
        if found != (width := width or found):
            return f"Row {row}: the point has {found} coordinates, and earlier ones had {width}."
    return f"Points must be an (n, d) array of numbers, not {type(points).__name__}."


def _as_weights(weights: Any, count: int) -> Floats:
    try:
        masses = _as_floats(weights)
    except (TypeError, ValueError, OverflowError):
        raise InputError("Weights must be real numbers.") from None
    if masses.shape != (count,):
        raise InputError(
            f"There are {count} points, but the weights have the shape {masses.shape}."
        )
    return masses
