"""Replaying a recording: a source for its batches, and a sink that verifies the events."""

import asyncio
import json
from pathlib import Path
from typing import Any

from streamclust.core.points import find_bad_rows
from streamclust.engine.log.recording import recorded_arrivals
from streamclust.engine.sinks.parcel import Parcel
from streamclust.engine.sinks.sink import Outlet, Sink
from streamclust.engine.sources.source import Inlet, Source
from streamclust.errors import InputError
from streamclust.metrics import metric_named


class RecordingSource(Source):
    """Reads the batches of a recording. Its position is the number of the last entry read."""

    replayable = True

    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path

    @property
    def identity(self) -> str:
        return str(self._path.resolve())

    async def read(self, inlet: Inlet) -> None:
        arrivals = recorded_arrivals(self._path, warn=True)
        done = -1 if inlet.position is None else inlet.position
        while arrival := await asyncio.to_thread(next, arrivals, None):
            batch, layout = arrival.batch, arrival.layout
            if layout and len(batch.points):
                inlet.decoder.adopt(layout)
                if find_bad_rows(batch.points, batch.weights, metric_named(layout.metric)):
                    raise InputError(f"{self.name}: entry {arrival.entry} holds a bad point.")
            if batch.position > done:
                await inlet.put(batch)


class Verifier(Sink):
    """A sink that raises at the first event that differs from the recorded run's."""

    name = "the verifier"

    def __init__(self, path: Path) -> None:
        self.matched = 0
        self._recorded = (event for each in recorded_arrivals(path) for event in each.events or ())

    async def open(self, outlet: Outlet) -> None:
        self._recorded = (event for event in self._recorded if event["seq"] >= outlet.start)

    async def write(self, parcel: Parcel) -> None:
        for event in parcel.records():
            self._compare(next(self._recorded, None), event)
            self.matched += 1

    def finish(self) -> None:
        self._compare(next(self._recorded, None), None)

    def _compare(self, recorded: Any, replayed: Any) -> None:
        if recorded != replayed:
            was, now = (json.dumps(event) if event else "nothing" for event in (recorded, replayed))
            seq = (recorded or replayed)["seq"]
            raise InputError(
                f"The events first differ at seq {seq}. Recorded: {was}. Replayed: {now}."
            )
