"""Keeps greetings, heartbeats and acknowledgements from deciding a run's columns.

Columns that are known by name are taken at once, and so is an object of plain numbers. An object
that calls itself a protocol's message is refused. Any other waits for a second of its shape.
"""

import itertools
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamclust.decoding.detect.objects.envelopes import (
    explain_protocol_message,
    find_named_point,
    measurements_of,
    numbers_of,
)
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.values.scalars import is_numeric, number
from streamclust.errors import InputError, SettingsError

SAMPLE_RECORDS = 1000
MAX_HELD_RECORDS = 64
MAX_HELD_CHARACTERS = 1 << 14  # of one record. No greeting is longer.

_UNCONFIRMED = (
    "no later record confirmed this one's columns, so it may be a greeting or a heartbeat. "
    "If it is a point, name its coordinates with --columns."
)


@dataclass(frozen=True)
class Refusal:
    """Stands in the place of a value that becomes a reject."""

    cause: str


class Arrival(NamedTuple):
    """A record with the line number and text that it came from, which a reject would show."""

    record: Any
    line: int | None
    text: str | None


class FirstPoint:
    """Holds a source's first objects, in order, until it is plain which of them are data."""

    def __init__(self, resolver: Resolver, state: Sequence[Any]) -> None:
        self._resolver, self._ahead = resolver, list[Any]()
        self._held = [
            Arrival(Refusal(cause) if cause else json.loads(record), line, text)
            for record, cause, line, text in state
        ]

    @property
    def state(self) -> list[Any]:
        return [
            [None, each.cause, *rest] if isinstance(each, Refusal) else [_dump(each), None, *rest]
            for each, *rest in self._held
        ]

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    @property
    def lone(self) -> dict[Any, Any] | None:
        """The object that is held, if there is just one."""
        record = self._held[0].record if len(self._held) == 1 else None
        return record if isinstance(record, dict) else None

    def look_ahead(self, records: Iterable[Any]) -> None:
        """Note the records that have come together. A named point among them decides at once."""
        resolver, self._ahead = self._resolver, []
        if resolver.known_roles or resolver.schema.layout:
            return
        come = [
            one for one in itertools.islice(records, SAMPLE_RECORDS) if isinstance(one, dict | list)
        ]
        shapes = {_shape_of(one): one for one in come[::-1]}
        named = {shape for shape, one in shapes.items() if find_named_point(one, resolver.columns)}
        if named:
            resolver.survey([one for one in come if _shape_of(one) in named], proven=True)
        self._ahead = (
            [one for one in come if isinstance(one, list) or not explain_protocol_message(one)]
            if not resolver.known_roles
            else []
        )

    def admit(
        self, records: list[Any], line: int | None, text: str | None, is_wrapped: bool
    ) -> list[Arrival]:
        """Take the records of one value, and return those that can be read now."""
        resolver, new = self._resolver, [Arrival(record, line, text) for record in records]
        if not records:
            return []
        if resolver.known_roles:
            return self._flush() + new
        record = records[0]
        if not records[1:] and isinstance(record, dict | list) and resolver.change_of(record):
            return self._hold(new[0]) if self._held else new
        if isinstance(record, dict) and not is_wrapped and self._is_guess(record):
            if cause := explain_protocol_message(record):
                return self._hold(Arrival(Refusal(cause), line, text))
            if not numbers_of(record):
                return self._hold(new[0]) if self._held else new
            if not _is_plain(record) and not self._is_confirmed(record):
                return self._hold(new[0])
        if isinstance(record, dict | list) and (self._held or self._ahead[1:]):
            alike = (one for one in self._ahead if _shape_of(one) == _shape_of(record))
            ahead, self._ahead = [one for one in alike if one is not record], []
            resolver.survey([*self._alike(record), record, *ahead], proven=True)
        if resolver.known_roles or not self._held:
            return self._flush() + new
        return [each for arrival in new for each in self._hold(arrival)]

    def release(self) -> list[Arrival]:
        """Return all that is held. At the end of the input, the commonest shape is the data."""
        if (lone := self.lone) and (cause := explain_protocol_message(lone, is_alone=True)):
            return [each._replace(record=Refusal(cause)) for each in self._flush()]
        records = [each.record for each in self._held if isinstance(each.record, dict)]
        if records := list(filter(numbers_of, records)):
            self._resolver.survey(max(map(self._alike, records[::-1]), key=len), proven=True)
        return self._flush()

    def _flush(self) -> list[Arrival]:
        held, self._held = self._held, []
        return held

    def _is_guess(self, record: dict[Any, Any]) -> bool:
        resolver = self._resolver
        if resolver.columns or find_named_point(record, None):
            return False
        if resolver.selection and not resolver.selection.passes(record, None):
            return False
        try:  # An object that lacks --time, --key or the like is rejected for that.
            resolver.schema.detect([record], resolver.request)
        except SettingsError:
            return False
        except InputError:
            pass
        return len(_dump(record)) <= MAX_HELD_CHARACTERS

    def _alike(self, record: Any) -> list[Any]:
        """Return the held records that have numbers under the same names, or the same fields."""
        if not isinstance(record, dict):
            return []
        names = numbers_of(record).keys()
        return [
            each
            for each, _, _ in self._held
            if isinstance(each, dict)
            and (each.keys() == record.keys() or numbers_of(each).keys() == names)
        ]

    def _is_confirmed(self, record: dict[Any, Any]) -> bool:
        """A heartbeat repeats its shape too, but with the same numbers or one that counts up."""
        if not (alike := self._alike(record)):
            return False
        before, now = numbers_of(alike[-1]), numbers_of(record)
        changed = [name for name in now if now[name] != before.get(name)]
        if len(changed) == 1 and len(self._held) < MAX_HELD_RECORDS:
            old, new = number(before.get(changed[0])), number(now[changed[0]])
            is_counter = old is not None and new is not None and old < new and new.is_integer()
            return not is_counter
        return len(changed) > 1 or (bool(changed) and len(alike) > MAX_HELD_RECORDS // 2)

    def _hold(self, arrival: Arrival) -> list[Arrival]:
        """Queue a value, and return those at the front that need wait no longer."""
        held, done = self._held, []
        if len(_dump(arrival.record)) > MAX_HELD_CHARACTERS:
            arrival = arrival._replace(record=Refusal(_UNCONFIRMED))
        held.append(arrival)
        while held and (isinstance(held[0].record, Refusal) or len(held) > MAX_HELD_RECORDS):
            first = held.pop(0)
            is_refused = isinstance(first.record, Refusal)
            done.append(first if is_refused else first._replace(record=Refusal(_UNCONFIRMED)))
        return done


def drop_protocol_messages(records: list[Any], columns: Sequence[str] | None) -> list[Any]:
    """Return a file's head without its greetings and heartbeats. Many with no other are data."""
    if columns or not records or not isinstance(records[0], dict):
        return records
    is_alone = len(records) == 1
    if find_named_point(records[0], None) or not explain_protocol_message(records[0], is_alone):
        return records
    if is_alone:
        return []
    data = [
        each
        for each in records
        if not isinstance(each, dict)
        or find_named_point(each, None)
        or not explain_protocol_message(each)
    ]
    return data or records


def _shape_of(record: Any) -> object:
    return frozenset(record) if isinstance(record, dict) else len(record)


def _is_plain(record: dict[Any, Any]) -> bool:
    """Return whether an object is nothing but numbers, of which at least two measure something."""
    is_numbers = all(is_numeric(each) or _is_vector(each) for each in record.values())
    return is_numbers and len(measurements_of(record)) >= min(2, len(record))


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and is_numeric(value[0])


def _dump(record: Any) -> str:
    return json.dumps(record, default=str, skipkeys=True)
