"""Real brokers on the loopback, each with a client of the test's own."""

import asyncio
import contextlib
import ctypes
import getpass
import json
import os
import secrets
import signal
import socket
import subprocess

import pytest

from tests.installed import program
from tests.processes import PATIENCE_SECONDS, until, wait_for

TOPIC = "points"
KAFKA_VARIABLE = "STREAMCLUST_TEST_KAFKA"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Program:
    """With `certificates` or a `password`, `url` needs them. The test's own client uses no TLS."""

    process = None

    def __init__(self, folder, certificates=None, password=None):
        self.folder, self.certificates, self.password = folder, certificates, password
        self.port, self.secure_port = free_port(), free_port()
        login = f"default:{password}@" if password else ""
        self.url = f"{self.scheme}://{login}127.0.0.1:{self.port}/{TOPIC}"
        if certificates:
            self.url = f"{self.scheme}s://127.0.0.1:{self.secure_port}/{TOPIC}#ca={certificates.ca}"

    def log(self):
        return (self.folder / "log").read_text()

    async def start(self):
        with (self.folder / "log").open("a") as log:
            said = len(self.log())
            self.process = subprocess.Popen(self.command(), cwd=self.folder, stdout=log, stderr=log)
        await until(lambda: self.ready in self.log()[said:] or self.process.poll() is not None)
        assert self.process.poll() is None, self.log()

    def stall(self):
        self.process.send_signal(signal.SIGSTOP)

    async def stop(self):
        self.process.terminate()
        self.process.wait()

    async def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Redis(Program):
    scheme, ready, seen = "redis", "Ready to accept", None

    def command(self):
        words = [program("redis-server"), "--bind", "127.0.0.1", "--port", self.port]
        words += ["--appendonly", "yes", "--save", "", "--requirepass", self.password or ""]
        if files := self.certificates:
            words += ["--tls-port", self.secure_port, "--tls-auth-clients", "no"]
            words += ["--tls-cert-file", files.cert, "--tls-key-file", files.key]
        return list(map(str, words))

    def client(self):
        redis = pytest.importorskip("redis")
        return redis.Redis("127.0.0.1", self.port, password=self.password, protocol=2, retry=None)

    def publish(self, messages):
        with self.client() as client:
            for at in range(0, len(messages), 200):
                adding = client.pipeline()
                for message in messages[at : at + 200]:
                    adding.xadd(TOPIC, {"data": message})
                adding.execute()

    def news(self):
        with self.client() as client:
            for entry_id, fields in client.xrange(TOPIC, b"(" + self.seen if self.seen else "-"):
                self.seen = entry_id
                yield json.loads(fields[b"data"]), fields[b"state"].decode()


class Mosquitto(Program):
    scheme, ready, reader = "mqtt", " running", None
    max_queued = 0  # for each session, where 0 is no limit
    max_qos = 2

    def command(self):
        lines = [f"user {getpass.getuser()}", "persistence true"]
        lines += [f"max_queued_messages {self.max_queued}"]
        lines += ["log_type all", "set_tcp_nodelay true", f"listener {self.port} 127.0.0.1"]
        lines += [f"max_qos {self.max_qos}"]
        lines += ["password_file passwords" if self.password else "allow_anonymous true"]
        if self.password:
            making = [program("mosquitto_passwd"), "-c", "-b", "passwords", "default"]
            subprocess.run([*making, self.password], cwd=self.folder, check=True)
        if files := self.certificates:
            lines += [f"listener {self.secure_port} 127.0.0.1"]
            lines += [f"certfile {files.cert}", f"keyfile {files.key}"]
        (self.folder / "mosquitto.conf").write_text("\n".join([*lines, ""]))
        return [program("mosquitto"), "-c", "mosquitto.conf"]

    def client(self, name=""):
        paho = pytest.importorskip("paho.mqtt.client")
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=not name)
        if self.password:
            client.username_pw_set("default", self.password)
        client.connect("127.0.0.1", self.port)
        return client

    def publish(self, messages, retain=False, topic=TOPIC):
        """`{}` in the topic stands for the message's number."""
        client, numbered = self.client(), list(enumerate(messages))
        while not client.is_connected():  # Closing with CONNACK unread would reset the connection.
            assert not client.loop()
        for at in range(0, len(messages), 20):
            group = numbered[at : at + 20]
            qos = min(1, self.max_qos)
            sent = [client.publish(topic.format(number), one, qos, retain) for number, one in group]
            while not sent[-1].is_published():
                assert not client.loop()
        client.disconnect()

    def news(self):
        """The first call subscribes, and the session lasts through restarts."""
        came = []
        if not self.reader or self.reader.socket() is None:
            self.reader = self.client("reader")
            self.reader.subscribe(TOPIC, 1)
            wait_for(lambda: "SUBACK to reader" in self.log())
        self.reader.on_message = lambda *given: came.append(json.loads(given[2].payload))
        for _ in range(50):
            self.reader.loop(0)
        return [(record, record.pop("state")) for record in came]


