"""Narrow accounts, full servers, framed messages, weak guarantees and `--start newest`."""

import asyncio
import signal

import pytest

from streamclust_connectors.brokers.kafka import KafkaSource
from tests.connectors.broker_servers import TOPIC, AnyKafka, MockKafka, Mosquitto, Redis
from tests.connectors.runs import LINES, POINTS, expected_events
from tests.processes import until
from tests.streams import json_lines

pytestmark = pytest.mark.slow

FRAME = b"\0\0\0\0\x0a"  # Its schema id is a line feed.


class WeakMosquitto(Mosquitto):
    max_qos = 0


async def test_kafka_is_read_without_permission_on_the_group(begin, launch, tmp_path):
    broker = await begin(MockKafka)
    broker.publish(LINES)
    broker.deny_groups()
    run = launch(broker.url, state=tmp_path / "state")
    await run.took(len(LINES))
    await run.said("may not use the consumer group")
    await run.stop()
    assert run.events == expected_events()
    assert "Trying again" not in run.log()


async def test_framed_json_is_read_and_avro_and_protobuf_are_named(begin, launch):
    broker, framed = await begin(AnyKafka), [FRAME + line for line in LINES]
    avro, protobuf = FRAME + POINTS[0].tobytes(), FRAME + b"\0\x09" + POINTS[0, 0].tobytes()
    broker.publish([avro, *framed[:9], avro, protobuf, LINES[9], b"Obj\x01\n1,2", *framed[10:]])
    await (run := launch(broker.url)).took(len(LINES))
    await run.stop()
    assert run.events == expected_events()
    assert [reject["row"] for reject in run.rejects] == [0, 10, 11, 13]
    assert all(
        "schema 10" in str(one) and "Avro or Protobuf" in str(one) for one in run.rejects[:3]
    )
    assert "is Avro" in str(run.rejects[3])


@pytest.mark.parametrize("commands", [["+@read"], ["+xread"], ["+@all"]])
async def test_a_full_redis_is_read_by_a_narrow_account(commands, begin, launch):
    broker = await begin(Redis)
    broker.publish(LINES)
    with broker.client() as client:
        client.execute_command("ACL", "SETUSER", "reader", "on", ">word", "~*", *commands)
        client.config_set("maxmemory", 1)
    await (run := launch(broker.url.replace("//", "//reader:word@"))).took(len(LINES))
    await run.stop()
    assert run.events == expected_events()


@pytest.mark.parametrize("kept", [0, 5, 100, 1000])
async def test_redis_counts_losses_when_the_stream_changes_between_two_commands(
    kept, begin, launch, monkeypatch
):
    broker, pipeline = await begin(Redis), pytest.importorskip("redis.client").Pipeline
    broker.publish(LINES[:50])
    execute, rounds = pipeline.execute, [LINES[300:], LINES[50:300], []]
    reported = []
    monkeypatch.setattr(
        "streamclust_connectors.brokers.broker.BrokerSource._report_loss",
        lambda _, what: reported.append(int(what.split()[0])),
    )

    def interleaved(self, **options):
        if len(self.command_stack) != 2 or not rounds:
            return execute(self, **options)
        second = self.command_stack.pop()
        answers = execute(self, **options)
        if lines := rounds.pop():
            broker.publish(lines)
            with broker.client() as client:
                client.xtrim(TOPIC, kept, approximate=False)
        self.command_stack.append(second)
        return answers + execute(self, **options)

    monkeypatch.setattr(pipeline, "execute", interleaved)
    run = launch(broker.url)
    await run.until(lambda: run.model.points + sum(reported) >= len(LINES))
    await run.stop()
    assert run.model.points + sum(reported) == len(LINES)
    assert bool(reported) == (kept < len(LINES))


@pytest.mark.parametrize(("key", "advice"), [("2/rides", r"/rides\?db=2"), ("pionts", "Check")])
async def test_redis_says_that_it_waits_for_a_missing_stream(key, advice, begin, launch):
    broker = await begin(Redis)
    run = launch(broker.url.replace(TOPIC, key))
    await run.said(f"no stream named '{key}'. Waiting.*{advice}")
    with broker.client() as client:
        client.xadd(key, {"data": LINES[0]})
    await run.took(1)
    assert run.log().count("Waiting") == 1


