"""What the engine asks of a sink."""

import abc
from dataclasses import dataclass
from typing import Any

from streamclust.engine.parcel import Parcel, Topic


@dataclass(frozen=True)
class Outlet:
    """What a sink is told as it opens.

    The next record of its `topic` has the number `start`, which for events is the `seq`.
    `position` is what `sync` returned for the checkpoint, or None if the sink is new to the state.
    """

    state_id: str
    topic: Topic
    start: int
    position: Any


class Sink(abc.ABC):
    """Where events, labels or rejects go. They come in order, and the stream waits for `write`.

    After a crash, all that followed the last checkpoint comes again, the same and under the same
    numbers. Raise `OutputError` for a failure that the user can mend.
    """

    name: str = "sink"  # as messages show it, so it holds no password

    @property
    def identity(self) -> str:
        """The name under which a state keeps the position."""
        return self.name

    async def open(self, outlet: Outlet) -> None:  # noqa: B027
        """Get ready to write."""

    @abc.abstractmethod
    async def write(self, parcel: Parcel) -> None:
        """Send some records on."""

    async def sync(self) -> Any:  # noqa: B027
        """Make all that was written durable, and return a msgpack value for the checkpoint."""

    async def close(self) -> None:  # noqa: B027
        """Release what `open` took."""
