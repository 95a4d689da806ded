"""Turns a batch's points and removals into operations on a model, in the order of its records."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from streamclust.core.point_ids import MAX_ID_BYTES, TOO_LONG, PointIds, pack_ids
from streamclust.core.points import unit_weights
from streamclust.decoding.batch import Batch, Removal, add_notes, notes_of, reject_points
from streamclust.decoding.values import arrow_arrays
from streamclust.kernels.arrays import frozen
from streamclust.online.operations import Keep, Keys, Operation, Points, Remove
from streamclust.online.table.facilities import NO_MOMENT


def note_whole_set(batch: Batch) -> Batch:
    """Note the ids of a whole set, before the records that it repeats are skipped."""
    if not (notes := notes_of(batch)).is_whole_set or notes.whole_set:
        return batch
    ids, keys = (None if one is None else one.to_pylist() for one in (batch.ids, batch.keys))
    return add_notes(batch, whole_set=(ids or [], keys))


def reject_long_ids(batch: Batch) -> Batch:
    if batch.ids is None or not len(batch.points):
        return batch
    rows = np.flatnonzero(np.diff(arrow_arrays.offsets(batch.ids)) > MAX_ID_BYTES).tolist()
    return reject_points(batch, dict.fromkeys(rows, TOO_LONG)) if rows else batch


def points_of(batch: Batch, keys: Keys | None, scores: bool, replaces: bool | None) -> Points:
    """`replaces` is None for a model that holds no points, and so needs few ids."""
    weights = unit_weights(len(batch.points)) if batch.weights is None else frozen(batch.weights)
    points = Points(batch.points, weights, batch.times, keys, None, scores)
    if batch.ids is None:
        return points
    if replaces is None:
        return points._replace(ids=functools.partial(arrow_arrays.texts_at, batch.ids))
    return points._replace(ids=_ids_in(batch.ids, replaces))


def operations_in(batch: Batch, points: Points | None) -> Iterator[Operation]:
    notes, done = notes_of(batch), 0
    if removals := notes.removals:
        places = np.searchsorted(batch.rows(), [one.row for one in removals]).tolist()
        runs = itertools.groupby(
            zip(places, removals, strict=True), lambda one: (one[0], one[1].id is None)
        )
        for (place, removes_all), run in runs:
            if points and place > done:
                yield points.part(done, done := place)
            yield Keep(_ids_of([])) if removes_all else _remove([one for _, one in run])
    if points and done < len(batch.points):
        yield points.part(done, len(batch.points)) if done else points
    if notes.whole_set:  # It comes last, so that clusters live on where all the ids are new.
        yield Keep(_ids_of(notes.whole_set[0]), notes.whole_set[1])


def _remove(removals: Sequence[Removal]) -> Remove:
    fitting = [one for one in removals if len((one.id or "").encode()) <= MAX_ID_BYTES]
    moments = np.array(
        [NO_MOMENT if one.moment is None else one.moment for one in fitting], np.int64
    )
    return Remove(_ids_of([one.id or "" for one in fitting]), moments, [one.key for one in fitting])


def _ids_of(texts: list[str]) -> PointIds:
    return _ids_in(arrow_arrays.strings(texts), True)


def _ids_in(array: pa.StringArray, replaces: bool) -> PointIds:
    data = arrow_arrays.joined(array) if len(array) else b""
    return pack_ids(data, np.diff(arrow_arrays.offsets(array)).astype(np.int64), replaces)
