"""Turns each batch's events, labels and rejects into parcels, and sends them to the sinks."""

import logging
import tempfile
import time
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pyarrow as pa

from streamclust.decoding.batch import Reject
from streamclust.decoding.values import arrow_arrays
from streamclust.engine.job import Job
from streamclust.engine.retry import LogLimiter
from streamclust.engine.sinks.parcel import Events, Labels, Rejects, Topic
from streamclust.engine.sinks.topic import TopicWriter
from streamclust.engine.state.run_state import Outcome, State
from streamclust.kernels.arrays import Times

ERASURE_SECONDS = 300.0  # A record is dropped after one to two of these.

log = logging.getLogger("streamclust")


class Delivery:
    """All of a run's output, with one `TopicWriter` each for events, labels and rejects.

    A state folder always has a backlog of events. Other topics have one only for remote sinks.
    """

    def __init__(self, job: Job) -> None:
        self.topics: dict[Topic, TopicWriter] = {
            topic: TopicWriter(topic, job.sinks.get(topic, ()), job.stop)
            for topic in get_args(Topic)
        }
        self._job = job
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._log_limiter = LogLimiter("rejected records")
        self._erased_at = time.monotonic()

    async def open(self, state: State) -> None:
        starts = {"events": state.seq, "labels": state.points, "rejects": state.rejected}
        keeps_events = self._job.state or self._job.serves_events
        for topic, writer in self.topics.items():
            is_kept = writer.is_remote or (topic == "events" and keeps_events)
            await writer.open(state, starts[topic], self._folder() if is_kept else None, self._job)
        state.is_restored = False

    async def send(self, source: str, outcome: Outcome, state: State) -> None:
        """Send an outcome that has just been applied to `state`."""
        row, batch, step, _ = outcome
        for reject in batch.rejects[: self._log_limiter.admit(len(batch.rejects))]:
            log.warning(describe_reject(source, row + reject.row, reject))
        if step.events:
            await self.topics["events"].write(Events(step.events))
        if len(step.labels) and self.topics["labels"].sinks:
            table = self._label_table(source, outcome)
            await self.topics["labels"].write(Labels(state.points - len(table), table))
        if batch.rejects and self.topics["rejects"].sinks:
            records = [
                {"source": source} | reject._replace(row=row + reject.row)._asdict()
                for reject in batch.rejects
            ]
            await self.topics["rejects"].write(Rejects(state.rejected - len(records), records))

    @property
    def waiting_for(self) -> str | None:
        """The name of the sink that the run is waiting for. Another thread may ask."""
        sinks = (writer.waiting_for for writer in self.topics.values())
        return next((sink.name for sink in sinks if sink), None)

    def seconds_to_erasure(self) -> float | None:
        backlogs = (writer.backlog for writer in self.topics.values() if writer.backlog)
        if not any(backlog.first < backlog.log.end for backlog in backlogs):
            return None
        return max(0.0, self._erased_at + ERASURE_SECONDS - time.monotonic())

    def erase(self, at_once: bool) -> None:
        """Drop the backlogs' old records. An event's centre may be the place of a point."""
        if at_once or time.monotonic() >= self._erased_at + ERASURE_SECONDS:
            self._erased_at = time.monotonic()
            for writer in self.topics.values():
                writer.erase(at_once)

    def wants_sync(self) -> bool:
        return any(writer.wants_sync() for writer in self.topics.values())

    async def sync(self, state: State) -> None:
        for writer in self.topics.values():
            await writer.sync(state)

    async def drain(self) -> None:
        fate = (
            "The next run will send them." if self._job.state else "Without --state they are lost."
        )
        for topic, writer in self.topics.items():
            await writer.drain()
            for sender in writer.senders:
                if sender.owed:
                    log.warning(f"{sender.sink.name} has not taken {sender.owed:,} {topic}. {fate}")

    async def close(self) -> None:
        self._log_limiter.flush()
        for writer in self.topics.values():
            await writer.close()
        if self._scratch:
            self._scratch.cleanup()

    def _folder(self) -> Path:
        if self._job.state:
            return self._job.state
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="streamclust-")
        return Path(self._scratch.name)

    def _label_table(self, source: str, outcome: Outcome) -> pa.Table:
        row, batch, step, _ = outcome
        columns: dict[str, Any] = {
            "row": arrow_arrays.integers(row + batch.rows()),
            "cluster": arrow_arrays.integers(step.labels),
        }
        if self._job.reads_folder or len(self._job.sources) > 1:
            columns["source"] = pa.repeat(arrow_arrays.strings([source])[0], len(step.labels))
        columns |= {"key": batch.keys, "id": batch.ids}
        if self._job.scores and step.scores is not None:
            columns["distance"] = arrow_arrays.doubles(step.distances)
            columns["score"] = arrow_arrays.doubles(step.scores)
        if batch.times is not None:
            columns["time"] = time_texts(batch.times)
        return pa.table({name: column for name, column in columns.items() if column is not None})


def time_texts(times: Times) -> pa.StringArray:
    """Return the ISO text that `format_time` gives, for a whole column at once."""
    if not len(times):
        return arrow_arrays.strings([])
    moments = times.astype("datetime64[us]", copy=False).view(np.int64)
    # Arrow writes 2014-04-01 23:10:00.000000, which has one length for the years 1 to 9999.
    written = arrow_arrays.integers(moments).view(pa.timestamp("us")).cast(pa.string())
    letters = np.empty((len(times), 27), np.uint8)
    letters[:, :26] = np.frombuffer(arrow_arrays.joined(written), np.uint8).reshape(-1, 26)
    ends = np.where(moments % 1000, 26, np.where(moments % 1_000_000, 23, 19))
    letters[:, 10], letters[np.arange(len(times)), ends] = ord("T"), ord("Z")
    offsets = np.concatenate([[0], np.cumsum(ends + 1)]).astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(letters[np.arange(27) <= ends[:, None]])]
    return pa.Array.from_buffers(pa.string(), len(times), buffers)


def describe_reject(source: str, row: int, reject: Reject) -> str:
    place = f"record {row}" if reject.line is None else f"line {reject.line}"
    return f"{source}, {place}: {reject.cause}"
