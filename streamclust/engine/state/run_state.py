"""All that a checkpoint holds, and how an arrival advances it."""

import functools
import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.points import unit_weights
from streamclust.decoding.batch import (
    Batch,
    add_notes,
    hashes_of,
    notes_of,
    reject_points,
    skip_records,
)
from streamclust.decoding.schema.layout import Layout, Request, load_layout, load_request
from streamclust.decoding.schema.scale import with_scale
from streamclust.decoding.values import arrow_arrays
from streamclust.engine.log.entries import Arrival, operation_in
from streamclust.engine.state.held import Held
from streamclust.engine.state.idempotency import Receipts
from streamclust.engine.state.seen import Seen
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Ints, frozen
from streamclust.online.keyed import Keyed
from streamclust.online.model import Model, Step, internal, wrap
from streamclust.online.operations import Clusterer, Keys, Points
from streamclust.online.stored.models import dump_model, load_model

MAX_REMEMBERED = 100_000  # sources, and sinks: the one that was used longest ago is dropped
MAX_FILES = 50_000  # in one run. With more, a file could be forgotten and then read again.
FORGOTTEN = {"streamclust": "forgotten"}  # the position that drops a source

_NO_STEP = Step(np.empty(0, np.int64), [], np.empty(0), np.empty(0))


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
    held: Batch | None = None  # records that wait for `--scale auto`, in place of `batch`

    def receipt(self) -> tuple[Batch, Ints]:
        """Return the records and their labels, as the sender is told. A held point has -1."""
        batch, step = self.batch, self.step
        if self.held is not None:
            batch, unknown = self.held, np.full(len(self.held.points), np.nan)
            step = Step(np.full(len(unknown), -1), [], unknown, unknown)
        if notes_of(batch).wants_scores:
            batch = add_notes(replace(batch), scored=(step.distances, step.scores))
        return batch, step.labels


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
    held: Held = field(default_factory=Held)
    is_restored: bool = False  # from a backup, and its sinks have not been told yet

    @property
    def points(self) -> int:
        return self.model.points

    @property
    def seq(self) -> int:
        return internal(self.model).state.seq

    def cursor(self, source: str) -> Cursor:
        return self.cursors.get(source, Cursor())

    @property
    def lacks_scale(self) -> bool:
        return bool(self.request.scale and self.layout and not self.layout.scale)

    def release(self, has_ended: bool = False) -> Iterator[Arrival]:
        """Yield the held arrivals, if their scale can now be fixed. Apply each at once."""
        is_due = has_ended or self.held.is_full or not self.lacks_scale
        if not (self.held and self.layout and is_due):
            return
        layout = with_scale(self.layout, self.request.scale, self.held.points())
        while arrival := self.held.first():
            arrival.layout = layout
            yield arrival

    def apply(
        self, arrival: Arrival, stop_at_reject: bool = False, scores: bool = False
    ) -> Outcome:
        """Take the records of an arrival that the state doesn't hold yet."""
        self.settle(arrival.layout)
        if self.held.remove(arrival):
            return Outcome(arrival.row, *self._update(arrival.batch, scores))
        batch, cursor = arrival.batch, self.cursor(arrival.source)
        start, stop = min(max(cursor.done - arrival.row, 0), len(batch)), len(batch)
        if stop_at_reject:
            stop = next((reject.row for reject in batch.rejects if reject.row >= start), stop)
        taken = batch if (start, stop) == (0, len(batch)) else batch.part(start, stop)
        if (hashes := notes_of(taken).hashes) is not None:
            taken = skip_records(taken, self.seen.mark(arrival.source, hashes))
        if self.lacks_scale and len(taken) and (self.held or len(taken.points)):
            self.held.add(arrival, arrival.row + start, taken)
            outcome = Outcome(arrival.row + stop, Batch.empty(), _NO_STEP, taken)
        else:
            outcome = Outcome(arrival.row + start, *self._update(taken, scores))
        cursor = cursor._replace(done=max(cursor.done, arrival.row + stop))
        if stop == len(batch):
            if batch.position is not None or not arrival.replayable:
                cursor = cursor._replace(row=arrival.row + stop)
            if batch.position is not None:
                cursor = cursor._replace(position=batch.position)
            if (scope := notes_of(batch).snapshot) is not None:
                self.seen.keep_snapshot(arrival.source, arrival.name, scope, hashes_of(batch))
            if token := notes_of(batch).token:
                self.receipts.add(token, *outcome.receipt())
            if arrival.entry is not None:
                self.journal = arrival.entry + 1
        remember(self.cursors, arrival.source, cursor)
        if isinstance(batch.position, dict) and batch.position == FORGOTTEN:
            del self.cursors[arrival.source]
        return outcome

    def settle(self, layout: Layout | None) -> bool:
        """Adopt the layout that was detected from the data, and return whether it changed."""
        if layout is None:
            return False
        scale = self.layout and self.layout.scale
        layout = with_scale(replace(layout, scale=scale) if scale else layout, self.request.scale)
        if layout == self.layout:
            return False
        if (width := internal(self.model).state.expected_width) not in (None, layout.width):
            raise SettingsError(
                f"The built centres have {width} coordinates, and the points {layout.width}. "
                "Name the columns with --columns."
            )
        if layout.metric != self.model.settings["metric"]:
            self.model = wrap(type(self.model), internal(self.model).blank(metric=layout.metric))
        if layout.scale != internal(self.model).state.metric.scale:
            if self.points:
                raise SettingsError("The model has taken points, so its scale cannot change.")
            internal(self.model).set_scale(layout.scale)
        self.layout = layout
        return True

    def _update(self, batch: Batch, scores: bool) -> tuple[Batch, Step]:
        """Update the model and the counts. Points over the limit on keys come back as rejects."""
        batch, step = self._cluster(batch, scores or notes_of(batch).wants_scores)
        self.skipped += len(notes_of(batch).skipped)
        self.rejected += len(batch.rejects)
        return batch, step

    def _cluster(self, batch: Batch, scores: bool) -> tuple[Batch, Step]:
        clusterer: Clusterer = internal(self.model)
        if operation := operation_in(batch):
            return batch, replace(_NO_STEP, events=clusterer.apply(operation).events)
        if not len(batch.points):
            return batch, _NO_STEP
        count, weights = len(batch.points), batch.weights
        masses = unit_weights(count) if weights is None else frozen(weights)
        keys = None
        if isinstance(self.model, Keyed):
            written = Keys(*arrow_arrays.coded(batch.keys))
            if (keys := internal(self.model).spell_all(written)) is not written:
                # Labels must name a key as its events do.
                names = arrow_arrays.strings(keys.names)
                batch = replace(batch, keys=arrow_arrays.take(names, keys.codes))
        ids = None if batch.ids is None else functools.partial(arrow_arrays.texts_at, batch.ids)
        applied = clusterer.apply(Points(batch.points, masses, batch.times, keys, ids, scores))
        step = Step(applied.labels, applied.events, applied.distances, applied.scores)
        return reject_points(batch, applied.refused) if applied.refused else batch, step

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
            "held": self.held.dump(),
        } | ({"is_restored": True} if self.is_restored else {})


def load_state(stored: dict[str, Any]) -> State:
    layout = load_layout(stored["layout"])
    return State(
        request=load_request(stored["request"]),
        model=load_model(stored["model"]),
        layout=layout,
        id=stored["id"],
        rejected=stored["rejected"],
        journal=stored["journal"],
        cursors={source: Cursor(*cursor) for source, cursor in stored["sources"].items()},
        sinks=stored["sinks"],
        receipts=Receipts(*stored["receipts"]),
        skipped=stored.get("skipped", 0),
        seen=Seen(stored.get("seen")),
        held=Held(stored.get("held", ()), layout),
        is_restored=stored.get("is_restored", False),
    )


def remember(positions: dict[str, Any], name: str, position: Any) -> None:
    positions.pop(name, None)
    positions[name] = position
    if len(positions) > MAX_REMEMBERED:
        del positions[next(iter(positions))]
