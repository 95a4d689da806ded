"""The archives of a keyed model. They outlast their keys' models, and stay in this process."""

import datetime
from typing import Any

from streamclust.metrics import Metric
from streamclust.online.history.archive import KEY_BUDGET_BYTES, Archive, pack_blocks
from streamclust.online.keys.batches import KeyedBatch
from streamclust.online.state import BaseState
from streamclust.online.timeline.clock import NEVER, EventClock


class KeyHistories:
    """An archive for each key. `is_added` says that earlier points came without one."""

    def __init__(self, length: datetime.timedelta, clock: EventClock, is_added: bool) -> None:
        self._length, self._clock = length, clock
        self.archives: dict[str, Archive] = {}
        self._known_from = None if is_added else NEVER  # for a key that has no archive

    def of(self, key: str) -> Archive:
        if (archive := self.archives.get(key)) is None:
            archive = Archive(self._length, self._clock, KEY_BUDGET_BYTES)
            archive.known_from = NEVER if self._known_from is None else self._known_from
        return archive

    def set_length(self, length: datetime.timedelta) -> None:
        self._length = length
        for archive in self.archives.values():
            archive.set_length(length)

    def add(self, batch: KeyedBatch, metric: Metric) -> None:
        assert batch.times is not None
        assert batch.nows is not None
        if self._known_from is None:
            self._known_from = int(batch.nows.min())
        columns: Any = (
            metric.embed(batch.points),
            batch.weights,
            batch.times.view("<i8"),
            batch.nows,
        )
        for key, start, stop in zip(batch.keys, batch.starts[:-1], batch.starts[1:], strict=True):
            (archive := self.of(key)).add(*(column[start:stop] for column in columns))
            self.archives[key] = archive

    def take_in(self, others: list["KeyHistories"]) -> None:
        for key in sorted({key for other in others for key in other.archives}):
            self.archives[key] = archive = self.of(key)
            archive.take_in(other.of(key) for other in others)

    def forget(self, live_keys: set[str], most: int) -> None:
        """Keep the archives of at most so many dropped keys: those with the latest points."""
        if len(self.archives) - len(live_keys) > most:
            dropped = sorted(
                (one.last, key) for key, one in self.archives.items() if key not in live_keys
            )
            for last, key in dropped[: len(dropped) - most // 2]:
                self._known_from = max(self._known_from or NEVER, min(last, self._clock.newest))
                del self.archives[key]

    def dump(self) -> dict[str, Any]:
        own = {key: self.archives[key].dump() for key in sorted(self.archives)}
        return {
            "history": [self._known_from, own],
            "history_blocks": pack_blocks(self.archives.values()),
        }

    def load(self, stored: dict[str, Any]) -> None:
        self._known_from, archives = stored["history"]
        for key, own in archives.items():
            self.archives[key] = self.of(key)
            self.archives[key].load(own, stored["history_blocks"])


def follow_history(histories: KeyHistories | None, state: BaseState) -> KeyHistories | None:
    """Return the histories that a keyed model's settings call for."""
    if histories:
        histories.set_length(state.settings["history"])
    elif state.settings["history"] and state.clock:
        return KeyHistories(state.settings["history"], state.clock, state.points > 0)
    return histories
