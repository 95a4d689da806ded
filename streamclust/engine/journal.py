"""The journal: what came from sources that cannot be read again, in the order of clustering.

An entry is synced before any event that follows from it leaves. So a checkpoint, and the entries
from its `journal` number on, rebuild all that the outside has seen. A frame of no items is a head,
which gives the format version and the layout of the entries after it. A segment starts with one.
"""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

from streamclust import packing
from streamclust.decoding.layout import Layout
from streamclust.engine.arrival import Arrival, pack_arrival, unpack_arrival
from streamclust.engine.segments import Log, read_log
from streamclust.engine.state import layout_from


class Journal:
    def __init__(self, folder: Path, start: int) -> None:
        self.log = Log(folder, start)
        self._layout: Layout | None = None

    def append(self, arrivals: Iterable[Arrival]) -> None:
        """Number the arrivals, and make them durable with one sync."""
        for arrival in arrivals:
            if self.log.at_boundary or arrival.layout != self._layout:
                self._layout = arrival.layout
                head = {"layout": self._layout and asdict(self._layout)}
                self.log.append(packing.seal("recording", head), count=0)
            arrival.entry = self.log.end
            self.log.append(pack_arrival(arrival), count=1)
        self.log.sync()


def read_journal(folder: Path, start: int) -> Iterator[Arrival]:
    layout = None
    with packing.reading("journal"):
        for frame in read_log(folder, start):
            if not frame.items:
                layout = layout_from(packing.unseal("recording", frame.payload)["layout"])
            elif frame.first >= start:
                yield unpack_arrival(frame.payload, layout, frame.first)
