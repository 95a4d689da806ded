"""All that a checkpoint holds, and how an arrival advances it."""

import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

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
from streamclust.engine.log.entries import Arrival, digest_in, operation_in
from streamclust.engine.sources.feed_options import REVISIONS
from streamclust.engine.state.held import Held
from streamclust.engine.state.idempotency import Receipts
from streamclust.engine.state.operations import (
    note_whole_set,
    operations_in,
    points_of,
    reject_long_ids,
)
from streamclust.engine.state.seen import Seen
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Ints
from streamclust.online.keyed import Keyed
from streamclust.online.model import Model, Step, internal, step_of, wrap
from streamclust.online.operations import Clusterer, Keys, join_applied
from streamclust.online.stored.models import dump_model, load_model
from streamclust.online.timeline.clock import DAY, EventClock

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
    clock: EventClock = field(default_factory=lambda: EventClock(DAY, is_quiet=True))
    heard: float | None = None  # when the newest point arrived, if that was from a live source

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
        taken, newest = note_whole_set(taken), self.stream_clock.newest
        if (hashes := notes_of(taken).hashes) is not None:
            is_revised = (notes_of(batch).snapshot or "").startswith(REVISIONS)
            taken = skip_records(taken, self.seen.mark(arrival.source, hashes, is_revised))
        if self.lacks_scale and len(taken) and (self.held or len(taken.points)):
            self.held.add(arrival, arrival.row + start, taken)
            outcome = Outcome(arrival.row + stop, Batch.empty(), _NO_STEP, taken)
        else:
            outcome = Outcome(arrival.row + start, *self._update(taken, scores))
        if self.stream_clock.newest != newest and self.stream_clock is not self.clock:
            self.heard = None if arrival.replayable else notes_of(batch).arrived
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

    @property
    def stream_clock(self) -> EventClock:
        """The model's own clock, or else one that only tells the time of the newest point."""
        return internal(self.model).state.clock or self.clock

    def _update(self, batch: Batch, scores: bool) -> tuple[Batch, Step]:
        """Update the model and the counts. Points over the limit on keys come back as rejects."""
        batch, step = self._cluster(batch, scores or notes_of(batch).wants_scores)
        self.skipped += count_skipped(batch)
        self.rejected += len(batch.rejects)
        times = digest.times if (digest := digest_in(batch)) else batch.times
        if times is not None and self.stream_clock is self.clock:
            self.clock.follow(times)
        return batch, step

    def _cluster(self, batch: Batch, scores: bool) -> tuple[Batch, Step]:
        clusterer: Clusterer = internal(self.model)
        if operation := operation_in(batch):
            return batch, replace(_NO_STEP, events=clusterer.apply(operation).events)
        points, keys = None, None
        replaces = bool(self.request.latest) if clusterer.state.holds_points else None
        if len((batch := reject_long_ids(batch) if replaces else batch).points):
            if isinstance(self.model, Keyed):
                written = Keys(*arrow_arrays.coded(batch.keys))
                if (keys := internal(self.model).spell.of_all(written)) is not written:
                    # Labels must name a key as its events do.
                    names = arrow_arrays.strings(keys.names)
                    batch = replace(batch, keys=arrow_arrays.take(names, keys.codes))
            points = points_of(batch, keys, scores, replaces)
        applied = join_applied(list(map(clusterer.apply, operations_in(batch, points))))
        batch = reject_points(batch, applied.refused) if applied.refused else batch
        return add_notes(batch, removed=applied.removed), step_of(applied)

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
            "clock": self.clock.dump(),
            "heard": self.heard,
        } | ({"is_restored": True} if self.is_restored else {})


def load_state(stored: dict[str, Any]) -> State:
    layout = load_layout(stored["layout"])
    state = State(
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
        heard=stored.get("heard"),
    )
    if "clock" in stored:
        state.clock.load(stored["clock"])
    return state


def count_skipped(batch: Batch) -> int:
    """A record that removes a point makes none, but it is not skipped."""
    return len(notes_of(batch).skipped) - len(notes_of(batch).removals)


def remember(positions: dict[str, Any], name: str, position: Any) -> None:
    positions.pop(name, None)
    positions[name] = position
    if len(positions) > MAX_REMEMBERED:
        del positions[next(iter(positions))]
