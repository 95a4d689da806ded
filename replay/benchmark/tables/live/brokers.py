"""Each broker as a source, against a bare loop that reads and decodes with the same client."""

import asyncio
import contextlib
import json
import os
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import streamclust as sc
from replay.benchmark.processes import wire
from replay.benchmark.processes.daemon import wait_for
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_least

ROUNDS = 3
HOST, TOPIC = "127.0.0.1", "points"

Rates = Iterator[tuple[float, float]]


class Meter:
    """The clock starts before connecting, or what a reader takes ahead would come free."""

    def __init__(self, count: int) -> None:
        self.left = self._count = count
        self._began = self._ended = time.perf_counter()

    def add(self, count: int) -> None:
        self.left, self._ended = self.left - count, time.perf_counter()

    def decode(self, messages: Sequence[Any]) -> None:
        records = map(json.loads, messages)
        self.add(len(np.array([(record["lat"], record["lon"]) for record in records])))

    @property
    def rate(self) -> float:
        return self._count / (self._ended - self._began)


def measure(run: Run) -> Iterator[Table]:
    table = Table(
        "brokers",
        "Brokers as sources",
        ["Broker", "Messages", "Bare loop, a second", "streamclust, a second", "Share"],
        "One JSON record a message, all waiting in the broker. The bare loop reads with the same "
        "client and decodes with `json.loads` into arrays. streamclust also journals and clusters, "
        "at k=20. Kafka is librdkafka's mock cluster, with 4 partitions. "
        "Both times include connecting.",
    )
    warming = map(json.loads, wire.json_lines(wire.city(5000)).splitlines())
    asyncio.run(sc.run(warming, sc.IncrementalKMedian(20, metric="haversine"), weight="w"))
    for name, rates, count in (
        ("Kafka", _kafka, 300_000),  # The mock keeps only about 5 MB a partition.
        ("Redis Streams", _redis, 100_000),
        ("MQTT", _mqtt, 30_000),
    ):
        count //= 5 if run.quick else 1
        lines = wire.json_lines(wire.city(count)).splitlines()
        rounds = list(rates(lines, 1 if run.quick else ROUNDS))
        bare, own = map(statistics.median, zip(*rounds, strict=True))
        table.add(name, count, round(bare), round(own), at_least(own / bare, 0.7, "{:.2f}"))
    yield table


def _own_rate(url: str, count: int) -> float:
    async def read(state: Path) -> float:
        meter, model = Meter(count), sc.IncrementalKMedian(20, metric="haversine")
        async with contextlib.aclosing(sc.stream(url, model, state, weight="w")) as steps:
            async for step in steps:
                meter.add(len(step.labels))
                if meter.left <= 0:
                    break
        return meter.rate

    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(read(Path(folder, "state")))


@contextlib.contextmanager
def _server(program: str, settings: Callable[[int], str], *flags: str) -> Iterator[int]:
    if not (path := shutil.which(program, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")):
        raise RuntimeError(f"This table needs {program}.")
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]

    def answers() -> bool:
        with socket.socket() as client:
            return client.connect_ex((HOST, port)) == 0

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "settings").write_text(settings(port))
        command = [path, *flags, "./settings"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            try:
                wait_for(answers)
                yield port
            finally:
                process.kill()


def _kafka(lines: list[bytes], rounds: int) -> Rates:
    from confluent_kafka import Consumer, Producer, TopicPartition

    # The mock makes a topic with four partitions, and lives as long as this producer.
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0, "linger.ms": 100})
    [broker] = producer.list_topics(TOPIC, 10).brokers.values()
    partitions = list(producer.list_topics(TOPIC, 10).topics[TOPIC].partitions)
    for number, line in enumerate(lines):
        producer.produce(TOPIC, line, partition=partitions[number % len(partitions)])
        if number % 40_000 == 39_999:
            producer.flush()
    producer.flush()
    address = f"{HOST}:{broker.port}"
    for _ in range(rounds):
        settings = {"bootstrap.servers": address, "group.id": "bare", "enable.auto.commit": False}
        consumer, meter = Consumer(settings | {"fetch.queue.backoff.ms": 10}), Meter(len(lines))
        consumer.assign([TopicPartition(TOPIC, number, 0) for number in partitions])
        while meter.left:
            messages = consumer.consume(min(meter.left, 10_000), 0.1)
            meter.decode([message.value() for message in messages])
        consumer.close()
        yield meter.rate, _own_rate(f"kafka://{address}/{TOPIC}", len(lines))


def _redis(lines: list[bytes], rounds: int) -> Rates:
    from redis import Redis

    with _server("redis-server", lambda port: f'bind {HOST}\nport {port}\nsave ""\n') as port:
        client: Any = Redis(HOST, port, protocol=2)
        adding = client.pipeline(transaction=False)
        for line in lines:
            adding.xadd(TOPIC, {"data": line})
        adding.execute()
        for _ in range(rounds):
            meter, last = Meter(len(lines)), "0-0"
            while meter.left:
                [(_, entries)] = client.xread({TOPIC: last}, 2000)
                meter.decode([fields[b"data"] for _, fields in entries])
                last = entries[-1][0]
            yield meter.rate, _own_rate(f"redis://{HOST}:{port}/{TOPIC}", len(lines))


def _mqtt(lines: list[bytes], rounds: int) -> Rates:
    settings = "allow_anonymous true\nmax_queued_messages 0\nlog_dest none\nset_tcp_nodelay true\n"
    with _server("mosquitto", lambda port: f"{settings}listener {port} {HOST}\n", "-c") as port:
        for number in range(rounds):
            names = f"bare{number}", f"own{number}"
            for name in names:
                _subscribe(_mqtt_client(port, name), f"{TOPIC}{number}")
            publisher = _mqtt_client(port, "publisher")
            for at in range(0, len(lines), 20):
                sent = [
                    publisher.publish(f"{TOPIC}{number}", one, 1) for one in lines[at : at + 20]
                ]
                while not sent[-1].is_published():
                    publisher.loop()
            publisher.disconnect()
            bare = _bare_mqtt_rate(_mqtt_client(port, names[0]), len(lines))
            url = f"mqtt://{HOST}:{port}/{TOPIC}{number}?client={names[1]}"
            yield bare, _own_rate(url, len(lines))


def _mqtt_client(port: int, name: str) -> Any:
    from paho.mqtt.client import Client, MQTTv5
    from paho.mqtt.enums import CallbackAPIVersion
    from paho.mqtt.packettypes import PacketTypes
    from paho.mqtt.properties import Properties

    asked = Properties(PacketTypes.CONNECT)
    asked.SessionExpiryInterval, asked.ReceiveMaximum = 600, 10_000
    client = Client(CallbackAPIVersion.VERSION2, name, protocol=MQTTv5)
    client.connect(HOST, port, clean_start=False, properties=asked)
    return client


def _subscribe(client: Any, topic: str) -> None:
    client.on_subscribe = lambda *_: client.disconnect()
    client.subscribe(topic, 1)
    client.loop_forever()


def _bare_mqtt_rate(client: Any, count: int) -> float:
    meter = Meter(count)
    payloads: list[bytes] = []
    client.on_message = lambda _client, _user, message: payloads.append(message.payload)
    while meter.left:
        client.loop()
        if len(payloads) >= min(meter.left, 1000):
            meter.decode(payloads)
            payloads.clear()
    client.disconnect()
    return meter.rate
