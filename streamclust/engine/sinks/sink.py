"""The interface that a sink implements, and the sink that wraps a Python function."""

import abc
import asyncio
import inspect
import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streamclust.engine.sinks.parcel import Events, Parcel, Topic

log = logging.getLogger("streamclust")


def _nothing_kept(_: int) -> Iterable[Parcel]:
    return ()


@dataclass(frozen=True)
class Outlet:
    """What a sink is told as it opens.

    The next record of its `topic` has the number `start`, which for events is the `seq`.
    `position` is what `sync` returned for the checkpoint, or None if the sink is new to the state.
    Without `has_state`, the run has no state folder, and nothing will resume it.
    `is_restored` says that the state is fresh from a backup: what the sink got after `position`
    came from another state. `kept(n)` yields the earlier records that are still kept, from n on.
    """

    state_id: str
    topic: Topic
    start: int
    position: Any
    has_state: bool = True
    is_restored: bool = False
    kept: Callable[[int], Iterable[Parcel]] = _nothing_kept

    def __getstate__(self) -> dict[str, Any]:
        """`kept` reads the run's files, which a copy cannot."""
        return vars(self) | {"kept": _nothing_kept}


class Sink(abc.ABC):
    """Where events, labels or rejects go. They come in order, and the stream waits for `write`.

    After a crash, all that followed the last checkpoint comes again, the same and under the same
    numbers. Raise `OutputError` for a failure that the user can fix.
    """

    name: str = "sink"  # as messages show it, so it holds no password

    @property
    def identity(self) -> str:
        """The name under which a state keeps the position."""
        return self.name

    def known_as(self, positions: Mapping[str, Any]) -> str | None:
        """Pick this sink's identity from those of the topic, latest last, or None if it is new."""
        return self.identity if self.identity in positions else None

    async def open(self, outlet: Outlet) -> None:  # noqa: B027
        """Get ready to write."""

    @abc.abstractmethod
    async def write(self, parcel: Parcel) -> None:
        """Write the parcel's records."""

    async def sync(self) -> Any:  # noqa: B027
        """Make all that was written durable, and return a msgpack value for the checkpoint."""

    def wants_sync(self) -> bool:
        """Say whether a checkpoint, and so a `sync`, should come before the next `write`."""
        return False

    async def close(self) -> None:  # noqa: B027
        """Release what `open` took."""


class RemoteSink(Sink):
    """A sink that may be slow or down. Its records wait on disk, and the engine keeps its position.

    A record counts as delivered once `write` returns. If `open`, `write` or `watch` raises
    `OSError` or `OutputError`, the engine pauses and opens the sink again. It calls `close` after
    every `open` that succeeded, and never calls `sync`.
    """

    resend: int = 0  # delivered records to send again on each connection, if the peer sends no acks

    async def watch(self) -> None:
        """Runs beside the writes. Return or raise as soon as the connection is lost."""
        await asyncio.Event().wait()


class FunctionSink(Sink):
    """Calls a function or coroutine function with each event, or with each other record's dict."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    async def write(self, parcel: Parcel) -> None:
        for record in parcel.events if isinstance(parcel, Events) else parcel.records():
            if inspect.isawaitable(result := self._function(record)):
                await result


def warn_of_gap(sink: Sink, topic: Topic, first: int, end: int) -> None:
    """Say that a sink will not get the records from `first` up to `end`, if there are any."""
    if first < end:
        why = (
            "the state no longer keeps"
            if isinstance(sink, RemoteSink)
            else "came in runs without it"
        )
        log.warning(f"{sink.name} may have missed {topic} {first:,} to {end - 1:,}, which {why}.")
