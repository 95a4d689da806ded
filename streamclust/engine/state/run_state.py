"""All that a checkpoint holds, and how an arrival advances it."""

import secrets
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.points import unit_weights
from streamclust.decoding.batch import Batch, hashes_of, notes_of, reject_points, skip_records
from streamclust.decoding.schema.layout import Layout, Request, load_layout, load_request
from streamclust.decoding.values import arrow_arrays
from streamclust.engine.log.entries import Arrival
from streamclust.engine.state.idempotency import Receipts
from streamclust.engine.state.seen import Seen
from streamclust.kernels.arrays import frozen
from streamclust.online.keyed import Keyed
from streamclust.online.loading import dump_model, load_model
from streamclust.online.model import Model, Step
from streamclust.online.protocol import Clusterer, Keys, internal, wrap

MAX_REMEMBERED = 100_000  # sources, and sinks: the one that was used longest ago is dropped
MAX_FILES = 50_000  # in one run. With more, a file could be forgotten and then read again.
FORGOTTEN = {"streamclust": "forgotten"}  # the position that drops a source


def new_id() -> str:
    return secrets.token_hex(8)


class Cursor(NamedTuple):
    """A source is read again from `position`, where its record number `row` begins.

    The records from there up to `done` are already in the state, and are skipped.
    """

    position: Any = None
    row: int = 0
    done: int = 0


class Outcome(NamedTuple):
    """The records that were taken from an arrival, from its source's `row` on, and their effect."""

    row: int
    batch: Batch
    step: Step


@dataclass(eq=False)
class State:
    """All that a checkpoint holds: the model, the sources' and sinks' positions, and the counts.

    The layout is None until it has been detected from data. The metric may change until then.
    """

    request: Request
    model: Model | Keyed
    layout: Layout | None = None
    id: str = field(default_factory=new_id)
    rejected: int = 0
    journal: int = 0  # the next entry
    cursors: dict[str, Cursor] = field(default_factory=dict)
    sinks: dict[str, Any] = field(default_factory=dict)
    receipts: Receipts = field(default_factory=Receipts)
    skipped: int = 0
    seen: Seen = field(default_factory=Seen)

    @property
    def points(self) -> int:
        return self.model.points

    @property
    def seq(self) -> int:
        return internal(self.model).seq

    def cursor(self, source: str) -> Cursor:
        return self.cursors.get(source, Cursor())

    def apply(self, arrival: Arrival, stop_at_reject: bool = False) -> Outcome:
        """Take the records of an arrival that the state doesn't hold yet."""
        self.settle(arrival.layout)
        batch, cursor = arrival.batch, self.cursor(arrival.source)
        start, stop = min(max(cursor.done - arrival.row, 0), len(batch)), len(batch)
        if stop_at_reject:
            stop = next((reject.row for reject in batch.rejects if reject.row >= start), stop)
        taken = batch if (start, stop) == (0, len(batch)) else batch.part(start, stop)
        if (hashes := notes_of(taken).hashes) is not None:
            taken = skip_records(taken, self.seen.mark(arrival.source, hashes))
        taken, step = self._update(taken)
        self.skipped += len(notes_of(taken).skipped)
        self.rejected += len(taken.rejects)
        cursor = cursor._replace(done=max(cursor.done, arrival.row + stop))
        if stop == len(batch):
            if batch.position is not None or not arrival.replayable:
                cursor = cursor._replace(row=arrival.row + stop)
            if batch.position is not None:
                cursor = cursor._replace(position=batch.position)
            if (scope := notes_of(batch).snapshot) is not None:
                self.seen.keep_snapshot(arrival.source, arrival.name, scope, hashes_of(batch))
            if token := notes_of(batch).token:
                self.receipts.add(token, taken, step.labels)
            if arrival.entry is not None:
                self.journal = arrival.entry + 1
        remember(self.cursors, arrival.source, cursor)
        if isinstance(batch.position, dict) and batch.position == FORGOTTEN:
            del self.cursors[arrival.source]
        return Outcome(arrival.row + start, taken, step)

    def settle(self, layout: Layout | None) -> bool:
        """Adopt the layout that was detected from the data, and return whether it changed."""
        if layout is None or layout == self.layout:
            return False
        if layout.metric != self.model.settings["metric"]:
            self.model = wrap(type(self.model), internal(self.model).blank(metric=layout.metric))
        self.layout = layout
        return True

    def _update(self, batch: Batch) -> tuple[Batch, Step]:
        """Update the model. In the returned batch, points over the limit on keys are rejects."""
        clusterer: Clusterer = internal(self.model)
        if (sites := notes_of(batch).sites) and self.layout:
            events = clusterer.absorb(sites[0], self.layout.width, sites[1])
            return batch, Step(np.empty(0, np.int64), events)
        if not len(batch.points):
            return batch, Step(np.empty(0, np.int64), [])
        count, weights = len(batch.points), batch.weights
        masses = unit_weights(count) if weights is None else frozen(weights)
        keys = Keys(*arrow_arrays.coded(batch.keys)) if self.request.key is not None else None
        labels, events, refused = clusterer.apply(batch.points, masses, batch.times, keys)
        return reject_points(batch, refused) if refused else batch, Step(labels, events)

    def dump(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "request": asdict(self.request),
            "layout": self.layout and asdict(self.layout),
            "model": dump_model(self.model),
            "rejected": self.rejected,
            "journal": self.journal,
            "sources": self.cursors,
            "sinks": self.sinks,
            "receipts": self.receipts.dump(),
            "skipped": self.skipped,
            "seen": self.seen.dump(),
        }


def load_state(stored: dict[str, Any]) -> State:
    return State(
        request=load_request(stored["request"]),
        model=load_model(stored["model"]),
        layout=load_layout(stored["layout"]),
        id=stored["id"],
        rejected=stored["rejected"],
        journal=stored["journal"],
        cursors={source: Cursor(*cursor) for source, cursor in stored["sources"].items()},
        sinks=stored["sinks"],
        receipts=Receipts(*stored["receipts"]),
        skipped=stored.get("skipped", 0),
        seen=Seen(stored.get("seen")),
    )


def remember(positions: dict[str, Any], name: str, position: Any) -> None:
    positions.pop(name, None)
    positions[name] = position
    if len(positions) > MAX_REMEMBERED:
        del positions[next(iter(positions))]
