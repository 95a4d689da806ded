"""One connection to an MQTT broker, with paho's client driven by the event loop."""

import asyncio
import contextlib
import os
import re
import socket
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from streamclust.connector import SettingsError
from streamclust_connectors.brokers.broker import RECEIPT_SECONDS, BrokerUrl, log, require
from streamclust_connectors.inbox import READ_AHEAD_BYTES, Inbox
from streamclust_connectors.reconnect import RefusedError
from streamclust_connectors.sockets.network import CONNECT_SECONDS
from streamclust_connectors.sockets.tls import client_context
from streamclust_connectors.urls import count_option, options

MAX_UNACKNOWLEDGED = 10_000
PACKETS_PER_TURN = 1000
SESSION_SECONDS = 7 * 24 * 3600
CLOSING_SECONDS = 1.0

_TRANSIENT = ("Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded")


class Message(NamedTuple):
    """The fields of a received message that are needed.

    paho's own message is made of many objects, and a queue of them keeps the garbage collector
    busy.
    """

    topic: str
    payload: bytes
    mid: int
    qos: int
    retain: bool


class MqttTopic:
    """A topic with its broker's address and connection options, parsed from an MQTT URL."""

    def __init__(self, url: str, *known: str) -> None:
        require("paho", "mqtt")
        is_secure = url.lower().startswith("mqtts:")
        self.url = BrokerUrl(url, "topic", 8883 if is_secure else 1883)
        self.address, self.options = self.url.only_address(), options(url, "version", *known)
        if url.endswith("#"):
            raise SettingsError("In an MQTT URL, write the wildcard # as %23.")
        ca = self.url.authority(is_secure)
        self.tls = client_context(ca) if is_secure else None
        if (version := self.options.get("version", "5")) not in ("5", "3.1.1"):
            raise SettingsError(f"The option version must be 5 or 3.1.1, not {version!r}.")
        self.is_version_5 = version == "5"
        self.session_seconds = min(count_option(self.options, "expiry", SESSION_SECONDS), 2**32 - 1)
        self.has_warned_of_qos = False
        # A shared subscription's messages come under the topic without this prefix.
        self._levels = re.sub(r"^\$(share/[^/]+|queue)/", "", self.url.subject).split("/")

    def matches(self, topic: str) -> bool:
        """Say whether a subscription to this URL's topic delivers the messages of `topic`."""
        wanted, levels = self._levels, topic.split("/")
        if levels == wanted:
            return True
        if topic.startswith("$") and wanted[0] in ("+", "#"):
            return False
        if wanted[-1] == "#":
            wanted, levels = wanted[:-1], levels[: len(wanted) - 1]
        return len(levels) == len(wanted) and all(
            pattern in ("+", level) for pattern, level in zip(wanted, levels, strict=True)
        )


