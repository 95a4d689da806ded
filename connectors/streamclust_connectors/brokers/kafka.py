"""Kafka as a source and as a sink."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Callable, Iterable
from typing import Any

from streamclust.connector import Inlet, Outlet, Parcel, RemoteSink
from streamclust_connectors.brokers.broker import RECEIPT_SECONDS, BrokerSource, stored_url
from streamclust_connectors.brokers.kafka_client import POLL_SECONDS, KafkaClient, KafkaTopic
from streamclust_connectors.message_decoder import Tombstone

MAX_MESSAGES = 20_000  # in one read or write
NEW_PARTITIONS_SECONDS = 5.0

_CONSUMER_DEFAULTS = {
    "group.id": "streamclust",
    "queued.max.messages.kbytes": 16_384,
    "fetch.queue.backoff.ms": 10,  # The default leaves a full queue alone for a second.
    "session.timeout.ms": 3000,  # No group is joined. This bounds a commit's wait for a broker.
}
_CONSUMER_FIXED = {
    "enable.auto.commit": False,
    "enable.partition.eof": False,
    "auto.offset.reset": "error",
}
_PRODUCER_DEFAULTS = {"message.timeout.ms": int(1000 * RECEIPT_SECONDS)}
_PRODUCER_FIXED = {"enable.idempotence": True, "acks": "all"}


class KafkaSource(BrokerSource):
    """Reads every partition of a Kafka topic. The position holds each partition's next offset.

    Offsets mean something only in one cluster, so the position also holds the `cluster` id and the
    `topic`. `moves` counts how often it has passed to another URL, which tells the latest copy.
    Release 0.1.0 stored the offsets alone.

    The consumer group's offsets are committed for lag monitors, and never read.
    """

    def __init__(self, url: str, share: tuple[int, int] = (0, 1)) -> None:
        """It reads the partitions whose number is `share[0]` modulo `share[1]`."""
        self._url, self._share = url, share
        self._topic = KafkaTopic(url, _CONSUMER_DEFAULTS, _CONSUMER_FIXED)
        self._client: KafkaClient | None = None
        self._checkpointed: dict[str, Any] = {}
        self._origin: dict[str, Any] = {}  # the position's other fields, once connected
        super().__init__(self._topic.name, self._topic.name)

    def shares(self, count: int) -> list[Callable[[], "KafkaSource"]]:
        """Return what opens each shard's source, in any process."""
        return [functools.partial(KafkaSource, self._url, (at, count)) for at in range(count)]

    def _own(self, partitions: Iterable[int]) -> set[int]:
        return {number for number in partitions if number % self._share[1] == self._share[0]}

    async def open(self) -> None:
        from confluent_kafka import Consumer

        self._client = KafkaClient(self._topic, Consumer)

    def checkpointed(self, position: Any) -> None:
        self._checkpointed = position
        if not self._origin or position.get("cluster") != self._origin["cluster"]:
            return
        if self._topic.is_group_denied:
            return
        if (client := self._client) and (places := self._places(dict(position.get("offsets", ())))):
            client.soon(lambda: client.native.commit(offsets=places, asynchronous=True))

    async def close(self) -> None:
        client, self._client, self._origin = self._client, None, {}
        if client:
            await client.close(client.native.close)  # which waits for the commits under way

    async def _connect(self, inlet: Inlet) -> bool:
        if not self._client:
            await self.open()
        assert self._client
        try:
            while True:
                await self._read_partitions(inlet, self._client)
        except OSError:
            await self.close()
            raise

    async def _read_partitions(self, inlet: Inlet, client: KafkaClient) -> None:
        """Return when the partitions, or the offsets that they hold, must be looked up again."""
        await client.call(client.native.unassign)
        found = await client.call(client.ask, client.native.list_topics, self._topic.topic)
        topic = found.topics[self._topic.topic]
        if topic.error:
            raise client.plain(topic.error)
        await self._find_position(inlet, found.cluster_id)
        is_at_end = inlet.options.start == "newest" and self._position is None
        offsets = await self._find_starts(client, self._own(topic.partitions), is_at_end)
        if is_at_end:
            await self._start_at_end(inlet, self._place(offsets))
        else:
            await self._put_messages(inlet, [], self._place(offsets))
        await client.call(client.native.assign, self._places(offsets))
        self.checkpointed(self._checkpointed)  # An outage may have lost the commit.
        checked_at, is_in_range = time.monotonic(), True
        while is_in_range:
            messages, is_in_range = await client.call(_fetch, client, offsets)
            if messages:
                await self._put_messages(inlet, messages, self._place(offsets))
            client.check()
            if time.monotonic() - checked_at > NEW_PARTITIONS_SECONDS:
                checked_at = time.monotonic()
                with contextlib.suppress(OSError):
                    found = await client.call(client.native.list_topics, self._topic.topic, 1.0)
                    added = self._own(found.topics[self._topic.topic].partitions) - offsets.keys()
                    if added or found.cluster_id != self._origin["cluster"]:
                        return

    async def _find_position(self, inlet: Inlet, cluster: str | None) -> None:
        """Make the position the latest one of this cluster's topic, whatever its URL was."""
        self._claim("topic", (cluster or self.name, self._topic.topic))
        stored, own = inlet.positions.stored(), self._position
        if own and own.get("cluster") not in (None, cluster):
            self._losses.warn(
                f"{self.name} is now the cluster {cluster}, and was {own['cluster']}. The old "
                "cluster's offsets are kept for its return, and are not used for this one."
            )
            aside = f"topic {self._topic.topic} of the Kafka cluster {own['cluster']}"
            await inlet.positions.save(aside, own)
        if own:
            stored[self.identity] = own  # The state may not have taken the last batches yet.
        matches = [name for name in stored if self._is_same_topic(name, stored[name], cluster)]
        latest = max(reversed(matches), key=lambda name: stored[name].get("moves", 0), default=None)
        before = stored[latest] if latest else {"offsets": []}
        moves = before.get("moves", 0) + (latest not in (None, self.identity))
        self._origin = {"cluster": cluster, "topic": self._topic.topic, "moves": moves}
        if latest and latest != self.identity:
            await self._take_over(inlet, latest, before | self._origin)
        elif own and not latest:
            self._start_decoder(inlet, None)
            await self._store(inlet, before | self._origin)
        elif not latest:
            self._warn_of_namesakes(inlet, stored)

    def _is_same_topic(self, identity: str, position: Any, cluster: str | None) -> bool:
        if not isinstance(position, dict) or "offsets" not in position:
            return False
        if position.get("cluster"):
            return (position["cluster"], position.get("topic")) == (cluster, self._topic.topic)
        url = stored_url(identity, "kafka", 9092)
        if url is None or url.subject != self._topic.topic:
            return False
        return not set(url.addresses).isdisjoint(self._topic.addresses)

    def _warn_of_namesakes(self, inlet: Inlet, stored: dict[str, Any]) -> None:
        side = "end" if inlet.options.start == "newest" else "start"
        for identity in stored.keys() - inlet.positions.sources:
            url = stored_url(identity, "kafka", 9092)
            if url and url.subject == self._topic.topic:
                self._losses.warn(
                    f"{self.name} is read from its {side}. The state has read {identity}, which "
                    "is not known to be the same cluster."
                )

    async def _find_starts(
        self, client: KafkaClient, partitions: Iterable[int], is_at_end: bool
    ) -> dict[int, int]:
        wanted, starts = dict((self._position or {}).get("offsets", ())), {}
        for place in self._places(dict.fromkeys(partitions, 0)):
            low, high = await client.call(client.ask, client.native.get_watermark_offsets, place)
            number = place.partition
            offset = high if is_at_end else wanted.get(number, 0 if wanted else low)
            if offset < low:
                self._report_loss(f"offsets {offset:,} to {low - 1:,} of partition {number}")
            elif offset > high:
                self._losses.warn(
                    f"{self.name}: partition {number} ends before offset {offset:,}, so it has "
                    f"lost its end or was made anew. It is read on from its new end, {high:,}. "
                    "Any new messages before that offset are missed."
                )
            starts[number] = min(max(offset, low), high)
        return starts

    def _place(self, offsets: dict[int, int]) -> dict[str, Any]:
        return self._origin | {"offsets": [list(pair) for pair in sorted(offsets.items())]}

    def _places(self, offsets: dict[int, int]) -> list[Any]:
        from confluent_kafka import TopicPartition

        return [TopicPartition(self._topic.topic, *pair) for pair in offsets.items()]


