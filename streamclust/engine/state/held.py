"""The first records of a run with `--scale auto`, which wait in the state until it has a scale."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamclust.core import envelope
from streamclust.decoding.batch import Batch, add_notes
from streamclust.decoding.schema.layout import Layout
from streamclust.decoding.schema.scale import FIRST_POINTS
from streamclust.engine.log.entries import Arrival, pack_arrival, unpack_arrival
from streamclust.kernels.arrays import Floats

# From the first point on. A feed that only repeats itself must not be waited for without end.
MAX_RECORDS = 20_000


class Held:
    """Arrivals that their sources have passed, but the model has not seen."""

    def __init__(self, stored: Sequence[bytes] = (), layout: Layout | None = None) -> None:
        self._arrivals = deque[Arrival]()
        self._points = self._records = 0
        for packed in stored:
            arrival = unpack_arrival(envelope.unpack(packed), layout, None)
            self.add(arrival, arrival.row, arrival.batch)

    def __bool__(self) -> bool:
        return bool(self._arrivals)

    @property
    def is_full(self) -> bool:
        return self._points >= FIRST_POINTS or self._records >= MAX_RECORDS

    def add(self, arrival: Arrival, row: int, batch: Batch) -> None:
        batch = add_notes(replace(batch, position=None, on_taken=None), token=None, hashes=None)
        self._records += len(batch) - (0 if self._arrivals else int(batch.rows()[:1].sum()))
        self._points += len(batch.points)
        self._arrivals.append(replace(arrival, row=row, batch=batch, entry=None))

    def points(self) -> Iterator[Floats]:
        """Yield the points among the first `MAX_RECORDS` records."""
        left = MAX_RECORDS + int(self._arrivals[0].batch.rows()[0])
        for batch in (arrival.batch for arrival in self._arrivals):
            yield batch.points[: np.searchsorted(batch.rows(), left)]
            left -= len(batch)

    def first(self) -> Arrival | None:
        return self._arrivals[0] if self._arrivals else None

    def remove(self, arrival: Arrival) -> bool:
        """Drop an arrival if it is the first, and return whether it was."""
        if is_first := arrival is self.first():
            self._arrivals.popleft()
        return is_first

    def dump(self) -> list[bytes]:
        return list(map(pack_arrival, self._arrivals))
