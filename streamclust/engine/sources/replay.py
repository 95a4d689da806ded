"""Replaying a recording: a source for its batches, and a sink that verifies the events."""

import asyncio
import json
from pathlib import Path
from typing import Any

from streamclust.core.points import find_bad_rows
from streamclust.decoding.batch import Batch
from streamclust.engine.log.entries import operation_in
from streamclust.engine.log.recording import recorded_arrivals, recorded_state
from streamclust.engine.sinks.parcel import Parcel
from streamclust.engine.sinks.sink import Outlet, Sink
from streamclust.engine.sources.source import Inlet, Run, Source
from streamclust.engine.state.run_state import Cursor
from streamclust.errors import InputError
from streamclust.metrics import metric_named
from streamclust.online.operations import Retune


class RecordingSource(Source):
    """Reads the batches of a recording. Its position names the recording and its last entry."""

    replayable = True

    def __init__(self, path: Path, keeps_retunes: bool = True) -> None:
        self.name, self._path, self._keeps_retunes = str(path), path, keeps_retunes

    @property
    def identity(self) -> str:
        return str(self._path.resolve())

    def attach(self, pipeline: Run) -> None:
        """Know the recording by the state that it starts from, wherever its file now lies."""
        start, cursors = recorded_state(self._path), pipeline.state.cursors
        self._recording = f"{start.id} {start.points + start.rejected}"
        own = pipeline.state.cursor(self.identity)
        if isinstance(own.position, dict):
            own = Cursor(None, own.done, own.done)  # Unless it is found below, this file is new.
        for identity, cursor in list(cursors.items()):
            if (
                isinstance(cursor.position, dict)
                and cursor.position.get("recording") == self._recording
            ):
                own = cursors.pop(identity)
        cursors[self.identity] = own

    async def read(self, inlet: Inlet) -> None:
        arrivals = recorded_arrivals(self._path, warn=True)
        # Release 0.1.0 stored the entry's number alone.
        done = inlet.position["entry"] if isinstance(inlet.position, dict) else inlet.position
        done = -1 if done is None else done
        await inlet.put(Batch.empty({"recording": self._recording, "entry": done}))
        while arrival := await asyncio.to_thread(next, arrivals, None):
            batch, layout = arrival.batch, arrival.layout
            if layout and len(batch.points):
                inlet.decoder.adopt(layout)
                if find_bad_rows(batch.points, batch.weights, metric_named(layout.metric)):
                    raise InputError(f"{self.name}: entry {arrival.entry} holds a bad point.")
            is_retune = isinstance(operation_in(batch), Retune)
            if batch.position > done and (self._keeps_retunes or not is_retune):
                batch.position = {"recording": self._recording, "entry": batch.position}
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
