"""One independent model for each key, with one numbering of events.

A batch is cut where the stream's clock ticks. Within a piece no key is dropped, so its keys can be
admitted in order, served one by one, and their events put back in the order of the points.
"""

import datetime
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core import envelope
from streamclust.core.arguments import whole_number
from streamclust.core.dataframes import Names, by_name
from streamclust.core.points import checked
from streamclust.core.times import as_times, format_time
from streamclust.errors import InputError, SettingsError
from streamclust.events import numbered
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.online.model import Change, Model, Step
from streamclust.online.operators import restored_operator
from streamclust.online.shelf import LocalShelf, Share, Shelf, packed_model
from streamclust.summary.fading import LIFETIME, TICK, Clock, Stretch

MAX_KEYS = 50_000
MAX_KEY_LENGTH = 256


class Keys(NamedTuple):
    codes: Ints  # by point: a position in `names`
    names: Sequence[str]


class Keyed:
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

    _kind = "keyed"

    def __init__(self, model: Model, max_keys: int = MAX_KEYS) -> None:
        if not isinstance(model, Model) or model.points:
            raise SettingsError("Keyed takes a new model, whose settings every key gets.")
        self.template, self.max_keys = model._remade(), whole_number("max_keys", max_keys, least=1)
        self.points = self._seq = 0
        self._width: int | None = None
        self._names: Names = None
        self._keys: set[str] = set()
        self._shelf: Shelf = LocalShelf(self.template, {})
        half_life = model.settings["half_life"]
        self._clock = Clock(half_life) if isinstance(half_life, datetime.timedelta) else None
        self._age = 0.0  # of the stream, in half-lives
        self._heard: OrderedDict[str, float] = OrderedDict()  # each key's last age, oldest first
        # A key that comes back counts on from where it was. One that is forgotten even here counts
        # on from the floor, so that no id is ever used twice.
        self._dropped: OrderedDict[str, tuple[int, int]] = OrderedDict()
        self._floor = (0, 0)

    @property
    def settings(self) -> dict[str, Any]:
        return self.template.settings

    def __getitem__(self, key: str) -> Model:
        if key not in self._keys:
            raise KeyError(key)
        return self._shelf.model(key)

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._keys))

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __len__(self) -> int:
        return len(self._keys)

    def __repr__(self) -> str:
        return f"Keyed({self.template!r}, max_keys={self.max_keys})"

    def update(
        self,
        points: ArrayLike,
        keys: ArrayLike,
        weights: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> Step:
        """As a model's `update`. Keys are taken as text, and too many raise a `ValueError`."""
        table, columns = by_name(points, self._names, self.template._metric)
        table, masses = checked(table, weights, self.template._metric, self._width)
        if (texts := np.asarray(keys).astype(str)).shape != (len(table),):
            raise InputError(
                f"There are {len(table)} points, but the keys have the shape {texts.shape}."
            )
        names, codes = np.unique(texts, return_inverse=True)
        new = [name for name in names.tolist() if name not in self._keys]
        for held, name in enumerate(new, len(self)):
            if cause := self._refusal(name, held):
                raise InputError(f"Row {int((texts == name).argmax())}: {cause}")
        moments = None if times is None else as_times(times, len(table))
        step = self._update(table, masses, moments, Keys(codes, names.tolist()))[0]
        self._names = columns
        for name in self._keys.intersection(names.tolist()) if columns else ():
            self[name]._names = columns
        return step

    def to_bytes(self) -> bytes:
        """Return the whole state as msgpack, for `from_bytes`."""
        return envelope.seal("model", self._dump())

    def _remade(self, **changes: Any) -> "Keyed":
        return Keyed(self.template._remade(**changes), self.max_keys)

    def _refusal(self, name: str, held: int) -> str | None:
        if len(name) > MAX_KEY_LENGTH:
            return f"the key is longer than {MAX_KEY_LENGTH} characters."
        if held >= self.max_keys:
            return (
                f"the key {name!r} is new, and there are {self.max_keys:,} already. See --max-keys."
            )
        return None

    def _update(
        self, points: Floats, weights: Floats, times: Times | None, keys: Keys
    ) -> tuple[Step, dict[int, str]]:
        """Also return the cause for each row that was refused. Those rows have no label."""
        step, refused = Step(np.empty(len(points), np.int64), []), dict[int, str]()
        start, whole = 0, [Stretch(0.0, len(points), weights, weights)]
        for half_lives, stop, *_ in self._clock.stretches(weights, times) if self._clock else whole:
            if half_lives and times is not None:
                self._drop_faded(step, half_lives, times[start])
            shares, places = [], []
            for name, rows in groups(keys, start, stop):
                if name not in self._keys and (cause := self._refusal(name, len(self))):
                    refused |= dict.fromkeys(rows.tolist(), cause)
                    continue
                own = (
                    points.take(rows, axis=0),
                    weights[rows],
                    None if times is None else times[rows],
                )
                shares.append(Share(name, self._heard_from(name), *own))
                places.append(rows)
                self._width = points.shape[1]
            caused: list[tuple[int, str, int, list[Change]]] = []
            for share, rows, served in zip(shares, places, self._shelf.serve(shares), strict=True):
                step.labels[rows] = served.labels
                caused += [
                    (int(rows[at]), share.key, served.first + at, changes)
                    for at, changes in served.caused
                ]
            for row, name, index, changes in sorted(caused, key=lambda one: one[0]):
                self._emit(step, changes, name, index, None if times is None else times[row])
            start = stop
        self.points += len(points) - len(refused)
        return Step(
            np.delete(step.labels, list(refused)) if refused else step.labels, step.events
        ), refused

    def _emit(self, step: Step, changes: list[Change], key: str, index: int, time: Any) -> None:
        text = None if time is None else format_time(time)
        step.events.extend(numbered(changes, self._seq, index, text, key))
        self._seq += len(changes)

    def _heard_from(self, name: str) -> tuple[int, int] | None:
        """Return the counts that a new key goes on from, or None for one that has a model."""
        if self._clock:
            self._heard[name] = self._age
            self._heard.move_to_end(name)
        if name in self._keys:
            return None
        self._keys.add(name)
        return self._dropped.pop(name, self._floor)

    def _drop_faded(self, step: Step, half_lives: float, time: np.datetime64) -> None:
        self._age += half_lives
        names = []
        while self._heard and self._age - next(iter(self._heard.values())) >= LIFETIME + TICK:
            names.append(self._heard.popitem(last=False)[0])
        for name in sorted(names):
            model = self._shelf.model(name)
            self._shelf.remove(name)
            self._keys.remove(name)
            closed = [{"type": "close", "cluster": id_} for id_ in model.clusters().ids.tolist()]
            self._emit(step, closed, name, model.points - 1, time)
            self._dropped[name] = (model.points, model._announced)
        while len(self._dropped) > self.max_keys:
            points, ids = self._dropped.popitem(last=False)[1]
            self._floor = max(self._floor[0], points), max(self._floor[1], ids)

    def _dump(self) -> dict[str, Any]:
        return {
            "kind": self._kind,
            "template": self.template._dump(),
            "max_keys": self.max_keys,
            "names": self._names,
            "counts": [self.points, self._seq, self._width, self._age, self._floor],
            "clock": self._clock and self._clock.dump(),
            "models": dict(sorted(self._shelf.packed().items())),
            "heard": sorted((age, name) for name, age in self._heard.items()),
            "dropped": self._dropped,
        }


def restored_keyed(stored: dict[str, Any]) -> Keyed:
    keyed = Keyed(restored_operator(stored["template"]), stored["max_keys"])
    keyed.points, keyed._seq, keyed._width, keyed._age, floor = stored["counts"]
    keyed._floor, keyed._keys = tuple(floor), set(stored["models"])
    keyed._shelf = LocalShelf(keyed.template, stored["models"])
    keyed._names = stored["names"] and tuple(stored["names"])
    if keyed._clock:
        keyed._clock.load(stored["clock"])
    keyed._heard.update((name, age) for age, name in stored["heard"])
    keyed._dropped.update((name, tuple(counts)) for name, counts in stored["dropped"].items())
    return keyed


def keyed_from(like: Keyed, models: dict[str, Model]) -> Keyed:
    """Return a `Keyed` with the settings of another, which holds the given models."""
    keyed = Keyed(like.template, max(like.max_keys, len(models)))
    keyed._shelf = LocalShelf(
        keyed.template, {key: packed_model(one) for key, one in models.items()}
    )
    keyed._keys, keyed._names = set(models), like._names
    for key, model in models.items():
        keyed._heard_from(key)
        keyed.points, keyed._width = keyed.points + model.points, model._width
    return keyed


def groups(keys: Keys, start: int, stop: int) -> list[tuple[str, Ints]]:
    """Return each key with its rows, in the order of their first rows."""
    if start == stop:
        return []
    codes = keys.codes[start:stop]
    # Sixteen bits are sorted by counting, which is several times as fast.
    order = np.argsort(
        codes.astype(np.uint16) if len(keys.names) <= 1 << 16 else codes, kind="stable"
    )
    parts = np.split(order + start, np.flatnonzero(np.diff(codes[order])) + 1)
    return [
        (keys.names[keys.codes[rows[0]]], rows) for rows in sorted(parts, key=lambda rows: rows[0])
    ]


def operator_of(model: Model | Keyed) -> Model:
    return model.template if isinstance(model, Keyed) else model
