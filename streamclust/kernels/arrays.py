"""Aliases for the array types, and functions that enlarge, pad and freeze arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Times = NDArray[np.datetime64]
Records = NDArray[Any]


def enlarged(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """Return a copy with `rows` rows, of which the new ones hold zeros."""
    larger = np.zeros((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def aligned(size: int, dtype: type[np.floating[Any]]) -> NDArray[Any]:
    """Return a new array that starts on a cache line, so that no vector load straddles two."""
    spare = np.empty(size + 16, dtype)
    start = -spare.__array_interface__["data"][0] % 64 // spare.itemsize
    return spare[start : start + size]


def as_words(records: Records) -> Ints:
    """View records of 8-byte fields as a table, which NumPy copies many times as fast."""
    return records.view(np.int64).reshape(len(records), records.dtype.itemsize // 8)


def padded(points: Floats, width: int) -> Floats:
    """Return a copy with `width` columns, of which the new ones hold zeros."""
    return np.pad(points, [(0, 0), (0, width - points.shape[1])])


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Return a read-only, contiguous view, so that a kernel is compiled for one type only."""
    if not array.flags.writeable and array.flags.c_contiguous:
        return array
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
