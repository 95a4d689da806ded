"""What the broker connectors share: the check for a client library, URLs, and a base source."""

import asyncio
import importlib.util
import logging
from collections.abc import Callable, Hashable, Sequence
from typing import Any
from urllib.parse import unquote, urlsplit
from weakref import WeakKeyDictionary

from streamclust.connector import Batch, Inlet, LogLimiter, Run, SettingsError
from streamclust_connectors.brokers.schema_registry import decode_framed
from streamclust_connectors.message_decoder import MessageDecoder
from streamclust_connectors.reconnect import ReconnectingSource
from streamclust_connectors.sockets.tls import client_context
from streamclust_connectors.urls import fragment_options, host_and_port, public_name

RECEIPT_SECONDS = 30.0

log = logging.getLogger("streamclust")

# For each run, what each of its broker sources found that it reads, by the source's identity.
_CLAIMS: WeakKeyDictionary[Run, dict[str, tuple[str, Hashable]]] = WeakKeyDictionary()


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


def stored_url(name: str, scheme: str, default_port: int) -> BrokerUrl | None:
    """Parse the URL of a source in the state, or return None if it is of another kind."""
    if not name.startswith((f"{scheme}://", f"{scheme}s://")):
        return None
    try:
        return BrokerUrl(name, "topic", default_port)
    except SettingsError:
        return None


class BrokerSource(ReconnectingSource):
    """The base of the sources that read messages from a broker.

    Its position is a dict, in which `messages` is the decoder's state. Its identity is its URL,
    but one topic has many URLs, so each connection finds out what it has reached.
    """

    feed_flags = frozenset({"start"})

    def __init__(self, name: str, identity: str) -> None:
        super().__init__(name)
        self._identity = identity
        self._losses = LogLimiter(f"losses of {name}")
        self._claims: dict[str, tuple[str, Hashable]] = {}

    def attach(self, pipeline: Run) -> None:
        self._claims = _CLAIMS.setdefault(pipeline, {})

    def reached(self) -> list[Hashable]:
        """Return what it has found that it reads. A sharded run compares its readers by this."""
        return [found for _, found in self._claims.values()]

    async def read(self, inlet: Inlet) -> None:
        self._start_decoder(inlet, inlet.position)
        await super().read(inlet)

    async def drain(self) -> None:
        """Do nothing: the broker keeps the unread messages for the next run."""

    def _start_decoder(self, inlet: Inlet, position: Any) -> None:
        self._decoder = MessageDecoder(inlet.decoder, self.name, (position or {}).get("messages"))

    def _claim(self, kind: str, key: Hashable, advice: str = "Give only one of them.") -> None:
        """Refuse to go on if another source of the run has reached the same thing."""
        if name := self._other_reader(kind, key):
            raise SettingsError(f"{name} and {self.name} are the same {kind}. {advice}")

    def _other_reader(self, kind: str, key: Hashable) -> str | None:
        """Note what this source has reached, and name another of the run that has reached it."""
        slot = f"{kind} {self.identity}"
        self._claims[slot] = self.name, (kind, key)
        for other_slot, (name, other_key) in self._claims.items():
            if other_slot != slot and other_key == (kind, key):
                return name
        return None

    async def _take_over(self, inlet: Inlet, identity: str, place: dict[str, Any]) -> None:
        """Go on from a position that the state holds under another identity, and drop that one."""
        inlet.positions.take_over(identity)
        self._start_decoder(inlet, place)
        await self._store(inlet, place)
        if identity not in inlet.positions.sources:
            await inlet.positions.save(identity, None)
        log.info(f"{self.name} goes on from the position of {identity}.")

    async def _store(self, inlet: Inlet, place: dict[str, Any]) -> None:
        """Make `place` the position, and wait until the state holds it."""
        taken = asyncio.Event()
        batch = Batch.empty(place | {"messages": self._decoder.state})
        self._position, batch.on_taken = batch.position, lambda *_: taken.set()
        await inlet.put(batch)
        await taken.wait()

    async def _start_at_end(self, inlet: Inlet, place: dict[str, Any]) -> None:
        """Store the place that `--start newest` found, so that a restart finds no later one."""
        await self._store(inlet, place)
        log.info(f"{self.name} is read from its end.")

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
            batch = decode_framed(self._decoder, group) if group else Batch.empty()
            batch.position, batch.on_taken = place | {"messages": self._decoder.state}, on_taken
            self._position = batch.position
            return batch

        await self._pump.put(inlet, map(decode_group, [messages]), inline=not messages)
        self._retries.succeeded()
