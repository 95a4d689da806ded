"""The events that a model sends downstream."""

import itertools
import operator
from dataclasses import dataclass, fields
from typing import Any, Literal


@dataclass(frozen=True, slots=True)
class Event:
    """One change to the clusters. Fields that don't belong to its `type` are None.

    `seq` counts a state's events and `index` its accepted points, both from 0. One point can cause
    several events, and `last` marks the final one: promises such as the cap on clusters hold there.
    """

    seq: int
    type: Literal["open", "merge", "phase", "move", "close", "surge", "calm"]
    index: int
    last: bool
    cluster: int | None = None
    center: Any = None  # a tuple of floats; in `streamclust.reference`, the demand's own object
    into: int | None = None
    weight: float | None = None
    reason: Literal["radius", "phase", "swap"] | None = None
    phase: int | None = None
    bound: float | None = None
    time: str | None = None
    key: str | None = None
    since: str | None = None
    observed: float | None = None
    expected: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the event as it is written in JSON or msgpack."""
        present = {
            name: value
            for name, value in zip(FIELDS, _values(self), strict=True)
            if value is not None
        }
        if isinstance(self.center, tuple):
            present["center"] = list(self.center)
        return present


def number_changes(
    changes: list[dict[str, Any]],
    seq: int,
    index: int,
    time: str | None = None,
    key: str | None = None,
) -> list[Event]:
    """Turn the changes that one point caused into events, counting from `seq`."""
    return [
        Event(seq + at, index=index, last=at == len(changes) - 1, time=time, key=key, **change)
        for at, change in enumerate(changes)
    ]


FIELDS = [field.name for field in fields(Event)]
_values = operator.attrgetter(*FIELDS)


def _set_state(event: Event, values: list[Any]) -> None:
    """A pickle of an earlier release lacks the last fields."""
    for name, value in itertools.zip_longest(FIELDS, values):
        object.__setattr__(event, name, value)


Event.__setstate__ = _set_state  # type: ignore[attr-defined]  # `dataclass` may replace a method.
