"""The `surge` and `calm` events that a model remembers."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from streamclust.events import Event

MAX_RECENT = 200


class Alarms:
    """The surges that last, and the latest that have ended, each with its `calm`."""

    def __init__(self) -> None:
        self._lasting: dict[tuple[str | None, str | None], Event] = {}
        self.ended = deque[tuple[Event, Event]](maxlen=MAX_RECENT)

    @property
    def lasting(self) -> list[Event]:
        return list(self._lasting.values())

    def note(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.type == "surge":
                self._lasting[event.key, event.since] = event
            elif event.type == "calm" and (
                surge := self._lasting.pop((event.key, event.since), None)
            ):
                self.ended.append((surge, event))

    def dump(self) -> list[dict[str, Any]]:
        events = [*(event for pair in self.ended for event in pair), *self.lasting]
        return [event.to_dict() for event in events]

    def load(self, stored: list[dict[str, Any]]) -> None:
        self.note(Event(**_with_tuple(one)) for one in stored)


def _with_tuple(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | ({"center": tuple(fields["center"])} if "center" in fields else {})
