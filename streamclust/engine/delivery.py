"""Sends what each arrival caused to the sinks."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from streamclust.decoding.batch import Reject
from streamclust.engine.complaints import Complaints
from streamclust.engine.parcel import Events, Labels, Parcel, Rejects, Topic
from streamclust.engine.sink import Outlet, Sink
from streamclust.engine.state import Outcome, State, remember

log = logging.getLogger("streamclust")


class Delivery:
    """With `name_sources`, labels say which source each row is from."""

    def __init__(self, sinks: Mapping[Topic, Sequence[Sink]], name_sources: bool) -> None:
        self._sinks, self._name_sources = sinks, name_sources
        self._opened: list[tuple[Topic, Sink]] = []
        self._complaints = Complaints("rejected records")

    async def open(self, state: State) -> None:
        starts = {"events": state.seq, "labels": state.points, "rejects": state.rejected}
        for topic, sinks in self._sinks.items():
            for sink in sinks:
                position = state.sinks.get(f"{topic} {sink.identity}")
                await sink.open(Outlet(state.id, topic, starts[topic], position))
                self._opened.append((topic, sink))

    async def send(self, source: str, outcome: Outcome, state: State) -> None:
        """Send an outcome that `state` has just taken."""
        row, batch, step = outcome
        for reject in batch.rejects[: self._complaints.admit(len(batch.rejects))]:
            log.warning(described(source, row + reject.row, reject))
        if step.events:
            await self._write("events", Events(step.events))
        if len(step.labels) and self._sinks.get("labels"):
            table = self._label_table(source, outcome)
            await self._write("labels", Labels(state.points - len(table), table))
        if batch.rejects and self._sinks.get("rejects"):
            records = [
                {"source": source} | reject._replace(row=row + reject.row)._asdict()
                for reject in batch.rejects
            ]
            await self._write("rejects", Rejects(state.rejected - len(records), records))

    async def sync(self, state: State) -> None:
        for topic, sink in self._opened:
            remember(state.sinks, f"{topic} {sink.identity}", await sink.sync())

    async def close(self) -> None:
        self._complaints.flush()
        while self._opened:
            await self._opened.pop()[1].close()

    async def _write(self, topic: Topic, parcel: Parcel) -> None:
        for sink in self._sinks.get(topic, ()):
            await sink.write(parcel)

    def _label_table(self, source: str, outcome: Outcome) -> pa.Table:
        row, batch, step = outcome
        columns: dict[str, Any] = {"row": row + batch.rows(), "cluster": step.labels}
        if self._name_sources:
            columns["source"] = pa.repeat(source, len(step.labels))
        columns |= {"key": batch.keys, "id": batch.ids}
        return pa.table({name: column for name, column in columns.items() if column is not None})


def described(source: str, row: int, reject: Reject) -> str:
    place = f"record {row}" if reject.line is None else f"line {reject.line}"
    return f"{source}, {place}: {reject.cause}"
