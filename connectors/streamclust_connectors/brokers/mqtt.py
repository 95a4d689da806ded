"""MQTT as a source and as a sink, with QoS 1 if the broker grants it."""

import asyncio
import hashlib
import secrets
import time
from collections.abc import Callable
from typing import Any

from streamclust.connector import Inlet, Outlet, Parcel, RemoteSink, Run, SettingsError
from streamclust_connectors.brokers.broker import RECEIPT_SECONDS, BrokerSource, log, stored_url
from streamclust_connectors.brokers.mqtt_client import Message, MqttConnection, MqttTopic

MAX_PUBLISHED = 500  # messages, before their acknowledgements are awaited
PROOF_SECONDS = 2.0  # how long to wait for a message that proves an uncertain subscription
POLL_SECONDS = 0.02


class MqttSource(BrokerSource):
    """Subscribes to an MQTT topic.

    The broker tracks what has been read, in a persistent session. The position holds the session's
    `client` id, and whether it is `subscribed`: True, False, or None if that is uncertain. Release
    0.1.0 stored neither, and stored a position only once it had subscribed.

    On MQTT 3.1.1 each subscription makes the broker queue every retained message, which can crowd
    out new ones. So a session that is subscribed is left as it is. A connection can create an empty
    session, so `subscribed` is stored as uncertain before each one, in case the run dies there.

    A new session gets only new messages, so `--start newest` asks for what happens anyway.
    """

    def __init__(self, url: str) -> None:
        self._topic = MqttTopic(url, "client", "expiry")
        levels = self._topic.url.subject.split("/")
        has_partial_wildcard = any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
        if "#" in levels[:-1] or has_partial_wildcard:
            raise SettingsError("An MQTT wildcard must be a whole level, and # the last one.")
        self._client_id = self._given_id = self._topic.options.get("client", "")
        self._is_subscribed: bool | None = False
        self._has_message = self._has_stray = False  # on this connection
        self._link: MqttConnection | None = None
        name = self._topic.url.name
        super().__init__(name, f"{name} {self._client_id}".rstrip())

    def attach(self, pipeline: Run) -> None:
        super().attach(pipeline)
        self._state_id = pipeline.state.id

    async def read(self, inlet: Inlet) -> None:
        identity, position = self.identity, inlet.position
        if position is not None:
            self._is_subscribed = position.get("subscribed", True)
        else:  # Another URL may have named this broker, whose session has messages waiting.
            for other, (topic, place) in self._earlier_sources(inlet).items():
                if topic == self._topic.url.subject and place.get("subscribed") is not False:
                    identity, position, self._is_subscribed = other, place, None
        self._predecessor = identity
        derived = _client_id(f"{self._state_id} {identity}")
        self._client_id = self._given_id or (position or {}).get("client", derived)
        await super().read(inlet)

    async def close(self) -> None:
        """Disconnect only now, after `read`, so that a clean stop acknowledges its last batches."""
        link, self._link = self._link, None
        if link:
            await link.close()

    async def _connect(self, inlet: Inlet) -> bool:
        self._link = link = MqttConnection(self._topic, self._client_id, is_persistent=True)

        def wants_more(messages: list[Message]) -> bool:
            return inlet.decoder.wants_more([one.payload for one in messages], are_messages=True)

        try:
            await self._open_session(inlet, link)
            await self._subscribe(inlet, link)
            await self._put_messages(inlet, [], self._place())
            while True:
                await self._take(inlet, link, await self._pump.gather(link.take, wants_more))
        except OSError:
            await self.close()
            raise

    async def _open_session(self, inlet: Inlet, link: MqttConnection) -> None:
        self._has_message = self._has_stray = False
        was_subscribed = self._is_subscribed
        if was_subscribed and not self._topic.is_version_5:
            self._is_subscribed = None
            if self._position.get("subscribed", True):
                await self._store(inlet, self._place())
        try:
            await link.open()
        except OSError:
            if link.peer is None:
                self._is_subscribed = was_subscribed
            raise
        self._claim("session", (link.peer, self._client_id), "Give each its own client=ID.")
        topic = self._topic.url.subject
        # Only a warning, as one address can serve several brokers, by host name or by account.
        if not topic.startswith("$share/") and (
            other := self._other_reader("topic", (link.peer, topic))
        ):
            self._losses.warn(
                f"{other} and {self.name} are the same topic at the same address. If that is one "
                "broker, each message counts twice: give only one of them."
            )
        self._is_subscribed = was_subscribed if link.had_session else False
        if self._position is not None:
            if not link.had_session:
                self._report_loss("the session, with any messages that it held")
        elif self._predecessor != self.identity and link.had_session:
            earlier = inlet.positions.stored().get(self._predecessor, {})
            await self._take_over(inlet, self._predecessor, earlier | self._place())
        elif self._predecessor != self.identity:
            log.warning(
                f"{self.name} does not have the session of {self._predecessor}. Any messages "
                "that wait in that session are not read."
            )

    async def _subscribe(self, inlet: Inlet, link: MqttConnection) -> None:
        if self._is_subscribed is None and not self._topic.is_version_5:
            self._is_subscribed = await self._take_until(
                inlet, link, lambda: self._has_message, PROOF_SECONDS
            )
        old_topics = await self._retire_old_topics(inlet) if link.had_session else []
        if self._topic.is_version_5 or not self._is_subscribed:
            link.subscribe()
        for topic in old_topics:
            link.unsubscribe(topic)
        if not await self._take_until(inlet, link, link.is_answered, RECEIPT_SECONDS):
            raise ConnectionError("the broker did not answer the subscription")
        self._is_subscribed = True

    async def _retire_old_topics(self, inlet: Inlet) -> list[str]:
        """Return this client id's earlier topics, once the state has them as unsubscribed."""
        topics = []
        for identity, (topic, position) in self._earlier_sources(inlet).items():
            if self._given_id and topic != self._topic.url.subject:
                topics.append(topic)
                if position.get("subscribed") is not False:
                    log.warning(f"{self.name} ends its session's subscription to {topic}.")
                    await inlet.positions.save(identity, position | {"subscribed": False})
        if topics:
            await self._store(inlet, self._place())
        return topics

    def _earlier_sources(self, inlet: Inlet) -> dict[str, tuple[str, Any]]:
        """Return the topic and position of each former source with the same option `client`."""
        ending = f" {self._given_id}".rstrip()
        return {
            identity: (url.subject, position)
            for identity, position in inlet.positions.stored().items()
            if identity.endswith(ending)
            and identity not in inlet.positions.sources
            and position is not None
            and (url := stored_url(identity.removesuffix(ending), "mqtt", 1883))
        }

    def _place(self) -> dict[str, Any]:
        return {"client": self._client_id, "subscribed": self._is_subscribed}

    async def _take_until(
        self, inlet: Inlet, link: MqttConnection, condition: Callable[[], bool], seconds: float
    ) -> bool:
        """Take messages until the condition holds, and return whether it did in time."""
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            try:
                async with asyncio.timeout(POLL_SECONDS):
                    messages = await link.take()
            except TimeoutError:
                continue
            await self._take(inlet, link, messages)
        return condition()

    async def _take(self, inlet: Inlet, link: MqttConnection, messages: list[Message]) -> None:
        topics = {message.topic for message in messages}
        strays = {topic for topic in topics if not self._topic.matches(topic)}
        if strays and not self._has_stray:
            self._has_stray = True
            self._losses.warn(
                f"{self.name}: messages of other topics, such as {min(strays)!r}, are skipped. "
                f"They come from an earlier subscription of the client {self._client_id}."
            )
        self._has_message |= topics != strays
        # A retained message is an old one, which every new subscription would deliver again.
        payloads = [one.payload for one in messages if not (one.retain or one.topic in strays)]
        numbers = [message.mid for message in messages if message.qos]
        place = self._place()
        await self._put_messages(inlet, payloads, place, lambda *_: link.acknowledge(numbers))


