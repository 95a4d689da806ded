"""Converts data frames to points by column name, without importing any data frame library."""

from typing import Any

import numpy as np

from streamclust.core.column_names import latitude_and_longitude
from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats
from streamclust.metrics import Metric

Names = tuple[str, ...] | None


def names_of(frame: Any) -> list[Any] | None:
    """Return the columns of a pandas, polars or Arrow table, or None for anything else."""
    names = getattr(frame, "column_names", None) or getattr(frame, "columns", None)
    return None if names is None else list(names)


def by_name(points: Any, known: Names, metric: Metric) -> tuple[Any, Names]:
    """Return a frame's `known` columns as an array, or else all of them, with their names.

    For `haversine`, all of them means the latitude and the longitude, if names tell which they are.
    """
    present = names_of(points)
    if not present or not all(isinstance(name, str) for name in present):
        return points, known
    if len(set(present)) < len(present):
        raise InputError("The table has two columns of the same name.")
    pair = latitude_and_longitude(present) if metric.name == "haversine" else None
    names = known or pair or tuple(present)
    if missing := set(names).difference(present):
        if not pair:
            raise InputError(
                f"The table has no column {min(missing)!r}. It has {', '.join(present)}."
            )
        names = pair
    if not len(points):
        return np.empty((0, 0)), known
    return np.column_stack([numbers_in(points, name) for name in names]), known or names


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
        raise InputError(f"The column {name!r} does not hold numbers. Leave it out.") from None
