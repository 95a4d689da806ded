"""MQTT as a source and as a sink, with QoS 1."""

import hashlib
import secrets

from streamclust.connector import Inlet, Outlet, Parcel, RemoteSink, Run, SettingsError
from streamclust_connectors.brokers.broker import BrokerSource
from streamclust_connectors.brokers.mqtt_client import Message, MqttConnection, MqttTopic

MAX_PUBLISHED = 500  # messages, before their acknowledgements are awaited


class MqttSource(BrokerSource):
    """Subscribes to an MQTT topic.

    The broker tracks what has been read, in a persistent session. A stored position only says that
    there has been a session.
    """

    def __init__(self, url: str) -> None:
        self._topic = MqttTopic(url, "client", "expiry")
        levels = self._topic.url.subject.split("/")
        has_partial_wildcard = any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
        if "#" in levels[:-1] or has_partial_wildcard:
            raise SettingsError("An MQTT wildcard must be a whole level, and # the last one.")
        self._client_id = self._topic.options.get("client", "")
        self._link: MqttConnection | None = None
        name = self._topic.url.name
        super().__init__(name, f"{name} {self._client_id}".rstrip())

    def attach(self, pipeline: Run) -> None:
        self._client_id = self._client_id or _client_id(f"{pipeline.state.id} {self.name}")

    async def close(self) -> None:
        """Disconnect only now, after `read`, so that a clean stop acknowledges its last batches."""
        link, self._link = self._link, None
        if link:
            await link.close()

    async def _connect(self, inlet: Inlet) -> bool:
        self._link = link = MqttConnection(self._topic, self._client_id, is_persistent=True)
        try:
            await link.open()
            if self._position is not None and not link.had_session:
                self._report_loss("the session, with any messages that it held")
            await link.subscribe()
            await self._put_messages(inlet, [], {})
            while True:
                await self._take(inlet, link, await link.take())
        except OSError:
            await self.close()
            raise

    async def _take(self, inlet: Inlet, link: MqttConnection, messages: list[Message]) -> None:
        # A retained message is an old one, which every new subscription would deliver again.
        payloads = [message.payload for message in messages if not message.retain]
        numbers = [message.mid for message in messages if message.qos]
        await self._put_messages(inlet, payloads, {}, lambda *_: link.acknowledge(numbers))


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
