"""Converted points in columns, before they are merged into a batch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamclust.core.points import find_bad_rows
from streamclust.core.times import FIRST_TIME, LAST_TIME
from streamclust.decoding.schema.roles import Values
from streamclust.decoding.values import arrow_arrays
from streamclust.kernels.arrays import Floats, Ints, Mask, Times
from streamclust.metrics import Metric


class Columns(NamedTuple):
    """Some points of a block, as columns. `rows` has each point's row in that block."""

    rows: Ints
    points: Floats
    weights: Floats | None = None
    times: Times | None = None
    keys: pa.StringArray | None = None
    ids: pa.StringArray | None = None
    identities: pa.StringArray | None = None  # by which `--unique` knows the records
    selected: pa.StructArray | None = None  # the cells of `Roles.tested`, then of `Roles.unique`

    def take(self, places: Ints) -> "Columns":
        return Columns(*(arrow_arrays.taken(column, places) for column in self))

    def sound(self, metric: Metric) -> Mask:
        """Return which rows a model will accept."""
        sound = np.ones(len(self.rows), np.bool_)
        sound[list(find_bad_rows(self.points, self.weights, metric))] = False
        if self.times is not None:
            sound &= (self.times >= FIRST_TIME) & (self.times <= LAST_TIME)
        for names in (self.keys, self.ids):
            if names is not None:
                sound &= arrow_arrays.filled(names)
        return sound


def from_values(rows: Sequence[int], records: Sequence[Values]) -> Columns:
    points, weights, times, keys, ids = zip(*records, strict=True)
    return Columns(
        np.array(rows, np.int64),
        np.array(points, np.float64),
        None if weights[0] is None else np.array(weights, np.float64),
        None if times[0] is None else np.array(times, "datetime64[us]"),
        None if keys[0] is None else arrow_arrays.strings(keys),
        None if ids[0] is None else arrow_arrays.strings(ids),
    )


def merge_by_row(parts: Sequence[Columns]) -> Columns:
    """Return the parts as one, in the order of their rows."""
    if len(parts) == 1:
        return parts[0]
    every = Columns(*map(join_pieces, zip(*parts, strict=True)))
    return every.take(np.argsort(every.rows, kind="stable"))


def join_pieces(pieces: Sequence[Any]) -> Any:
    """Return the pieces of one column, end to end."""
    if pieces[0] is None:
        return None
    return np.concatenate(pieces) if isinstance(pieces[0], np.ndarray) else pa.concat_arrays(pieces)
