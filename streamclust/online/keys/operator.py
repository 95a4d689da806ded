"""The operator behind `Keyed`, which routes each point to the operator of its key.

A batch is cut where the stream's clock ticks. Within a piece no key is dropped, so its keys can be
admitted in order, served one by one, and their events put back in the order of the points.
"""

import datetime
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from streamclust.core.text import composed
from streamclust.core.times import format_time
from streamclust.errors import SettingsError
from streamclust.events import Event, number_changes
from streamclust.kernels.arrays import Ints, Times
from streamclust.offline.digest import Digest
from streamclust.online.keys.batches import KeyedBatch, Served, sort_by_key, take_rows
from streamclust.online.keys.store import KeyStore, LocalKeyStore
from streamclust.online.keys.stream_clock import Piece, StreamClock
from streamclust.online.model import Model, internal, wrap
from streamclust.online.operations import Applied, Keys, Operation, Retune, without_labels
from streamclust.online.operator import Operator
from streamclust.online.policies.settings import retuned
from streamclust.online.state import BaseState, Totals
from streamclust.online.stored.keys import pack_operator, unpack_operator
from streamclust.online.stored.operators import dump_operator
from streamclust.online.table.changes import Change
from streamclust.online.timeline import TimeWarnings
from streamclust.summary.fading import LIFETIME, TICK

MAX_KEY_LENGTH = 256

S = TypeVar("S", bound=KeyStore)


