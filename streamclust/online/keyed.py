"""One independent model for each key, with one numbering of events.

A batch is cut where the stream's clock ticks. Within a piece no key is dropped, so its keys can be
admitted in order, served one by one, and their events put back in the order of the points.
"""

import datetime
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core import envelope
from streamclust.core.arguments import whole_number
from streamclust.core.dataframes import Names
from streamclust.core.text import composed
from streamclust.core.times import as_times, format_time
from streamclust.errors import InputError, SettingsError
from streamclust.events import Event, number_changes
from streamclust.kernels.arrays import Ints, Times
from streamclust.offline.digest import Digest
from streamclust.online.keys.batches import KeyedBatch, Served, sort_by_key, take_rows
from streamclust.online.keys.packing import pack_operator, unpack_operator
from streamclust.online.late_points import LateWarnings
from streamclust.online.model import Model, Step, apply_blocks, check_points
from streamclust.online.operations import Applied, Keys, Operation, Retune, Totals, without_labels
from streamclust.online.operator import Operator
from streamclust.online.protocol import Shell, internal, wrap
from streamclust.online.serialization import dump_operator
from streamclust.online.settings import retuned
from streamclust.online.shelf import LocalShelf, Shelf
from streamclust.online.stream_clock import Piece, StreamClock
from streamclust.online.table.changes import Change
from streamclust.summary.fading import LIFETIME, TICK

MAX_KEYS = 50_000
MAX_KEY_LENGTH = 256

S = TypeVar("S", bound=Shelf)


