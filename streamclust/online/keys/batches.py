"""A batch with its rows sorted by key, and what a store makes of it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamclust.core.point_ids import PointIds
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.online.operations import Keys
from streamclust.online.table.changes import Change
from streamclust.summary.fading import WrongTimes

IdColumn = NDArray[np.object_] | PointIds | None


class KeyedBatch(NamedTuple):
    """The rows of `keys[n]` are those from `starts[n]` up to `starts[n + 1]`."""

    keys: list[str]
    starts: Ints
    new: dict[str, tuple[int, int]]  # each new key's first point index and cluster id
    points: Floats
    weights: Floats
    times: Times | None
    ids: IdColumn
    nows: Ints | None
    scores: bool

    def part(self, chosen: NDArray[np.bool_]) -> tuple["KeyedBatch", Ints]:
        """Return the batch of some keys, and where its rows are in this one."""
        sizes = np.diff(self.starts)
        rows = np.flatnonzero(np.repeat(chosen, sizes))
        keys = [key for key, is_in in zip(self.keys, chosen.tolist(), strict=True) if is_in]
        new = {key: self.new[key] for key in keys if key in self.new}
        columns = take_rows(rows, self.points, self.weights, self.times, self.ids, self.nows)
        return KeyedBatch(
            keys, np.r_[0, np.cumsum(sizes[chosen])], new, *columns, self.scores
        ), rows


class Served(NamedTuple):
    """What became of each row of a `KeyedBatch`."""

    labels: Ints
    distances: Floats
    scores: Floats  # if they were asked for
    caused: list[tuple[int, str, int, list[Change]]]  # a row, its key, and its index in that key
    wrong_times: list[tuple[str, WrongTimes]]
    unheld: list[tuple[int, int]]  # by key: the points that were too late, and over the limit

    @classmethod
    def blank(cls, count: int) -> "Served":
        return cls(np.empty(count, np.int64), np.zeros(count), np.empty(count), [], [], [])

    def fill(self, rows: Ints, part: "Served") -> None:
        """Take in what became of some rows."""
        self.labels[rows], self.distances[rows], self.scores[rows] = part[:3]
        places = rows.take([one[0] for one in part.caused]).tolist()
        self.caused.extend((row, *one[1:]) for row, one in zip(places, part.caused, strict=True))
        self.wrong_times.extend(part.wrong_times)
        self.unheld.extend(part.unheld)


def take_rows(
    rows: Ints, points: Floats, weights: Floats, *others: Any
) -> tuple[Floats, Floats, Times | None, IdColumn, Ints | None]:
    times, ids, nows = (None if column is None else column[rows] for column in others)
    return points.take(rows, axis=0), weights[rows], times, ids, nows


def sort_by_key(keys: Keys, start: int, stop: int) -> tuple[list[str], Ints, Ints]:
    """Return the keys of some rows, where each key's rows start, and those rows in that order."""
    codes = keys.codes[start:stop]
    # Sixteen bits are sorted by counting, which is several times as fast.
    order = np.argsort(
        codes.astype(np.uint16) if len(keys.names) <= 1 << 16 else codes, kind="stable"
    )
    starts = np.flatnonzero(np.diff(ordered := codes[order], prepend=-1))
    names = list(map(keys.names.__getitem__, ordered[starts].tolist()))
    return names, np.append(starts, len(order)), order + start
