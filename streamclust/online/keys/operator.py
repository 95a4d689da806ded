"""The operator behind `Keyed`, which routes each point to the operator of its key.

A batch is cut where the stream's clock ticks. Within a piece no key is dropped, so its keys can be
admitted in order, served one by one, and their events put back in the order of the points.
"""

import datetime
import zlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from streamclust.core.times import format_time
from streamclust.errors import SettingsError
from streamclust.events import Event, number_changes
from streamclust.kernels.arrays import Ints, Times
from streamclust.offline.digest import Digest
from streamclust.online.keys.batches import KeyedBatch, Served, sort_by_key, take_rows
from streamclust.online.keys.histories import follow_history
from streamclust.online.keys.spelling import Spelling, find_old_spellings
from streamclust.online.keys.store import KeyStore, LocalKeyStore
from streamclust.online.keys.stream_clock import Piece, StreamClock
from streamclust.online.keys.telling import tell_keys
from streamclust.online.model import Model, internal, wrap
from streamclust.online.operations import (
    Advance,
    Applied,
    Keep,
    Operation,
    Points,
    Remove,
    Retune,
    check_times,
    join_applied,
    without_labels,
)
from streamclust.online.operator import Operator
from streamclust.online.parts.protocol import CANNOT_REMOVE
from streamclust.online.policies.settings import retuned
from streamclust.online.state import BaseState, Totals
from streamclust.online.stored.keys import pack_operator, unpack_operator
from streamclust.online.stored.operators import dump_operator
from streamclust.online.table.changes import Change
from streamclust.online.timeline.clock import clock_for, tick_for
from streamclust.online.timeline.warnings import TimeWarnings, warn_of_unheld
from streamclust.summary.fading import LIFETIME, TICK

MAX_KEY_LENGTH = 256

S = TypeVar("S", bound=KeyStore)