def _fetch(client: KafkaClient, offsets: dict[int, int]) -> tuple[list[bytes], bool]:
    """Move `offsets` past the messages, and say whether the brokers still have those offsets."""
    first = client.native.poll(POLL_SECONDS)
    values: list[bytes] = []
    for message in () if first is None else (first, *client.native.consume(MAX_MESSAGES, 0)):
        if (error := message.error()) is not None:
            if error.name() == "_AUTO_OFFSET_RESET":
                return values, False
            if client.excuse(error):
                continue
            client.fail(error)
            break
        value = message.value()
        is_tombstone = value is None and message.key()
        values.append(Tombstone.of(message.key()) if is_tombstone else value or b"")
        offsets[message.partition()] = message.offset() + 1
    return values, True


class KafkaSink(RemoteSink):
    """Writes each record to a Kafka topic as one message.

    The state's id is every message's key, so that one partition holds them all, in order.
    """

    def __init__(self, url: str) -> None:
        self._topic = KafkaTopic(url, _PRODUCER_DEFAULTS, _PRODUCER_FIXED)
        self.name = self._topic.name

    async def open(self, outlet: Outlet) -> None:
        from confluent_kafka import Producer

        self._client, self._key = KafkaClient(self._topic, Producer), outlet.state_id
        self._headers = [("Streamclust-State", self._key), ("Streamclust-Topic", outlet.topic)]

    async def write(self, parcel: Parcel) -> None:
        client, lines, sent = self._client, parcel.json_lines().splitlines(), 0
        while sent < len(lines):
            sent += await client.call(self._produce, lines[sent : sent + MAX_MESSAGES])
            while await client.call(client.native.flush, POLL_SECONDS):
                client.check()
            client.check()

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            await self._client.call(self._client.native.poll, 0)
            self._client.check()

    async def close(self) -> None:
        producer = self._client.native

        def abandon() -> None:
            producer.purge(blocking=False)  # The backlog still has them.
            producer.flush(POLL_SECONDS)
            producer.close()

        await self._client.close(abandon)

    def _produce(self, lines: list[bytes]) -> int:
        """Return how many of them the client's queue had room for."""
        produce, topic = self._client.native.produce, self._topic.topic
        for count, line in enumerate(lines):
            try:
                produce(topic, line, self._key, headers=self._headers, on_delivery=self._on_report)
            except BufferError:
                return count
        return len(lines)

    def _on_report(self, error: Any, _: Any) -> None:
        if error is not None and not error.name().startswith("_PURGE"):
            self._client.fail(error)
