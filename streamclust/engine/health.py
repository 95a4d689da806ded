"""Whether a run's sources and remote sinks are up, and what each source has delivered.

A connector reports an outage through its `Retries`, which finds the `Health` to mark in a context
variable. So a connector needs no reference to the run, in its own task or in any that it starts.
"""

import contextlib
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from weakref import WeakKeyDictionary

MAX_NAMED_SOURCES = 100
OTHER_SOURCES = "(others)"

current_health: ContextVar["Health | None"] = ContextVar("current_health", default=None)


class Health:
    """The outages of one source, or of a group of sources or sinks, and the records received."""

    def __init__(self) -> None:
        # A sentence for each `Retries` that is in an outage. It goes when its connection has gone.
        self.outages: WeakKeyDictionary[object, str] = WeakKeyDictionary()
        self.has_started, self.has_ended = True, False
        self.records = 0
        self.last_record_at: float | None = None  # in seconds since 1970

    @property
    def is_up(self) -> bool:
        return self.has_started and not self.outages

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Receive the outages of the tasks that are started inside this block."""
        token = current_health.set(self)
        try:
            yield
        finally:
            current_health.reset(token)

    def count(self, records: int) -> None:
        if records:
            self.records += records
            self.last_record_at = time.time()


class SourcesHealth:
    """A `Health` for each of the first names, and one that all other sources share."""

    def __init__(self, live: Iterable[str], replayable: Iterable[str]) -> None:
        self.by_name: dict[str, Health] = {}
        for name in live:
            self.of(name).has_started = False
        for name in replayable:
            self.of(name)

    def of(self, name: str) -> Health:
        if name not in self.by_name and len(self.by_name) >= MAX_NAMED_SOURCES:
            name = OTHER_SOURCES
        if name not in self.by_name:
            self.by_name[name] = Health()
        return self.by_name[name]