class Keyed(Shell["KeyedOperator"]):
    """Gives each key a model of its own, with the settings of `model`. `keyed[key]` is that model.

    With a half-life in time, a key is dropped once the stream has gone on for so long without it
    that all its clusters have faded away.

    >>> import streamclust as sc
    >>> cities = Keyed(sc.IncrementalKMedian(k=2))
    >>> cities.update([[0, 0], [5, 5], [9, 9]], keys=["Oslo", "Rome", "Oslo"]).labels
    array([0, 0, 1])
    >>> cities["Rome"].clusters().centers
    array([[5., 5.]])
    """

    def __init__(self, model: Model, max_keys: int = MAX_KEYS) -> None:
        if not isinstance(model, Model) or model.points:
            raise SettingsError("Keyed takes a new model, whose settings every key gets.")
        self._internal = KeyedOperator(model, whole_number("max_keys", max_keys, least=1))

    @property
    def template(self) -> Model:
        """A model with the settings that every key gets."""
        return self._internal.template

    @property
    def max_keys(self) -> int:
        return self._internal.max_keys

    @max_keys.setter
    def max_keys(self, value: int) -> None:
        self._internal.max_keys = value

    def __getitem__(self, key: str) -> Model:
        if key not in self:
            raise KeyError(key)
        operator = self._internal.shelf.model(self._internal.spell(key))
        operator.names = operator.names or self._internal.names
        return wrap(type(self.template), operator)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._internal.keys))

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and self._internal.spell(key) in self._internal.keys

    def __len__(self) -> int:
        return len(self._internal.keys)

    def __repr__(self) -> str:
        call = f"Keyed({self.template!r}, max_keys={self.max_keys})"
        return (
            f"<{call} with {self.points:,} points in {len(self):,} keys>" if self.points else call
        )

    def update(
        self,
        points: ArrayLike,
        keys: ArrayLike,
        weights: ArrayLike | None = None,
        times: ArrayLike | None = None,
        scores: bool = False,
    ) -> Step:
        """As a model's `update`. Keys are taken as text, and too many raise a `ValueError`."""
        keyed = self._internal
        table, masses, columns = check_points(keyed, points, weights)
        if (texts := np.asarray(keys).astype(str)).shape != masses.shape:
            raise InputError(
                f"There are {len(masses)} points, but the keys have the shape {texts.shape}."
            )
        names, codes = np.unique(texts, return_inverse=True)
        coded = keyed.spell_all(Keys(codes, names.tolist()))
        new = [name for name in coded.names if name not in keyed.keys]
        for held, name in enumerate(new, len(self)):
            if cause := keyed.refusal(name, held):
                row = int((coded.codes == coded.names.index(name)).argmax())
                raise InputError(f"Row {row}: {cause}")
        moments = None if times is None else as_times(times, len(masses))
        step = apply_blocks(keyed, table, masses, moments, coded, scores)
        keyed.names = columns
        return step

    def retune(self, **changes: Any) -> None:
        """As a model's `retune`, for every key."""
        self._internal.apply(Retune(changes))

    def to_bytes(self) -> bytes:
        """Return the whole state as msgpack, for `from_bytes`."""
        return envelope.seal("model", self._internal.dump())

    def __getstate__(self) -> dict[str, Any]:
        return {"template": self.template, "max_keys": self.max_keys, "data": self.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._internal = KeyedOperator(state["template"], state["max_keys"])
        data = state.get("data")
        self._internal.load(envelope.unseal("model", data) if data else _from_attributes(state))


def _from_attributes(state: dict[str, Any]) -> dict[str, Any]:
    """Convert a pickle of release 0.1.0, which holds the object's attributes, to a stored form."""
    shelf = vars(state["_shelf"])
    models = {key: pack_operator(internal(model)) for key, model in shelf["_models"].items()}
    return {
        "names": state["_names"],
        "counts": [state[name] for name in ("points", "_seq", "_width", "_age", "_floor")],
        "clock": state["_clock"] and state["_clock"].dump(),
        "models": shelf["_packed"] | models,
        "heard": [(age, name) for name, age in state["_heard"].items()],
        "dropped": state["_dropped"],
    }


class KeyedOperator:
    """Routes points to an operator for each key, and meets `Clusterer`."""

    kind: ClassVar[str] = "keyed"

    def __init__(self, model: Model, max_keys: int) -> None:
        blank = internal(model).blank()
        self.template, self.max_keys = wrap(type(model), blank), max_keys
        self.settings, self.metric = blank.settings, blank.metric
        self.points = self.seq = self.too_late = 0  # Dropped keys count too.
        self._warnings = LateWarnings()
        self.width: int | None = None
        self.names: Names = blank.names
        self.keys: set[str] = set()
        self.shelf: Shelf = LocalShelf(blank, {})
        half_life = self.settings["half_life"]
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
        self.metric = self.metric.scaled(scale)

    def _retune(self, settings: dict[str, Any]) -> None:
        if settings == self.settings:
            return
        template, packed = internal(self.template), dict(self.shelf.packed())
        for key, data in packed.items():
            (operator := unpack_operator(template, data)).retune(settings)
            packed[key] = pack_operator(operator)
        half_life, was = settings["half_life"], self.settings["half_life"]
        template.retune(settings)
        self.settings, self.shelf = settings, LocalShelf(template, packed)
        if half_life != was:  # Silence is counted afresh.
            is_timed = isinstance(half_life, datetime.timedelta)
            self._clock = StreamClock(half_life, self._clock) if is_timed else None
            self._heard = OrderedDict.fromkeys(sorted(self.keys) if is_timed else (), self._age)

    def move_models(self, new_shelf: Callable[[Operator, dict[str, bytes]], S]) -> S:
        """Hand the keys to another shelf, and return that."""
        self.shelf = shelf = new_shelf(internal(self.template), dict(self.shelf.packed()))
        return shelf

    def adopt(self, operators: dict[str, Operator]) -> None:
        """Fill a blank keyed operator with operators that have taken points elsewhere."""
        packed = {key: pack_operator(operator) for key, operator in operators.items()}
        self.shelf = LocalShelf(internal(self.template), packed)
        self.max_keys = max(self.max_keys, len(operators))
        for key, operator in operators.items():
            self._register_key(key)
            self.points, self.width = self.points + operator.points, operator.width

    def totals(self) -> Totals:
        clusters, phases, costs, _ = zip(Totals(0, 0, 0.0, 0), *self.shelf.totals(), strict=True)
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
            self._retune(retuned(self.settings, operation.changes))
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
                self.width = points.shape[1]
                served.fill(rows, self.shelf.serve(batch))
                self._report(served, events, times)
            start = stop
        self.points += len(points) - len(refused)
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
        for key, late in served.too_late:
            self.too_late += late.points
            self._warnings.note(late, self.too_late, key)
        for row, key, index, changes in sorted(served.caused, key=lambda one: one[0]):
            self._emit(events, changes, key, index, None if times is None else times[row])
        served.too_late.clear()
        served.caused.clear()

    def _emit(
        self, events: list[Event], changes: list[Change], key: str, index: int, time: Any
    ) -> None:
        text = None if time is None else format_time(time)
        events.extend(number_changes(changes, self.seq, index, text, key))
        self.seq += len(changes)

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
            and not self.settings["built"]
            and self._age - next(iter(self._heard.values())) >= LIFETIME + TICK
        ):
            names.append(self._heard.popitem(last=False)[0])
        for name in sorted(names):
            model = self.shelf.model(name)
            self.shelf.remove(name)
            self.keys.remove(name)
            closed = [{"type": "close", "cluster": id_} for id_ in model.clusters()[0].tolist()]
            self._emit(events, closed, name, model.points - 1, time)
            self._dropped[name] = (model.points, model.next_id)
        while len(self._dropped) > self.max_keys:
            points, ids = self._dropped.popitem(last=False)[1]
            self._floor = max(self._floor[0], points), max(self._floor[1], ids)

    def dump(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "template": dump_operator(internal(self.template)),
            "max_keys": self.max_keys,
            "names": self.names,
            "counts": [self.points, self.seq, self.width, self._age, self._floor],
            "clock": self._clock and self._clock.dump(),
            "models": self.shelf.packed(),
            "heard": sorted((age, name) for name, age in self._heard.items()),
            "dropped": self._dropped,
            "too_late": self.too_late,
        } | ({"old_spellings": self._old_spellings} if self._old_spellings else {})

    def load(self, stored: dict[str, Any]) -> None:
        self.points, self.seq, self.width, self._age, floor = stored["counts"]
        self._floor, self.keys = tuple(floor), set(stored["models"])
        self.shelf = LocalShelf(internal(self.template), stored["models"])
        self.names = stored["names"] and tuple(stored["names"])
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


def operator_of(model: Model | Keyed) -> Model:
    return model.template if isinstance(model, Keyed) else model