class KeyedOperator:
    """Routes points to an operator for each key, and meets `Clusterer`."""

    def __init__(self, model: Model, max_keys: int) -> None:
        blank = internal(model).blank()
        self.template, self.max_keys = wrap(type(model), blank), max_keys
        self.state, self._warnings = BaseState(blank.state.settings), TimeWarnings()
        self.state.metric, self.state.names = blank.state.metric, blank.state.names
        self.too_late = 0  # Dropped keys count too, as they do in the state's counts.
        self.keys: set[str] = set()
        self.store: KeyStore = LocalKeyStore(blank, {})
        half_life = self.state.settings["half_life"]
        self._clock = StreamClock(half_life) if isinstance(half_life, datetime.timedelta) else None
        self._age = 0.0  # of the stream, in half-lives
        self._heard: OrderedDict[str, float] = OrderedDict()  # age when last seen, oldest first
        # A dropped key that returns resumes its point and id counters. One that was evicted from
        # `_dropped` too starts from `_floor`, so that no id is ever used twice.
        self._dropped: OrderedDict[str, tuple[int, int]] = OrderedDict()
        self._floor = (0, 0)
        # Release 0.1.0 kept keys in any Unicode form. Its keys keep their spelling for good, so
        # that their events do, and two that differ only in form stay apart.
        self._old_spellings: dict[str, str] = {}

    def spell(self, key: str) -> str:
        """Return the name under which a key is held, whatever its Unicode form."""
        if key in self._old_spellings:
            return self._old_spellings[key]
        return self._old_spellings.get(name := composed(key), name)

    def spell_all(self, keys: Keys) -> Keys:
        """Return keys as `apply` takes them: the same object, if none has another spelling."""
        if not self._old_spellings and "".join(keys.names).isascii():
            return keys
        if (names := list(map(self.spell, keys.names))) == keys.names:
            return keys
        places = {name: place for place, name in enumerate(dict.fromkeys(names))}
        return Keys(np.array([places[name] for name in names])[keys.codes], list(places))

    def blank(self, **changes: Any) -> Self:
        template = wrap(type(self.template), internal(self.template).blank(**changes))
        return type(self)(template, self.max_keys)

    def set_scale(self, scale: tuple[float, ...] | None) -> None:
        internal(self.template).set_scale(scale)
        self.state.metric = self.state.metric.scaled(scale)

    def _retune(self, settings: dict[str, Any]) -> None:
        if settings == self.state.settings:
            return
        template, packed = internal(self.template), dict(self.store.packed())
        for key, data in packed.items():
            (operator := unpack_operator(template, data)).retune(settings)
            packed[key] = pack_operator(operator)
        half_life, was = settings["half_life"], self.state.settings["half_life"]
        template.retune(settings)
        self.state.settings, self.store = settings, LocalKeyStore(template, packed)
        if half_life != was:  # Silence is counted afresh.
            is_timed = isinstance(half_life, datetime.timedelta)
            self._clock = StreamClock(half_life, self._clock) if is_timed else None
            self._heard = OrderedDict.fromkeys(sorted(self.keys) if is_timed else (), self._age)

    def move_models(self, new_store: Callable[[Operator, dict[str, bytes]], S]) -> S:
        """Hand the keys to another store, and return that."""
        self.store = store = new_store(internal(self.template), dict(self.store.packed()))
        return store

    def adopt(self, operators: dict[str, Operator]) -> None:
        """Fill a blank keyed operator with operators that have taken points elsewhere."""
        packed = {key: pack_operator(operator) for key, operator in operators.items()}
        self.store = LocalKeyStore(internal(self.template), packed)
        self.max_keys = max(self.max_keys, len(operators))
        for key, operator in operators.items():
            self._register_key(key)
            self.state.points += operator.state.points
            self.state.width = operator.state.width

    def totals(self) -> Totals:
        clusters, phases, costs, _ = zip(Totals(0, 0, 0.0, 0), *self.store.totals(), strict=True)
        return Totals(sum(clusters), max(phases), sum(costs), self.too_late)

    def refusal(self, name: str, held: int) -> str | None:
        if len(name) > MAX_KEY_LENGTH:
            return f"the key is longer than {MAX_KEY_LENGTH} characters."
        if held >= self.max_keys:
            return (
                f"the key {name!r} is new, and there are {self.max_keys:,} already. See --max-keys."
            )
        return None

    def apply(self, operation: Operation) -> Applied:
        if isinstance(operation, Retune):
            self._retune(retuned(self.state.settings, operation.changes))
            return without_labels([])
        if isinstance(operation, Digest):
            raise SettingsError("A summary has no keys, so a model for each key cannot take it.")
        points, weights, times, keys, ids, scores = operation
        assert keys is not None
        served, events, refused = Served.blank(len(points)), list[Event](), dict[int, str]()
        texts = np.array(ids(np.arange(len(points))), object) if ids else None
        start, whole = 0, [Piece(0.0, len(points))]
        pieces = self._clock.pieces(weights, times, keys) if self._clock else whole
        for half_lives, stop, spared in pieces:
            if half_lives and times is not None:
                self._drop_faded(events, half_lives, times[start], spared)
            names, starts, rows = sort_by_key(keys, start, stop)
            new, causes = self._admit(names, rows[starts[:-1]])
            columns = take_rows(rows, points, weights, times, texts)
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
        served.wrong_times.clear()
        served.caused.clear()

    def _emit(
        self, events: list[Event], changes: list[Change], key: str, index: int, time: Any
    ) -> None:
        text = None if time is None else format_time(time)
        events.extend(number_changes(changes, self.state.seq, index, text, key))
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
            and not self.state.settings["built"]
            and self._age - next(iter(self._heard.values())) >= LIFETIME + TICK
        ):
            names.append(self._heard.popitem(last=False)[0])
        for name in sorted(names):
            gone = self.store.model(name).state
            self.store.remove(name)
            self.keys.remove(name)
            closed = [{"type": "close", "cluster": id_} for id_ in gone.clusters()[0].tolist()]
            self._emit(events, closed, name, gone.points - 1, time)
            self._dropped[name] = (gone.points, gone.next_id)
        while len(self._dropped) > self.max_keys:
            points, ids = self._dropped.popitem(last=False)[1]
            self._floor = max(self._floor[0], points), max(self._floor[1], ids)

    def dump(self) -> dict[str, Any]:
        state = self.state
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
        } | ({"old_spellings": self._old_spellings} if self._old_spellings else {})

    def load(self, stored: dict[str, Any]) -> None:
        self.state.points, self.state.seq, self.state.width, self._age, floor = stored["counts"]
        self._floor, self.keys = tuple(floor), set(stored["models"])
        self.store = LocalKeyStore(internal(self.template), stored["models"])
        self.state.names = stored["names"] and tuple(stored["names"])
        self.too_late = stored.get("too_late", 0)
        if self._clock:
            self._clock.load(stored["clock"])
        self._heard.update((name, age) for age, name in stored["heard"])
        self._dropped.update((name, tuple(counts)) for name, counts in stored["dropped"].items())
        self._old_spellings = stored.get("old_spellings") or _find_old_spellings(
            [*sorted(self.keys), *self._dropped]
        )


def _find_old_spellings(keys: list[str]) -> dict[str, str]:
    """Map each key that is not composed to itself, and its composed form to it if that is free."""
    spellings: dict[str, str] = {}
    held = set(keys)
    for key in keys:
        if (name := composed(key)) != key:
            spellings[key] = key
            if name not in held:
                spellings.setdefault(name, key)
    return spellings