class KeyedOperator:
    """Routes points to an operator for each key, and meets `Clusterer`."""

    def __init__(self, model: Model, max_keys: int) -> None:
        self.template, self.max_keys = wrap(type(model), internal(model).blank()), max_keys
        self.state, self._warnings = (
            BaseState(internal(self.template).state.settings),
            TimeWarnings(),
        )
        self._blank = blank = internal(model).blank(history=None)  # what a key begins as
        self.histories = follow_history(None, self.state)
        self.state.metric, self.state.names = blank.state.metric, blank.state.names
        blank.state.stream_clock = self.state.clock
        self.too_late = 0  # Dropped keys count too, as they do in the state's counts.
        self.keys: set[str] = set()
        self.store: KeyStore = LocalKeyStore(blank, {})
        half_life = self.state.settings["half_life"]
        self._clock = StreamClock(half_life) if isinstance(half_life, datetime.timedelta) else None
        self._tick = tick_for(self.state.settings)  # in microseconds, or 0
        self._age = 0.0  # of the stream, in half-lives
        self._heard: OrderedDict[str, float] = OrderedDict()  # age when last seen, oldest first
        # A dropped key that returns resumes its point and id counters. One that was evicted from
        # `_dropped` too starts from `_floor`, so that no id is ever used twice.
        self._dropped: OrderedDict[str, tuple[int, int]] = OrderedDict()
        self._floor = (0, 0)
        self.spell = Spelling()

    def blank(self, **changes: Any) -> Self:
        template = wrap(type(self.template), internal(self.template).blank(**changes))
        return type(self)(template, self.max_keys)

    def set_scale(self, scale: tuple[float, ...] | None) -> None:
        internal(self.template).set_scale(scale)
        self._blank.set_scale(scale)
        self.state.metric = self.state.metric.scaled(scale)

    def _retune(self, settings: dict[str, Any]) -> None:
        if settings == self.state.settings:
            return
        template, packed, own = self._blank, dict(self.store.packed()), settings | {"history": None}
        for key, data in packed.items():
            (operator := unpack_operator(template, data)).retune(own)
            packed[key] = pack_operator(operator)
        half_life, was = settings["half_life"], self.state.settings["half_life"]
        internal(self.template).retune(settings)
        template.retune(own)
        self.state.settings, self.store = settings, LocalKeyStore(template, packed)
        template.state.stream_clock = self.state.clock = self.state.clock or clock_for(settings)
        self.histories, self._tick = follow_history(self.histories, self.state), tick_for(settings)
        if half_life != was:  # Silence is counted afresh.
            is_timed = isinstance(half_life, datetime.timedelta)
            self._clock = StreamClock(half_life, self._clock) if is_timed else None
            self._heard = OrderedDict.fromkeys(sorted(self.keys) if is_timed else (), self._age)

    def move_models(self, new_store: Callable[[Operator, dict[str, bytes]], S]) -> S:
        """Hand the keys to another store, and return that."""
        self.store = store = new_store(self._blank, dict(self.store.packed()))
        return store

    def adopt(self, operators: dict[str, Operator]) -> None:
        """Fill a blank keyed operator with operators that have taken points elsewhere."""
        packed = {key: pack_operator(operator) for key, operator in operators.items()}
        self.store = LocalKeyStore(self._blank, packed)
        self.max_keys = max(self.max_keys, len(operators))
        for key, operator in operators.items():
            self._register_key(key)
            self.state.points += operator.state.points
            self.state.width = operator.state.width

    def totals(self) -> Totals:
        each = zip(Totals(0, 0, 0.0, 0), *self.store.totals(), strict=True)
        clusters, phases, costs, _, held = each
        return Totals(sum(clusters), max(phases), sum(costs), self.too_late, sum(held))

    def waits_for_time(self) -> bool:
        return bool(self._tick) and any(self.store.model(key).waits_for_time() for key in self.keys)

    def refusal(self, name: str, held: int) -> str | None:
        if len(name) > MAX_KEY_LENGTH:
            return f"the key is longer than {MAX_KEY_LENGTH} characters."
        if held >= self.max_keys:
            return (
                f"the key {name!r} is new, and there are {self.max_keys:,} already. See --max-keys."
            )
        return None

    def apply(self, operation: Operation) -> Applied:
        with self.state.lock:
            if isinstance(operation, Retune):
                self._retune(retuned(self.state.settings, operation.changes))
                return without_labels([])
            if isinstance(operation, Digest):
                raise SettingsError(
                    "A summary has no keys, so a model for each key cannot take it."
                )
            if not isinstance(operation, Points):
                return self._tell(operation)
            check_times(self.state.settings, operation)
            if (
                not (clock := self.state.clock)
                or operation.times is None
                or not len(operation.times)
            ):
                return self._take(operation)
            assert operation.keys
            before, marks = (
                clock.now,
                np.array([zlib.crc32(ascii(name).encode()) for name in operation.keys.names]),
            )
            nows = clock.follow(operation.times, marks[operation.keys.codes])
            batch, parts, start = operation._replace(nows=nows), [], 0
            # The silent keys hear of the time whenever it has moved on by a tick.
            ticks = (
                np.diff(nows // self._tick, prepend=before // self._tick)
                if self._tick
                else nows[:0]
            )
            for stop in np.flatnonzero(ticks).tolist():
                parts += [self._take(batch.part(start, stop))] if stop > start else []
                parts.append(self._tell(Advance(nows.item(start := stop), may_go_back=True)))
            return join_applied([*parts, self._take(batch.part(start, len(nows)))])

    def _tell(self, operation: Remove | Keep | Advance) -> Applied:
        state, events = self.state, list[Event]()
        if isinstance(operation, Advance):
            if not (state.clock and self._tick):
                return without_labels([])
            if not operation.may_go_back:
                state.clock.set(operation.moment)
                operation = Advance(state.clock.now, may_go_back=True)
            time: Any = np.datetime64(operation.moment, "us")
        else:
            if not state.holds_points:
                raise SettingsError(CANNOT_REMOVE)
            time = state.time_now and np.datetime64(state.time_now[:-1], "us")
        assert isinstance(self.store, LocalKeyStore)
        caused, removed = tell_keys(self.store, self.keys, operation, self.spell)
        for key, index, changes in caused:
            self._emit(events, changes, key, index, time)
        if isinstance(operation, Advance) and state.holds_points:
            hooked = {key: self.store.model(key).driver.hooked for key in self.keys}
            spent = [key for key in hooked if not any(part.keeps_key() for part in hooked[key])]
            self._drop(events, spent, time)
        return without_labels(events, removed)

    def _take(self, operation: Points) -> Applied:
        points, weights, times, keys, ids, scores, nows = operation
        assert keys is not None
        served, events, refused = Served.blank(len(points)), list[Event](), dict[int, str]()
        texts: Any = ids or None
        if ids and not self.state.holds_points:
            texts = np.array(ids(np.arange(len(points))), object)
        start, whole = 0, [Piece(0.0, len(points))]
        pieces = self._clock.pieces(weights, times, keys) if self._clock else whole
        for half_lives, stop, spared in pieces:
            if half_lives and times is not None:
                self._drop_faded(events, half_lives, times[start], spared)
            names, starts, rows = sort_by_key(keys, start, stop)
            new, causes = self._admit(names, rows[starts[:-1]])
            columns = take_rows(rows, points, weights, times, texts, nows)
            batch = KeyedBatch(names, starts, new, *columns, scores)
            if causes:
                for at, cause in causes.items():
                    refused |= dict.fromkeys(rows[starts[at] : starts[at + 1]].tolist(), cause)
                batch, kept = batch.part(~np.isin(np.arange(len(names)), list(causes)))
                rows = rows[kept]
            if len(rows):
                self.state.width = points.shape[1]
                served.fill(rows, self.store.serve(batch))
                self._report(served, events, times)
                if self.histories:
                    self.histories.add(batch, self.state.metric)
            start = stop
        self.state.points += len(points) - len(refused)
        taken = np.delete(np.arange(len(points)), list(refused)) if refused else slice(None)
        scored = served.scores[taken] if scores else None
        return Applied(served.labels[taken], events, refused, served.distances[taken], scored)

    def _admit(
        self, names: list[str], first_rows: Ints
    ) -> tuple[dict[str, tuple[int, int]], dict[int, str]]:
        """Register keys in the order of their first rows.

        Return each new key's starting counters, and by position the causes of those refused.
        """
        new, causes = {}, {}
        if self._clock or not self.keys.issuperset(names):
            for at in np.argsort(first_rows).tolist():
                if (name := names[at]) not in self.keys and (
                    cause := self.refusal(name, len(self.keys))
                ):
                    causes[at] = cause
                elif counts := self._register_key(name):
                    new[name] = counts
        return new, causes

    def _report(self, served: Served, events: list[Event], times: Times | None) -> None:
        """Turn what has been served into events and warnings, once."""
        for key, wrong in served.wrong_times:
            self.too_late += wrong.too_late
            self._warnings.note(wrong, self.too_late, key)
        for row, key, index, changes in sorted(served.caused, key=lambda one: one[0]):
            self._emit(events, changes, key, index, None if times is None else times[row])
        state, before = self.state, (self.too_late, self.state.over_limit)
        for late, over in served.unheld:
            self.too_late, state.over_limit = self.too_late + late, state.over_limit + over
        warn_of_unheld(before, (self.too_late, state.over_limit))
        served.unheld.clear()
        served.wrong_times.clear()
        served.caused.clear()

    def _emit(
        self, events: list[Event], changes: list[Change], key: str, index: int, time: Any
    ) -> None:
        text = None if time is None else format_time(time)
        events.extend(numbered := number_changes(changes, self.state.seq, index, text, key))
        if self.state.settings["surges"]:
            self.state.alarms.note(numbered)
        self.state.seq += len(changes)

    def _register_key(self, name: str) -> tuple[int, int] | None:
        """Note that a key was seen. Return a new key's starting counters, or else None."""
        if self._clock:
            self._heard[name] = self._age
            self._heard.move_to_end(name)
        if name in self.keys:
            return None
        self.keys.add(name)
        return self._dropped.pop(name, self._floor)

    def _drop_faded(
        self, events: list[Event], half_lives: float, time: np.datetime64, spared: str | None
    ) -> None:
        self._age += half_lives
        if spared in self.keys:
            self._register_key(spared)
        names = []
        while (
            self._heard
            and not (self.state.settings["built"] or self.state.settings["surges"])
            and self._age - next(iter(self._heard.values())) >= LIFETIME + TICK
        ):
            names.append(self._heard.popitem(last=False)[0])
        self._drop(events, names, time)

    def _drop(self, events: list[Event], names: list[str], time: np.datetime64) -> None:
        for name in sorted(names):
            gone = self.store.model(name).state
            self.store.remove(name)
            self.keys.remove(name)
            closed = [{"type": "close", "cluster": id_} for id_ in gone.clusters()[0].tolist()]
            self._emit(events, closed, name, gone.points - 1, time)
            self._dropped[name] = (gone.points, gone.next_id)
        if self.histories and names:
            self.histories.forget(self.keys, self.max_keys)
        while len(self._dropped) > self.max_keys:
            points, ids = self._dropped.popitem(last=False)[1]
            self._floor = max(self._floor[0], points), max(self._floor[1], ids)

    def dump(self) -> dict[str, Any]:
        state = self.state
        rare: dict[str, Any] = {"old_spellings": self.spell.old, "over_limit": state.over_limit}
        rare |= self.histories.dump() if self.histories else {}
        rare["alarms"] = state.alarms.dump()
        rare["event_clock"] = state.clock and state.clock.dump()
        return {
            "kind": "keyed",
            "template": dump_operator(internal(self.template)),
            "max_keys": self.max_keys,
            "names": self.state.names,
            "counts": [state.points, state.seq, state.width, self._age, self._floor],
            "clock": self._clock and self._clock.dump(),
            "models": self.store.packed(),
            "heard": sorted((age, name) for name, age in self._heard.items()),
            "dropped": self._dropped,
            "too_late": self.too_late,
        } | {name: value for name, value in rare.items() if value}

    def load(self, stored: dict[str, Any]) -> None:
        self.state.points, self.state.seq, self.state.width, self._age, floor = stored["counts"]
        self._floor, self.keys = tuple(floor), set(stored["models"])
        self.store = LocalKeyStore(self._blank, stored["models"])
        self.state.names = stored["names"] and tuple(stored["names"])
        self.too_late = stored.get("too_late", 0)
        self.state.alarms.load(stored.get("alarms", []))
        self.state.over_limit = stored.get("over_limit", 0)
        if self.state.clock:
            self.state.clock.load(stored["event_clock"])
        if self.histories:
            self.histories.load({"history_blocks": {}} | stored)
        if self._clock:
            self._clock.load(stored["clock"])
        self._heard.update((name, age) for age, name in stored["heard"])
        self._dropped.update((name, tuple(counts)) for name, counts in stored["dropped"].items())
        names = [*sorted(self.keys), *self._dropped]
        self.spell = Spelling(stored.get("old_spellings") or find_old_spellings(names))