@pytest.mark.parametrize("version", ["3.1.1", "5"])
async def test_an_mqtt_source_warns_of_qos_0_and_goes_on(version, begin, launch):
    broker = await begin(WeakMosquitto)
    run = launch(f"{broker.url}?version={version}", start="newest")
    await run.until(lambda: "SUBACK to streamclust" in broker.log())
    await asyncio.to_thread(broker.publish, LINES)
    await run.took(len(LINES))
    await run.stop()
    assert run.events == expected_events()
    assert run.log().count("grants only QoS 0") == 1


async def test_an_mqtt_sink_warns_of_qos_0_and_goes_on(begin, launch):
    broker = await begin(WeakMosquitto)
    await (run := launch(POINTS, [broker.url])).end()
    await until(lambda: broker.log().count("PUBLISH from streamclust") == len(expected_events()))
    assert "grants only QoS 0" in run.log()


async def test_unique_makes_mqtt_exactly_once_through_a_kill(begin, start, tmp_path):
    broker, labels = await begin(Mosquitto), tmp_path / "labels.jsonl"
    command = ("run", broker.url, "--k", 3, "--id", "n", "--unique", "n", "--state", "state")
    lines = [b'{"n": %d, %s' % (n, LINES[n % len(LINES)][1:]) for n in range(3000)]

    def labelled(n):
        return until(lambda: labels.exists() and b'"%d"' % n in labels.read_bytes())

    process = start(*command, "--labels", labels)
    await until(lambda: "SUBACK to streamclust" in broker.log())
    sending = asyncio.create_task(asyncio.to_thread(broker.publish, lines[:2000]))
    await labelled(100)
    process.kill()
    process.wait()
    await sending
    broker.publish(lines[:100] + lines[2000:])  # Repeats for certain, wherever the kill fell.
    process = start(*command, "--labels", labels)
    await labelled(len(lines) - 1)
    process.send_signal(signal.SIGTERM)
    assert await asyncio.to_thread(process.status) == 0
    assert [int(label["id"]) for label in json_lines(labels.read_text())] == list(range(len(lines)))


@pytest.mark.parametrize(("kind", "old"), [(AnyKafka, 50), (Redis, 50), (Redis, 0)])
async def test_the_newest_start_survives_a_kill_before_any_record(
    kind, old, begin, start, tmp_path
):
    broker = await begin(kind)
    broker.publish(LINES[:old])
    process = start("run", broker.url, "--k", 3, "--start", "newest", "--state", "state")
    process.said("is read from its end")
    process.kill()
    process.wait()
    broker.publish(LINES)
    events = tmp_path / "events.jsonl"
    outputs = ("--events", events, "--labels", labels := tmp_path / "labels.jsonl")
    process = start("run", broker.url, "--k", 3, "--start", "newest", "--state", "state", *outputs)
    await until(lambda: labels.exists() and labels.read_text().count("\n") >= len(LINES))
    process.send_signal(signal.SIGTERM)
    assert process.status() == 0
    assert json_lines(events.read_text()) == expected_events()
    assert "dropped" not in process.err


async def test_a_partition_that_the_newest_start_did_not_see_is_read_whole(
    begin, launch, tmp_path, monkeypatch
):
    broker, options = await begin(AnyKafka, partitions=2), {"start": "newest", "state": tmp_path}
    broker.publish(LINES[:50], 0)
    broker.publish(LINES, 1)
    find = KafkaSource._find_starts
    with monkeypatch.context() as patch:  # The mock cannot add a partition.
        patch.setattr(KafkaSource, "_find_starts", lambda s, c, _, end: find(s, c, [0], end))
        await (run := launch(broker.url, **options)).said("from its end")
        await run.stop()
    await (run := launch(broker.url, **options)).took(len(LINES))
    await run.stop()
    assert run.events == expected_events()
