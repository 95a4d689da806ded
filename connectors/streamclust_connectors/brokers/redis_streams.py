"""Redis Streams as a source and as a sink."""

import asyncio
import contextlib
import functools
import hashlib
import itertools
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from streamclust.connector import Inlet, Outlet, Parcel, RemoteSink
from streamclust_connectors.brokers.broker import (
    RECEIPT_SECONDS,
    BrokerSource,
    BrokerUrl,
    log,
    require,
    stored_url,
)
from streamclust_connectors.reconnect import RefusedError
from streamclust_connectors.sockets.network import CONNECT_SECONDS
from streamclust_connectors.urls import count_option, options

MAX_ENTRIES = 10_000  # in one read or write
READ_BYTES = 1 << 20  # what a read aims for, going by the size of the entries before it
BLOCK_MILLISECONDS = 1000  # It must stay below the socket's timeout.
PING_SECONDS = 1.0


class _Stream:
    """A stream's key and its server's connection settings, parsed from a Redis URL."""

    def __init__(self, url: str, *known: str) -> None:
        require("redis", "redis")
        self._url, self.options = BrokerUrl(url, "stream", 6379), options(url, "db", *known)
        self._address, self._is_secure = self._url.only_address(), self._url.scheme == "rediss"
        self._ca, self._db = self._url.authority(self._is_secure), self.count("db")
        self.name, self.key = self._url.name, self._url.subject
        self.identity = f"{self.name} {self._db}"

    def count(self, option: str) -> int:
        return count_option(self.options, option, 0)

    def client(self, kind: Callable[..., Any], retry: Callable[..., Any]) -> Any:
        """Build a client from redis-py's `Redis` and `Retry` classes, blocking or asyncio."""
        from redis.backoff import NoBackoff

        return kind(
            host=self._address[0],
            port=self._address[1],
            db=self._db,
            username=self._url.user,
            password=self._url.password,
            ssl=self._is_secure,
            ssl_ca_certs=self._ca,
            ssl_check_hostname=True,
            protocol=2,
            socket_timeout=RECEIPT_SECONDS,
            socket_connect_timeout=CONNECT_SECONDS,
            retry=retry(NoBackoff(), 0),
        )

    @contextlib.contextmanager
    def plain_failures(self) -> Iterator[None]:
        import redis

        try:
            yield
        except redis.RedisError as error:
            cause = str(error).rstrip(".")
            if self._url.password:  # A server that doesn't know a command quotes its arguments.
                cause = cause.replace(self._url.password, "***")
            is_refusal = isinstance(error, redis.AuthenticationError | redis.ResponseError)
            is_refusal |= "CERTIFICATE_VERIFY_FAILED" in cause
            raise (RefusedError if is_refusal else ConnectionError)(cause) from None


