"""A Kafka client's settings, and the one thread on which its blocking calls are made."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlsplit

from streamclust.connector import SettingsError
from streamclust_connectors.brokers.broker import BrokerUrl, log, require
from streamclust_connectors.reconnect import RefusedError
from streamclust_connectors.sockets.network import CONNECT_SECONDS

POLL_SECONDS = 0.1
CLOSING_SECONDS = 3.0

_REFUSALS = ("AUTHENTICATION", "AUTHORIZATION", "_SSL", "TOPIC_EXCEPTION")
_SECRETS = ("password", "secret", "passphrase", "key.pem", "oauthbearer.config")

# librdkafka would write to standard error. Its failures also come as events, which are reported.
_SILENT = logging.Logger("librdkafka", logging.CRITICAL + 1)

Result = TypeVar("Result")


class KafkaTopic:
    """A topic and the client settings for it, parsed from a `kafka://` URL.

    The URL's query may hold any librdkafka setting except the `fixed` ones.
    """

    def __init__(self, url: str, defaults: dict[str, Any], fixed: dict[str, Any]) -> None:
        require("confluent_kafka", "kafka")
        parts = BrokerUrl(url, "topic", 9092)
        parts.authority(is_secure=False)
        self.name, self.topic = parts.name, parts.subject
        self.addresses = parts.addresses
        given = dict(parse_qsl(urlsplit(url).query, keep_blank_values=True))
        if taken := given.keys() & fixed.keys():
            raise SettingsError(f"kafka:// sets {min(taken)} itself, as its guarantee rests on it.")
        hosts = [f"[{h}]:{port}" if ":" in h else f"{h}:{port}" for h, port in parts.addresses]
        own = {"bootstrap.servers": ",".join(hosts), "client.id": "streamclust"}
        if parts.user:
            own |= {"security.protocol": "SASL_SSL", "sasl.mechanism": "PLAIN"}
            own |= {"sasl.username": parts.user, "sasl.password": parts.password or ""}
        self.settings = defaults | own | given | fixed
        self.is_group_denied = False

    def without_secrets(self, text: str) -> str:
        for name, value in self.settings.items():
            if value and any(word in name for word in _SECRETS):
                text = text.replace(value, "***")
        return text.rstrip(".")


class KafkaClient:
    """Runs the blocking calls of a Kafka consumer or producer on one thread.

    `native` is that consumer or producer. Use it only in work that is passed to this object.
    """

    def __init__(self, topic: KafkaTopic, kind: Callable[[dict[str, Any]], Any]) -> None:
        from confluent_kafka import KafkaException

        self._topic, self._is_closing = topic, False
        self._failure: OSError | None = None
        self._last_cause = "no broker can be reached"
        try:
            self.native = kind(topic.settings | {"error_cb": self._on_error, "logger": _SILENT})
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            raise SettingsError(f"{topic.name}: {topic.without_secrets(cause)}.") from None
        self._thread = ThreadPoolExecutor(1, "kafka")

    async def call(self, work: Callable[..., Result], *arguments: Any) -> Result:
        from confluent_kafka import KafkaException

        try:
            return await asyncio.wrap_future(self._thread.submit(work, *arguments))
        except KafkaException as error:
            raise self.plain(error.args[0]) from None

    def soon(self, work: Callable[[], object]) -> None:
        """Start some work whose failure doesn't matter."""
        self._thread.submit(work)

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def fail(self, error: Any) -> None:
        if not self.excuse(error):
            self._failure = self._failure or self.plain(error)

    def excuse(self, error: Any) -> bool:
        """Return whether an error only denies the group, which reading doesn't need. Warn once.

        librdkafka looks for the group's coordinator even if it never joins or commits.
        """
        if error is None or error.name() != "GROUP_AUTHORIZATION_FAILED":
            return False
        if not self._topic.is_group_denied:
            self._topic.is_group_denied = True
            log.warning(
                f"{self._topic.name}: this account may not use the consumer group, so lag monitors "
                "will not see the run. Reading goes on. Name another group with ?group.id=NAME."
            )
        return True

    def plain(self, error: Any) -> OSError:
        is_refusal = any(word in error.name() for word in _REFUSALS)
        cause = self._topic.without_secrets(error.str())
        return RefusedError(cause) if is_refusal else ConnectionError(cause)

    def ask(self, question: Callable[..., Result], *arguments: Any) -> Result:
        """Retry a consumer's request with a growing timeout, so that a stop or failure ends it."""
        from confluent_kafka import KafkaException

        deadline, seconds = time.monotonic() + CONNECT_SECONDS, POLL_SECONDS
        while True:
            try:
                return question(*arguments, timeout=seconds)
            except KafkaException:
                if self._is_closing or time.monotonic() > deadline:
                    raise
            seconds = min(2 * seconds, CLOSING_SECONDS)
            # Only a poll reports errors. So `ask` only while nothing is read.
            if (event := self.native.poll(0)) is not None:
                self.excuse(event.error())
            self.check()

    async def close(self, last_work: Callable[[], object]) -> None:
        self._is_closing = True
        closing = asyncio.wrap_future(self._thread.submit(last_work))
        closing.add_done_callback(lambda done: done.cancelled() or done.exception())
        self._thread.shutdown(wait=False)
        await asyncio.wait([closing], timeout=CLOSING_SECONDS)

    def _on_error(self, error: Any) -> None:
        """Handle an error event. The client recovers by itself unless all brokers are down.

        Fatal errors and refusals are failures too.
        """
        if error.name() == "_ALL_BROKERS_DOWN":
            self._failure = self._failure or ConnectionError(self._last_cause)
        elif error.fatal() or isinstance(self.plain(error), RefusedError):
            self.fail(error)
        else:
            self._last_cause = str(self.plain(error))