class MqttSink(RemoteSink):
    """Publishes each record to an MQTT topic.

    The state's id is a field of each record, as MQTT 3.1.1 has no headers.
    """

    def __init__(self, url: str) -> None:
        self._topic = MqttTopic(url)
        self.name = self._topic.url.name
        if {"+", "#"} & set(self._topic.url.subject):
            raise SettingsError(f"{self.name}: a sink's topic cannot hold a wildcard.")

    async def open(self, outlet: Outlet) -> None:
        self._ending = f', "state": "{outlet.state_id}"}}'.encode()
        client_id = _client_id(secrets.token_hex())
        self._link = MqttConnection(self._topic, client_id, is_persistent=False)
        try:
            await self._link.open()
        except BaseException:
            await self._link.close()
            raise

    async def write(self, parcel: Parcel) -> None:
        lines = parcel.json_lines().splitlines()
        for start in range(0, len(lines), MAX_PUBLISHED):
            group = lines[start : start + MAX_PUBLISHED]
            await self._link.publish([line[:-1] + self._ending for line in group])

    async def watch(self) -> None:
        await self._link.lost()

    async def close(self) -> None:
        await self._link.close()


def _client_id(seed: str) -> str:
    """Derive an id of 23 letters and digits, which every broker must accept."""
    return "streamclust" + hashlib.sha256(seed.encode()).hexdigest()[:12]