class RedisSource(BrokerSource):
    """Reads the entries of a Redis stream.

    The position holds the last entry's `id`, and how many entries had been `added` up to it. Ids
    have gaps, so only comparing that count with the stream's own can show what was dropped.

    No id of a server outlasts its restart, so a stream is known again by that last entry: by its
    id and its `digest`. Release 0.1.0 stored no digest.
    """

    def __init__(self, url: str) -> None:
        self._url, self._stream = url, _Stream(url, "field")
        self._field = self._stream.options.get("field", "data").encode()
        self._has_said_waiting = False
        super().__init__(self._stream.name, self._stream.identity)

    def shares(self, count: int) -> list[Callable[[], "RedisSource"]]:
        """Return what opens the source in any process. A stream is never split among shards."""
        return [functools.partial(RedisSource, self._url)]

    async def _connect(self, inlet: Inlet) -> bool:
        # The blocking client parses twice as fast. Closing it ends a thread's wait.
        from redis import Redis
        from redis.retry import Retry

        with self._stream.plain_failures(), self._stream.client(Redis, Retry) as client:
            await self._find_position(inlet, client)
            if inlet.options.start == "newest" and self._position is None:
                await self._start_at_end(inlet, await self._find_end(client))
            count = 16
            while True:
                count = await self._read_some(inlet, client, count)

    async def _find_position(self, inlet: Inlet, client: Any) -> None:
        """Go on from the furthest position in this stream, whatever its URL was."""
        from redis import ResponseError

        with contextlib.suppress(ResponseError):  # An account may be denied INFO.
            facts = await asyncio.to_thread(client.info, "replication")
            if server := facts.get("master_replid"):  # which its replicas share
                self._claim("stream", (server, self._stream.count("db"), self._stream.key))
        own = self._position
        namesakes = self._namesakes(inlet)
        for identity in sorted(namesakes, key=lambda name: _order(namesakes[name]["id"]))[::-1]:
            place, is_in_run = namesakes[identity], identity in inlet.positions.sources
            if own and (is_in_run or _order(place["id"]) <= _order(own["id"])):
                continue
            if _is_entry_of(place, await self._last_entry_up_to(client, place["id"])):
                await self._take_over(inlet, identity, place)
                return
        if own:
            entry = await self._last_entry_up_to(client, own["id"])
            if entry and not _is_entry_of(own, entry):
                self._losses.warn(
                    f"{self.name} does not hold the entry {own['id']} that was read last. If it "
                    "is now another stream, its entries up to that id are missed."
                )
        elif others := namesakes.keys() - inlet.positions.sources:
            side = "end" if inlet.options.start == "newest" else "start"
            self._losses.warn(
                f"{self.name} is read from its {side}. The state has read "
                f"{max(others).rpartition(' ')[0]}, whose last entry this stream does not hold."
            )

    async def _find_end(self, client: Any) -> dict[str, Any]:
        key = self._stream.key
        asking = client.pipeline(transaction=False).xinfo_stream(key)
        if facts := _facts_of(*await asyncio.to_thread(asking.execute, raise_on_error=False)):
            last = facts.get("last-entry")
        else:
            last = next(iter(await asyncio.to_thread(client.xrevrange, key, count=1)), None)
        return {
            "id": last[0].decode() if last else "0-0",
            "digest": _digest(last[1]) if last else None,
            "added": facts.get("entries-added"),
        }

    def _say_waiting(self, is_absent: bool) -> None:
        """Say once that the stream isn't there. Without `XINFO`, it may only be empty."""
        if self._has_said_waiting:
            return
        self._has_said_waiting, key = True, self._stream.key
        advice = "Check the name if it should be there."
        if parts := re.fullmatch(r"(\d+)/(.+)", key):
            advice = (
                f"For a stream in database {parts[1]}, end the URL with /{parts[2]}?db={parts[1]}."
            )
        log.warning(
            f"{self.name}: database {self._stream.count('db')} has no "
            f"{'stream' if is_absent else 'entries in a stream'} named {key!r}. "
            f"Waiting for it. {advice}"
        )

    def _namesakes(self, inlet: Inlet) -> dict[str, Any]:
        """Return the positions of the other URLs that name a stream with this key."""
        return {
            identity: position
            for identity, position in inlet.positions.stored().items()
            if (url := stored_url(identity.rpartition(" ")[0], "redis", 6379))
            and url.subject == self._stream.key
            and identity != self.identity
            and position
        }

    async def _last_entry_up_to(self, client: Any, entry_id: str) -> Any:
        from redis.exceptions import NoPermissionError

        with contextlib.suppress(NoPermissionError):  # Reading needs only XREAD.
            found = await asyncio.to_thread(client.xrevrange, self._stream.key, entry_id, count=1)
            return found[0] if found else None
        return None

    async def _read_some(self, inlet: Inlet, client: Any, count: int) -> int:
        """Put up to `count` entries, and return how many to ask for next."""
        key, before = self._stream.key, self._position or {"id": "0-0", "added": None}
        # No MULTI: a read-only account may not use it, and a server at `maxmemory` refuses it.
        asking = client.pipeline(transaction=False).xinfo_stream(key)
        asking.xread({key: before["id"]}, count)
        answer, found = await asyncio.to_thread(asking.execute, raise_on_error=False)
        if isinstance(found, Exception):
            raise found
        self._retries.up()
        facts, entries = _facts_of(answer), found[0][1] if found else []
        if not entries and before["id"] == "0-0" and isinstance(answer, Exception):
            self._say_waiting(is_absent=bool(facts))
        if facts:
            # Entries that came after the counts wait for the next read. A trim that came after
            # them makes `added` too low, so that a later read reports it.
            newest = _order(facts["last-generated-id"].decode())
            while entries and _order(entries[-1][0].decode()) > newest:
                entries.pop()
        place = {
            "id": entries[-1][0].decode() if entries else before["id"],
            "digest": _digest(entries[-1][1]) if entries else before.get("digest"),
            "added": self._count_added(before, facts, len(entries), len(entries) < count),
        }
        messages = [fields.get(self._field) or _as_record(fields) for _, fields in entries]
        if entries or (self._position and place["added"] != before["added"]):
            await self._put_messages(inlet, messages, place)
        if len(entries) < count:
            await asyncio.to_thread(client.xread, {key: place["id"]}, 1, BLOCK_MILLISECONDS)
        if not entries:
            return count
        return max(1, min(MAX_ENTRIES, READ_BYTES * len(entries) // sum(map(len, messages))))

    def _count_added(
        self, before: dict[str, Any], facts: dict[str, Any], read: int, is_at_end: bool
    ) -> int | None:
        """Report what is missing, and return the new `added`. Redis 6 keeps no such count."""
        if (total := facts.get("entries-added")) is None:
            return None
        added, removed, first = before["added"], total - facts["length"], facts.get("first-entry")
        if is_at_end:
            now = total
        elif added is None or (first and _order(first[0].decode()) > _order(before["id"])):
            now = removed + read
        else:
            now = added + read
        if added is not None and now > added + read:
            self._report_loss(f"{now - added - read:,} entries after {before['id']}")
        elif added is not None and total < added + read:
            self._losses.warn(
                f"{self.name} was deleted or has lost its end, perhaps with entries that were "
                f"still needed. It is read on after {before['id']}."
            )
        return int(now)


class RedisSink(RemoteSink):
    """Appends each record to a Redis stream as one entry, with the state's id and the topic."""

    def __init__(self, url: str) -> None:
        self._stream = _Stream(url, "maxlen")
        self.name, self._max_length = self._stream.name, self._stream.count("maxlen") or None

    @property
    def identity(self) -> str:
        return self._stream.identity

    async def open(self, outlet: Outlet) -> None:
        from redis.asyncio import Redis
        from redis.asyncio.retry import Retry

        self._client = self._stream.client(Redis, Retry)
        self._extra_fields = {"state": outlet.state_id, "topic": outlet.topic}

    async def write(self, parcel: Parcel) -> None:
        lines = iter(parcel.json_lines().splitlines())
        while group := list(itertools.islice(lines, MAX_ENTRIES)):
            transaction = self._client.pipeline()  # A transaction, so that a failure leaves no gap.
            for line in group:
                fields = {"data": line, **self._extra_fields}
                transaction.xadd(self._stream.key, fields, maxlen=self._max_length)
            with self._stream.plain_failures():
                await transaction.execute()

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(PING_SECONDS)
            with self._stream.plain_failures():
                await self._client.ping()

    async def close(self) -> None:
        with self._stream.plain_failures():
            await self._client.aclose()


def _facts_of(answer: Any) -> dict[str, Any]:
    """Return what `XINFO STREAM` said. A missing stream is empty, and a refusal gives no facts."""
    if not isinstance(answer, Exception):
        return dict(answer)
    is_absent = "no such key" in str(answer)
    return {"entries-added": 0, "length": 0, "last-generated-id": b"0-0"} if is_absent else {}


def _order(entry_id: str) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split("-")))


def _digest(fields: dict[bytes, bytes]) -> str:
    parts = (b"%d %s" % (len(part), part) for pair in fields.items() for part in pair)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _is_entry_of(position: dict[str, Any], entry: Any) -> bool:
    if entry is None or entry[0].decode() != position["id"]:
        return False
    return position.get("digest") in (None, _digest(entry[1]))


def _as_record(fields: dict[bytes, bytes]) -> bytes:
    texts = {
        name.decode(errors="replace"): value.decode(errors="replace")
        for name, value in fields.items()
    }
    return json.dumps(texts).encode()