class MqttConnection:
    """One connection to a broker, for subscribing or publishing.

    It never reconnects, as an acknowledgement is valid only on its message's own connection.
    """

    def __init__(self, topic: MqttTopic, client_id: str, is_persistent: bool) -> None:
        from paho.mqtt.client import Client, MQTTv5, MQTTv311
        from paho.mqtt.enums import CallbackAPIVersion

        self.had_session = self._is_paused = False
        self.peer: tuple[str, int] | None = None  # the broker's address, once it has been reached
        self._topic, self._is_persistent = topic, is_persistent
        self._inbox: Inbox[Message] = Inbox(READ_AHEAD_BYTES)
        self._loop, self._changed = asyncio.get_running_loop(), asyncio.Event()
        self._failure: OSError | None = None
        self._socket: Any = None
        self._publish_qos = 1
        self._ticking: asyncio.TimerHandle | None = None
        self._unacked = self._heard = 0  # acks still expected, and packets received
        self._client: Any = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if topic.is_version_5 else not is_persistent,
            protocol=MQTTv5 if topic.is_version_5 else MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )

    async def open(self) -> None:
        client, url = self._client, self._topic.url
        client.connect_timeout = CONNECT_SECONDS
        if url.user or url.password:
            client.username_pw_set(url.user or "", url.password)
        if self._topic.tls:
            client.tls_set_context(self._topic.tls)
        await asyncio.to_thread(lambda: client.connect(*self._topic.address, **self._session()))
        if (connection := client.socket()) is None:
            raise ConnectionError("the connection ended")
        self._socket, self.peer = connection, connection.getpeername()[:2]
        # MQTT 5's large receive window means nothing waits for our acks, so TCP may batch them.
        is_urgent = not (self._is_persistent and self._topic.is_version_5)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, is_urgent)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe = lambda _c, _u, _m, reasons, _p: self._on_ack(reasons[0], True)
        client.on_unsubscribe = lambda *_: self._count_ack()
        client.on_publish = lambda _c, _u, _m, reason, _p: self._on_ack(reason)
        client.on_socket_close = self._on_close
        client.on_socket_register_write = lambda *_: self._loop.add_writer(
            connection, client.loop_write
        )
        client.on_socket_unregister_write = lambda *_: self._loop.remove_writer(connection)
        self._loop.add_reader(connection, self._read)
        self._tick()
        await self._wait_for_acks(1)

    def subscribe(self) -> None:
        """Ask without waiting, as the answer may be behind more messages than the inbox holds."""
        from paho.mqtt.subscribeoptions import SubscribeOptions

        if self._topic.is_version_5:
            asked = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND)
            self._client.subscribe(self._topic.url.subject, options=asked)
        else:
            self._client.subscribe(self._topic.url.subject, qos=1)
        self._unacked += 1

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)
        self._unacked += 1

    def is_answered(self) -> bool:
        """Say whether the broker has answered every request. Raise its refusal."""
        if self._failure:
            raise self._failure
        return self._unacked <= 0

    async def publish(self, payloads: Sequence[bytes]) -> None:
        for payload in payloads:
            self._client.publish(self._topic.url.subject, payload, qos=self._publish_qos)
        await self._wait_for_acks(len(payloads))

    async def take(self) -> list[Message]:
        messages = await self._inbox.take()
        if self._failure:  # Queued QoS 1 messages cannot be acknowledged, and will be resent.
            messages = [message for message in messages if not message.qos]
            if not messages:
                raise self._failure
        elif self._is_paused:
            self._is_paused = False
            self._loop.add_reader(self._socket, self._read)
            self._loop.call_soon(self._read)
        return messages

    def acknowledge(self, numbers: Sequence[int]) -> None:
        if self._socket:
            for number in numbers:
                self._client.ack(number, 1)

    async def lost(self) -> None:
        await self._wait_until(lambda: False)

    async def close(self) -> None:
        if not self._socket:
            return
        # Closing with unread data sends a TCP reset, which would discard the last acknowledgements.
        with socket.socket(fileno=os.dup(self._socket.fileno())) as lingering:
            lingering.setblocking(False)
            self._loop.remove_reader(self._socket)
            self._client.disconnect()
            try:
                with contextlib.suppress(OSError):
                    async with asyncio.timeout(CLOSING_SECONDS):
                        while self._socket:
                            self._changed.clear()
                            await self._changed.wait()
                        while await self._loop.sock_recv(lingering, 1 << 16):
                            continue
            finally:
                if connection := self._socket:
                    self._on_close()
                    connection.close()

    def _session(self) -> dict[str, Any]:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        if not self._topic.is_version_5:
            return {}
        asked = Properties(PacketTypes.CONNECT)
        asked.ReceiveMaximum = MAX_UNACKNOWLEDGED
        asked.SessionExpiryInterval = self._topic.session_seconds if self._is_persistent else 0
        return {"clean_start": not self._is_persistent, "properties": asked}

    async def _wait_for_acks(self, count: int) -> None:
        self._unacked += count
        async with asyncio.timeout(RECEIPT_SECONDS):
            await self._wait_until(lambda: self._unacked <= 0)

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not (self._failure or condition()):
            self._changed.clear()
            await self._changed.wait()
        if self._failure:
            raise self._failure

    def _read(self) -> None:
        """paho reads one packet a call, and doesn't say whether there was one."""
        for _ in range(PACKETS_PER_TURN):
            if not self._socket:
                return
            if self._inbox.is_full:
                self._is_paused = True
                self._loop.remove_reader(self._socket)
                return
            seen = self._heard
            self._client.loop_read()
            if seen == self._heard:
                break
        if self._topic.tls and self._socket and self._socket.pending():
            self._loop.call_soon(self._read)

    def _tick(self) -> None:
        self._ticking = self._loop.call_later(1.0, self._tick)
        self._client.loop_misc()

    def _on_connect(self, _client: Any, _user: Any, flags: Any, reason: Any, offer: Any) -> None:
        self.had_session = flags.session_present
        if getattr(offer, "MaximumQoS", 1) == 0:  # Such a broker drops a client that sends QoS 1.
            self._publish_qos = 0
            self._warn_of_qos_0()
        self._on_ack(reason)

    def _on_ack(self, reason: Any, is_grant: bool = False) -> None:
        if reason.is_failure:
            kind = ConnectionError if str(reason) in _TRANSIENT else RefusedError
            self._failure = self._failure or kind(f"the broker said no ({reason})")
        elif is_grant and reason.value == 0:
            self._warn_of_qos_0()
        self._count_ack()

    def _warn_of_qos_0(self) -> None:
        if not self._topic.has_warned_of_qos:
            self._topic.has_warned_of_qos = True
            log.warning(
                f"{self._topic.url.name}: the broker grants only QoS 0. Messages can be lost "
                "unnoticed at a crash, and whenever the run is not connected."
            )

    def _count_ack(self) -> None:
        self._unacked -= 1
        self._heard += 1
        self._changed.set()

    def _on_message(self, _client: Any, _user: Any, message: Any) -> None:
        self._heard += 1
        kept = Message(message.topic, message.payload, message.mid, message.qos, message.retain)
        self._inbox.add(kept, len(kept.topic) + len(kept.payload))

    def _on_close(self, *_: Any) -> None:
        if not self._socket:
            return
        self._loop.remove_reader(self._socket)
        self._loop.remove_writer(self._socket)
        self._client.on_socket_register_write = self._client.on_socket_unregister_write = None
        if self._ticking:
            self._ticking.cancel()
        self._socket, self._failure = None, self._failure or ConnectionError("the connection ended")
        self._inbox.close()
        self._changed.set()
