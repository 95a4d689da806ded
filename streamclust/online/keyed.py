"""`Keyed`: one independent model for each key, with one numbering of events."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core import envelope
from streamclust.core.arguments import whole_number
from streamclust.core.point_ids import check_ids
from streamclust.core.times import as_moment, as_times
from streamclust.errors import InputError, SettingsError
from streamclust.online.keys.operator import KeyedOperator
from streamclust.online.model import (
    Model,
    Shell,
    Step,
    apply_blocks,
    check_points,
    in_turn,
    internal,
    step_of,
    wrap,
)
from streamclust.online.operations import Advance, Keys, Remove, Retune
from streamclust.online.stored.keys import pack_operator
from streamclust.online.surges.alarms import Alarms
from streamclust.online.table.facilities import NO_MOMENT

MAX_KEYS = 50_000


class Keyed(Shell[KeyedOperator]):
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

    @in_turn
    def __getitem__(self, key: str) -> Model:
        if key not in self:
            raise KeyError(key)
        operator = self._internal.store.model(self._internal.spell(key))
        operator.state.lock = self._internal.state.lock
        operator.state.names = operator.state.names or self._internal.state.names
        if self.settings["surges"]:
            operator.state.alarms = Alarms()
            operator.state.alarms.note(
                one for one in self.surges() if one.key == self._internal.spell(key)
            )
        if histories := self._internal.histories:
            operator.state.history = histories.of(self._internal.spell(key))
        return wrap(type(self.template), operator)

    @in_turn
    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._internal.keys))

    @in_turn
    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and self._internal.spell(key) in self._internal.keys

    def __len__(self) -> int:
        return len(self._internal.keys)

    def __repr__(self) -> str:
        call = f"Keyed({self.template!r}, max_keys={self.max_keys})"
        return (
            f"<{call} with {self.points:,} points in {len(self):,} keys>" if self.points else call
        )

    @in_turn
    def update(
        self,
        points: ArrayLike,
        keys: ArrayLike,
        weights: ArrayLike | None = None,
        times: ArrayLike | None = None,
        scores: bool = False,
        ids: Any = None,
    ) -> Step:
        """As a model's `update`. Keys are taken as text, and too many raise a `ValueError`."""
        keyed = self._internal
        table, masses, columns = check_points(keyed, points, weights)
        if (texts := np.asarray(keys).astype(str)).shape != masses.shape:
            raise InputError(
                f"There are {len(masses)} points, but the keys have the shape {texts.shape}."
            )
        names, codes = np.unique(texts, return_inverse=True)
        coded = keyed.spell.of_all(Keys(codes, names.tolist()))
        new = [name for name in coded.names if name not in keyed.keys]
        for held, name in enumerate(new, len(self)):
            if cause := keyed.refusal(name, held):
                row = int((coded.codes == coded.names.index(name)).argmax())
                raise InputError(f"Row {row}: {cause}")
        moments = None if times is None else as_times(times, len(masses))
        step = apply_blocks(keyed, table, masses, moments, coded, scores, ids)
        keyed.state.names = columns
        return step

    def remove(self, ids: Any, keys: ArrayLike | None = None) -> Step:
        """As a `DynamicKMedian`'s. An id belongs to its key. Without `keys`, it leaves them all."""
        named, texts = check_ids(ids), None if keys is None else np.asarray(keys).astype(str)
        if texts is not None and texts.shape != (len(named),):
            raise InputError(
                f"There are {len(named)} ids, but the keys have the shape {texts.shape}."
            )
        own_keys = None if texts is None else texts.tolist()
        return step_of(
            self._internal.apply(Remove(named, np.full(len(named), NO_MOMENT), own_keys))
        )

    def advance(self, time: Any) -> Step:
        """As a `DynamicKMedian`'s, for every key."""
        return step_of(self._internal.apply(Advance(as_moment("The time", time))))

    def retune(self, **changes: Any) -> None:
        """As a model's `retune`, for every key."""
        self._internal.apply(Retune(changes))

    @in_turn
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
    store = vars(state["_shelf"])
    models = {key: pack_operator(internal(model)) for key, model in store["_models"].items()}
    return {
        "names": state["_names"],
        "counts": [state[name] for name in ("points", "_seq", "_width", "_age", "_floor")],
        "clock": state["_clock"] and state["_clock"].dump(),
        "models": store["_packed"] | models,
        "heard": [(age, name) for name, age in state["_heard"].items()],
        "dropped": state["_dropped"],
    }


def operator_of(model: Model | Keyed) -> Model:
    return model.template if isinstance(model, Keyed) else model