class Kafka:
    """The test's own clients of a Kafka topic."""

    topic, _reader = TOPIC, None

    async def close(self):
        if self._reader:
            await asyncio.to_thread(self._reader.close)

    def publish(self, messages, partition=0):
        producer = self.kafka.Producer(self.settings | {"batch.num.messages": 200})
        producer.list_topics(self.topic, PATIENCE_SECONDS)
        for message in messages:
            producer.produce(self.topic, message, partition=partition)
        assert not producer.flush(PATIENCE_SECONDS)

    def consumer(self, group):
        quick = {"fetch.wait.max.ms": 10, "reconnect.backoff.max.ms": 100}
        settings = self.settings | quick | {"group.id": group, "enable.auto.commit": False}
        return self.kafka.Consumer(settings)

    def places(self, *offset):
        return [
            self.kafka.TopicPartition(self.topic, at, *offset) for at in range(self._partitions)
        ]

    def committed(self, group):
        with contextlib.closing(self.consumer(group)) as consumer:
            return [place.offset for place in consumer.committed(self.places(), PATIENCE_SECONDS)]

    def news(self):
        if not self._reader:
            self._reader = self.consumer("reader")
            self._reader.assign(self.places(0))
        for message in self._reader.consume(1000, 0):
            if not message.error():
                state = dict(message.headers())["Streamclust-State"].decode()
                yield json.loads(message.value()), state


class MockKafka(Kafka):
    """librdkafka's mock cluster, by its C interface: only that can take a broker down and up."""

    def __init__(self, folder=None, certificates=None, partitions=1):
        self.kafka = pytest.importorskip("confluent_kafka")
        self._library = ctypes.CDLL(self.kafka.cimpl.__file__)
        settings = self._call("conf_new")
        self._call("conf_set", settings, b"log_level", b"0", None, ctypes.c_size_t(0))
        self._owner = self._call("new", 0, settings, None, ctypes.c_size_t(0))
        self._cluster = self._call("mock_cluster_new", self._owner, 1)
        self._call("mock_topic_create", self._cluster, TOPIC.encode(), partitions, 1)
        address = ctypes.string_at(self._call("mock_cluster_bootstraps", self._cluster)).decode()
        self.url, self._partitions = f"kafka://{address}/{TOPIC}?fetch.wait.max.ms=10", partitions
        self.settings = {"bootstrap.servers": address, "log_level": 0}

    def _call(self, name, *arguments):
        function = getattr(self._library, f"rd_kafka_{name}")
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))

    async def start(self):
        self._call("mock_broker_set_up", self._cluster, 1)

    def stall(self):
        self._call("mock_broker_set_rtt", self._cluster, 1, 1000 * PATIENCE_SECONDS)

    async def stop(self):
        self._call("mock_broker_set_down", self._cluster, 1)

    async def close(self):
        await super().close()
        self._call("mock_cluster_destroy", self._cluster)
        self._call("destroy", self._owner)

    def deny_groups(self):
        """Answer FindCoordinator (request 10) with GROUP_AUTHORIZATION_FAILED (error 30)."""
        errors = (ctypes.c_int * 1000)(*[30] * 1000)
        count = ctypes.c_size_t(len(errors))
        self._call("mock_push_request_errors_array", self._cluster, 10, count, errors)


class GivenKafka(Kafka):
    """A topic of its own in the cluster at `STREAMCLUST_TEST_KAFKA`, which is `HOST:PORT`."""

    def __init__(self, folder=None, partitions=1):
        self.kafka, address = pytest.importorskip("confluent_kafka"), os.environ[KAFKA_VARIABLE]
        self.topic, self._partitions = f"streamclust-test-{secrets.token_hex(6)}", partitions
        self.url = f"kafka://{address}/{self.topic}?fetch.wait.max.ms=10"
        self.settings = {"bootstrap.servers": address, "log_level": 0}

    async def start(self):
        admin = pytest.importorskip("confluent_kafka.admin")
        self._admin = admin.AdminClient(self.settings)
        making = self._admin.create_topics([admin.NewTopic(self.topic, self._partitions)])
        making[self.topic].result(PATIENCE_SECONDS)
        await until(lambda: self._admin.list_topics(self.topic, 10).topics[self.topic].partitions)

    async def close(self):
        await super().close()
        self._admin.delete_topics([self.topic])[self.topic].result(PATIENCE_SECONDS)


# For the tests that need not stop the broker or make it fail.
AnyKafka = GivenKafka if os.environ.get(KAFKA_VARIABLE) else MockKafka
