"""Brokers as the other end of a source or a sink. Those listed here take the contract tests."""

import asyncio

from tests.connectors.broker_servers import MockKafka, Mosquitto, Redis
from tests.connectors.sink_harnesses import SinkHarness
from tests.connectors.source_harnesses import SourceHarness
from tests.processes import until


class BrokerSource(SourceHarness):
    resumes, is_secure = True, False
    repeats = False  # A kill can make it count a record twice.

    async def start(self):
        self.broker = self.kind(self.folder, self.certificates if self.is_secure else None)
        self.url = self.broker.url
        await self.broker.start()

    async def send(self, lines):
        await asyncio.to_thread(self.broker.publish, lines)

    async def restart(self):
        said = len(self.log())
        await self.broker.stop()
        await until(lambda: "Trying again" in self.log()[said:])
        await self.broker.start()

    async def close(self):
        await self.broker.close()


class KafkaSource(BrokerSource):
    kind = MockKafka


class RedisSource(BrokerSource):
    kind = Redis


class MqttSource(BrokerSource):
    kind, repeats, sent = Mosquitto, True, 0

    async def send(self, lines):
        await until(lambda: "SUBACK to streamclust" in self.broker.log())
        await super().send(lines)
        self.sent += len(lines)

    async def restart(self):
        await until(lambda: self.broker.log().count("PUBACK from streamclust") >= self.sent)
        await super().restart()


class OldMqttSource(MqttSource):
    async def start(self):
        await super().start()
        self.url += "?version=3.1.1"


class SecureRedisSource(RedisSource):
    is_secure = True


class SecureMqttSource(MqttSource):
    is_secure = True


class BrokerSink(SinkHarness):
    def prepare(self, folder, certificates):
        self.server = self.kind(folder)
        self.url = self.server.url

    async def start(self):
        await super().start()
        self._note_news()
        self._reading = asyncio.create_task(self._read())

    async def _read(self):
        while True:
            await asyncio.sleep(0.01)
            await self.taking.wait()
            self._note_news()

    def _note_news(self):
        for record, state in self.server.news():
            self.records.append(record)
            self.states.add(state)

    def stall(self):
        self._reading.cancel()
        self.server.stall()

    async def stop(self):
        self._reading.cancel()
        await super().stop()

    async def close(self):
        self._reading.cancel()
        await super().close()


class KafkaSink(BrokerSink):
    def prepare(self, folder, certificates):
        self.server = MockKafka(partitions=3)
        self.url = self.server.url.partition("?")[0]


class RedisSink(BrokerSink):
    kind = Redis


class MqttSink(BrokerSink):
    kind = Mosquitto


BROKER_SOURCES = [KafkaSource, RedisSource, MqttSource]
BROKER_VARIANTS = [SecureRedisSource, SecureMqttSource, OldMqttSource]
BROKER_SINKS = [KafkaSink, RedisSink, MqttSink]
