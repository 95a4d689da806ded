"""The base of the sources that connect to a server, and reconnect when the connection is lost."""

import abc
import ssl
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from streamclust.connector import Batch, Feed, Inlet, InputError, Retries, Source, StreamclustError
from streamclust_connectors.echoes import Secrets
from streamclust_connectors.pump import INLINE_BYTES, Pump
from streamclust_connectors.sockets.network import cause_of
from streamclust_connectors.urls import private_identity, public_name


class RefusedError(ConnectionError):
    """The peer was reached but refused the request, so a retry is unlikely to help."""


class BusyError(ConnectionError):
    """The peer has said how long to stay away. The engine heeds that in a sink's error, too."""

    def __init__(self, text: str, retry_after_seconds: float) -> None:
        super().__init__(text)
        self.retry_after_seconds = retry_after_seconds


class ReconnectingSource(Source):
    """A source that calls `_connect` again, with backoff, until its input ends for good.

    `_position` is that of the last batch, of this run or an earlier one. Until there is one, a
    refusal means a wrong URL and ends the run. Afterwards a refusal is treated as an outage.
    """

    _may_greet = False  # If so, only points show that a connection works, and end the backoff.

    def __init__(self, url: str) -> None:
        self.name, self._identity = public_name(url), private_identity(url)
        self._pump, self._retries = Pump(), Retries(self.name)
        self._position: Any = None
        self._reconnect_seconds = 0.0  # the least pause, if the server has named one

    @property
    def identity(self) -> str:
        return self._identity

    async def read(self, inlet: Inlet) -> None:
        self._position, self._secrets = inlet.position, Secrets(self.name, inlet)
        try:
            with self._secrets.hidden_in_log():
                await self._read_with_retries(inlet)
        except StreamclustError as error:
            if (text := self._secrets.hide(str(error))) == str(error):
                raise
            error.args = (text,)
            raise error from None

    async def _read_with_retries(self, inlet: Inlet) -> None:
        self._retries.down("it has not connected yet")
        while True:
            try:
                if await self._connect(inlet):
                    self._retries.up()
                    return
                cause, asked_seconds = "the connection ended", 0.0
            except OSError as error:
                cause = self._secrets.hide(cause_of(error))
                asked_seconds = error.retry_after_seconds if isinstance(error, BusyError) else 0.0
                is_refusal = isinstance(error, RefusedError | ssl.SSLCertVerificationError)
                if is_refusal and self._position is None:
                    raise InputError(f"Cannot read {self.name}: {cause}.") from None
            await self._retries.wait(cause, max(asked_seconds, self._reconnect_seconds))

    async def drain(self) -> None:
        await self._pump.quiet()

    @abc.abstractmethod
    async def _connect(self, inlet: Inlet) -> bool:
        """Read one connection, and return whether the source has ended for good.

        Call `self._retries.up()` once connected, so that a quiet peer does not count as down.
        An `OSError` leads to another attempt, and its text to the log.
        """

    async def _put(
        self, inlet: Inlet, batches: Iterable[Batch], position: Callable[[], Any], size_bytes: int
    ) -> None:
        """Put the batches that `size_bytes` of input make, each with the position after it."""

        has_worked, hide = False, self._secrets.hide

        def add_positions() -> Iterator[Batch]:
            nonlocal has_worked
            for batch in batches:
                batch.position = position()
                batch.rejects = [
                    reject._replace(cause=hide(reject.cause), text=hide(reject.text))
                    for reject in batch.rejects
                ]
                if len(batch) or batch.position != self._position:
                    self._position = batch.position
                    has_worked |= len(batch.points) > 0 or not self._may_greet
                    yield batch

        await self._pump.put(inlet, add_positions(), inline=size_bytes <= INLINE_BYTES)
        if has_worked:
            self._retries.succeeded()

    def _next_feed(self, inlet: Inlet) -> Feed:
        """Return a feed that takes the last connection's CSV header, unless it brings its own."""
        return inlet.decoder.feed(self.name, (self._position or {}).get("stream"))

    async def _put_stream(
        self, inlet: Inlet, feed: Feed, batches: Iterable[Batch], size_bytes: int = 0
    ) -> None:
        def place() -> dict[str, Any]:
            return {"stream": self._secrets.hide_in_state(feed.sequel)}

        try:
            await self._put(inlet, batches, place, size_bytes)
        except StreamclustError as error:
            if inlet.decoder.layout is None:  # No data has ever matched, so the settings are wrong.
                raise
            raise ConnectionError(str(error).removeprefix(self.name).lstrip(":, ")) from None
