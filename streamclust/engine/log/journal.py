"""The journal: a write-ahead log of the batches from live sources, in the order of clustering.

Live sources cannot be read again. An entry is synced before any event that it causes is sent, so a
checkpoint and the entries from its `journal` number on rebuild all output so far. Every segment
starts with a head, a frame of no items.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from streamclust.decoding.schema.layout import Layout
from streamclust.engine.log.entries import Arrival, arrivals_in, pack_arrival, pack_head
from streamclust.engine.log.segments import Log, read_log

SEGMENT_BYTES = 8 << 20


class Journal:
    """Appends arrivals to the journal in a folder. `read_journal` reads them back."""

    def __init__(self, folder: Path, start: int) -> None:
        self.log = Log(folder, start, SEGMENT_BYTES)
        self._layout: Layout | None = None

    def append(self, arrivals: Iterable[Arrival]) -> None:
        """Number the arrivals, and make them durable with one sync."""
        for arrival in arrivals:
            if self.log.at_boundary or arrival.layout != self._layout:
                self._layout = arrival.layout
                self.log.append(pack_head(self._layout), count=0)
            arrival.entry = self.log.end
            self.log.append(pack_arrival(arrival), count=1)
        self.log.sync()


def read_journal(folder: Path, start: int) -> Iterator[Arrival]:
    return arrivals_in(read_log(folder, start), "journal", start)
