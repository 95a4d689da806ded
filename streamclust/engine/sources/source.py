"""The interface that a source implements, and what the engine gives it."""

import abc
from collections.abc import Awaitable, Callable, Set
from dataclasses import dataclass, field
from typing import Any, Protocol

from streamclust.decoding.batch import Batch
from streamclust.decoding.decoder import Decoder
from streamclust.engine.sources.feed_options import FeedOptions
from streamclust.engine.state.run_state import State


class Run(Protocol):
    """What a source may use of its run: `state.id`, and `state.model` to answer questions."""

    state: State


class Positions(Protocol):
    """The positions of all sources, for one that knows itself by more than its URL."""

    @property
    def sources(self) -> Set[str]:
        """The identities of this run's sources."""

    def stored(self) -> dict[str, Any]:
        """Return every position in the state by its identity, with the latest used last."""

    def take_over(self, identity: str) -> None:
        """Number this source's records on from those of an earlier one. Call it before a `put`."""

    async def save(self, identity: str, position: Any) -> None:
        """Store a position under another identity, in order with the batches. None drops it."""


@dataclass(frozen=True)
class Inlet:
    """What a source is given to read with: a decoder, its last position, and a way to put batches.

    `decoder` turns bytes or objects into batches, and `await put(batch)` hands one over. The batch
    is taken at once, and the wait that follows is the back-pressure. `position` is that of the last
    batch that the state holds, or None at the start. `options` holds the flags for feeds.
    """

    decoder: Decoder
    position: Any
    put: Callable[[Batch], Awaitable[None]]
    positions: Positions
    options: FeedOptions = field(default_factory=FeedOptions)


class Source(abc.ABC):
    """Where points come from. The engine calls `open`, `read` and `close`, once each.

    A `replayable` source gives the same records whenever it is read from the same position, so a
    checkpoint is all that it needs. Such sources are read first, one after the other. The others
    are then read concurrently, and their batches go through the journal.

    Raise `InputError` for a failure that the user can fix. A bad record is no failure: the decoder
    makes it a reject.
    """

    name: str = "source"  # as messages and labels show it, so it holds no password
    replayable: bool = False
    listens: bool = False  # if so, senders assume durability, and a run without a state warns
    progress: float | None = None  # the share that has been read, if that is known
    feed_flags: Set[str] = frozenset()  # those of `inlet.options` that it heeds, such as "start"

    @property
    def identity(self) -> str:
        """The name under which a state keeps the position."""
        return self.name

    def attach(self, pipeline: Run) -> None:  # noqa: B027
        """Receive the run before it starts, to read `pipeline.state.id` or to query the model."""

    async def open(self) -> None:  # noqa: B027
        """Fail now if the source cannot be used, before the run has changed anything."""

    @abc.abstractmethod
    async def read(self, inlet: Inlet) -> None:
        """Put batches from `inlet.position` on. Return at the end, or be cancelled at a stop."""

    def checkpointed(self, position: Any) -> None:  # noqa: B027
        """Called after each checkpoint with the position that it holds. It must not block."""

    async def drain(self) -> None:  # noqa: B027
        """At a clean stop, return once `read` has put all that had already arrived."""

    async def close(self) -> None:  # noqa: B027
        """Release what `open` took."""
