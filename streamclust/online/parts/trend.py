"""Counts each cluster's arrivals in short spans of the stream, from which `growth` is told.

It begins once the sample no longer holds every point. Each span keeps the centres that it ended
with, because a cluster's arrivals also change when its borders do.
"""

import zlib
from typing import Any, NamedTuple

import numpy as np

from streamclust.core import envelope
from streamclust.kernels.arrays import Floats, Ints, frozen, padded
from streamclust.kernels.jit import direct, kernel
from streamclust.online.parts.protocol import NO_HORIZON, Part, Run
from streamclust.online.state import State
from streamclust.online.table.changes import Change
from streamclust.online.timeline.schedule import Schedule

SPAN_SHARE = 1 / 24  # of the faded point count
FEWEST_POINTS = 512
FEWEST_SPANS, MOST_SPANS = 8, 56  # They cover about a quarter, and nine tenths, of the stream.
MOST_CENTER_NUMBERS = 200_000  # With more, `growth` is told from the sample.
MOST_NUMBERS = 20_000  # in the spans beyond the fewest


class Span(NamedTuple):
    """Some consecutive points, by their labels."""

    labels: Ints
    sums: Floats  # by label: the weight, and the sum of its squares
    ids: Ints  # the clusters at its end. These two are empty if they were the same at its start.
    centers: Floats


class Trend(Part):
    """It only watches. A pooled key has too few points to need it."""

    runs_in_pool = runs_on_shards = True

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._spans: list[Span] = []  # The first has only the centres with which the next began.
        self._schedule = Schedule(SPAN_SHARE)
        self._labels, self._sums = np.empty(0, np.int64), np.empty((0, 2))  # a hash table

    @classmethod
    def is_wanted(cls, state: State) -> bool:
        return not state.holds_points

    def spans(self) -> list[Span]:
        """Return the spans so far, the present one included."""
        return [*self._spans, self._close_span()] if self._spans else []

    def allocate(self) -> None:
        width = self.state.table.centers.shape[1]
        self._spans = [one._replace(centers=padded(one.centers, width)) for one in self._spans]

    def horizon(self, run: Run) -> int:
        is_counting = self._spans and run.arrivals.first >= 0
        return (
            self._schedule.points_left(run.arrivals.first + run.done) if is_counting else NO_HORIZON
        )

    def observe(self, run: Run, start: int) -> None:
        if self._spans and run.arrivals.first >= 0:
            weights = frozen(run.batch.weights)
            _count(self._labels, self._sums, run.arrivals.labels, weights, start, run.done)

    def after(self, run: Run) -> list[Change]:
        if (
            count := run.arrivals.first + run.done
        ) < self._schedule.due or self.state.sample.is_whole:
            return []
        if self.state.centers.size > MOST_CENTER_NUMBERS:
            self._spans = []
            return []
        self._spans.append(self._close_span())
        sizes = [one.sums.size + one.centers.size for one in self._spans]
        while len(sizes) > MOST_SPANS or sum(sizes[:-FEWEST_SPANS]) > MOST_NUMBERS:
            gone, sizes = self._spans.pop(0), sizes[1:]
            if not len(self._spans[0].ids):
                self._spans[0] = self._spans[0]._replace(ids=gone.ids, centers=gone.centers)
        self._schedule.advance(count)
        self._schedule.due = max(self._schedule.due, count + FEWEST_POINTS)
        size = 1 << (4 * len(self.state.centers) + 15).bit_length()
        self._labels, self._sums = np.full(size, -1), np.zeros((size, 2))
        return []

    def fade(self, half_lives: float) -> list[Change]:
        share = 2.0**-half_lives
        self._schedule.faded *= share
        self._sums *= share, share**2
        self._spans = [one._replace(sums=one.sums * (share, share**2)) for one in self._spans]
        return []

    def dump(self) -> dict[str, Any]:
        own = self._spans, self._schedule.dump(), self._labels, self._sums
        return (
            {"trend": zlib.compress(envelope.pack(own))} if self._spans else {}
        )  # Spans are much alike.

    def load(self, stored: dict[str, Any]) -> None:
        if "trend" in stored:
            spans, schedule, self._labels, self._sums = envelope.unpack(
                zlib.decompress(stored["trend"])
            )
            self._spans = [Span(*span) for span in spans]
            self._schedule.load(schedule)
            if len(self._labels) != len(self._sums) or len(self._labels).bit_count() != 1:
                raise ValueError("the table of labels is of no use")

    def _close_span(self) -> Span:
        ids, centers, used = self.state.stats["id"], self.state.centers, self._labels >= 0
        last = next((one for one in reversed(self._spans) if len(one.ids)), None)
        is_same = last and np.array_equal(last.ids, ids) and np.array_equal(last.centers, centers)
        rows = slice(0 if is_same else None)
        return Span(self._labels[used], self._sums[used], ids[rows].copy(), centers[rows].copy())


@direct
@kernel
def _count(table: Ints, sums: Floats, labels: Ints, weights: Floats, start: int, stop: int) -> None:
    mask = len(table) - 1
    for row in range(start, stop):
        label, weight = labels[row], weights[row]
        for probe in range(len(table) if label >= 0 else 0):
            slot = (label + probe) & mask
            if table[slot] == label or table[slot] < 0:
                table[slot] = label
                sums[slot, 0] += weight
                sums[slot, 1] += weight * weight
                break
