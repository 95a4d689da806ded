"""What the broker connectors share: the check for a client library, URLs, and a base source."""

import importlib.util
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import unquote, urlsplit

from streamclust.connector import Batch, Inlet, LogLimiter, SettingsError
from streamclust_connectors.message_decoder import MessageDecoder
from streamclust_connectors.reconnect import ReconnectingSource
from streamclust_connectors.sockets.tls import client_context
from streamclust_connectors.urls import fragment_options, host_and_port, public_name

RECEIPT_SECONDS = 30.0


def require(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise SettingsError(f"{extra}:// needs its client: pip install 'streamclust[{extra}]'")


class BrokerUrl:
    """A parsed `SCHEME://USER:PASSWORD@HOST:PORT,HOST:PORT/SUBJECT`.

    The subject is a topic or a stream.
    """

    def __init__(self, url: str, subject: str, default_port: int) -> None:
        self.name, parts = public_name(url), urlsplit(url)
        self.scheme, self._url = parts.scheme, url
        if "@" in parts.path or ("@" in parts.query + parts.fragment and not parts.path):
            # The URL isn't shown: this is how a password with a slash in it looks.
            raise SettingsError(
                f"In a {self.scheme}:// URL, write / as %2F, ? as %3F and # as %23 in a password, "
                f"and @ as %40 in a {subject}."
            )
        hosts = parts.netloc.rpartition("@")[2].split(",")
        self.addresses = [host_and_port(f"{self.scheme}://{one}", default_port) for one in hosts]
        self.user = unquote(parts.username or "") or None
        self.password = unquote(parts.password or "") or None
        self.subject = unquote(parts.path[1:])
        if not self.subject:
            example = f"{self.scheme}://127.0.0.1:{default_port}/points"
            raise SettingsError(f"{self.scheme}:// needs a {subject}, as in {example}.")

    def only_address(self) -> tuple[str, int]:
        if len(self.addresses) > 1:
            raise SettingsError(f"{self.scheme}:// takes one host.")
        return self.addresses[0]

    def authority(self, is_secure: bool) -> str | None:
        """Return the CA file that `#ca=` names, after checking that it holds certificates."""
        if ca := fragment_options(self._url, *["ca"] * is_secure).get("ca"):
            client_context(ca)
        return ca or None


class BrokerSource(ReconnectingSource):
    """The base of the sources that read messages from a broker.

    Its position is a dict, in which `messages` is the decoder's state.
    """

    def __init__(self, name: str, identity: str) -> None:
        super().__init__(name)
        self._identity = identity
        self._losses = LogLimiter(f"losses of {name}")

    async def read(self, inlet: Inlet) -> None:
        decoder_state = (inlet.position or {}).get("messages")
        self._decoder = MessageDecoder(inlet.decoder, self.name, decoder_state)
        await super().read(inlet)

    async def drain(self) -> None:
        """Do nothing: the broker keeps the unread messages for the next run."""

    def _report_loss(self, what: str) -> None:
        self._losses.warn(f"{self.name} has dropped data that was still needed: {what}.")

    async def _put_messages(
        self,
        inlet: Inlet,
        messages: Sequence[bytes],
        place: dict[str, Any],
        on_taken: Callable[[Batch, Any], None] | None = None,
    ) -> None:
        """Put one batch, whose position is `place`. It is put even if it holds no record."""

        def decode_group(group: Sequence[bytes]) -> Batch:
            batch = self._decoder.decode(group) if group else Batch.empty()
            batch.position, batch.on_taken = place | {"messages": self._decoder.state}, on_taken
            self._position = batch.position
            return batch

        await self._pump.put(inlet, map(decode_group, [messages]), inline=not messages)
        self._retries.succeeded()
