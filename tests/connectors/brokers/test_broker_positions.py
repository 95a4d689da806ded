"""Each message counts once through new URLs, restarts, reused sessions and states of 0.1.0."""

import asyncio
import hashlib
import re

import pytest

import streamclust as sc
from streamclust.engine.health import current_health
from streamclust.engine.registry import sources_from
from streamclust_connectors.brokers import mqtt
from tests.connectors.broker_servers import TOPIC, MockKafka, Mosquitto, Redis
from tests.connectors.old_positions import JSON_DECODER, events_after, plant
from tests.connectors.runs import LINES, expected_events

pytestmark = pytest.mark.slow

both_versions = pytest.mark.parametrize("version", ["3.1.1", "5"])


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.fixture
def read(launch, state):
    """Run until the state has `total` points, and check that it has no more."""

    async def call(url, total):
        await (run := launch(url, state=state)).took(total)
        await run.stop()
        assert run.model.points == total
        return run

    return call


def respelled(url):
    """Add a second address of the same broker to a Kafka URL, or swap it in for a Redis one."""
    return re.sub(
        r"127\.0\.0\.1(:\d+)",
        r"\g<0>,localhost\1" if url.startswith("kafka") else r"localhost\1",
        url,
    )


async def subscribed(launch, broker, url, state):
    """Start a run, and wait until it has made a subscription."""
    before = broker.log().count("Sending SUBACK")
    run = launch(url, state=state)
    await run.until(lambda: broker.log().count("Sending SUBACK") > before)
    return run


@pytest.mark.parametrize("kind", [MockKafka, Redis])
async def test_another_url_of_the_same_topic_goes_on(kind, begin, read):
    broker, events = await begin(kind), []
    renamed = broker.url.replace("127.0.0.1", "localhost")
    for turn, url in enumerate([broker.url, respelled(broker.url), renamed, broker.url]):
        broker.publish(LINES[150 * turn : 150 * (turn + 1)])
        events += (await read(url, 150 * (turn + 1))).events
    assert events == expected_events()


@pytest.mark.parametrize("kind", [MockKafka, Redis])
async def test_a_namesake_on_another_broker_is_read_whole(kind, begin, read, tmp_path):
    first, second = await begin(kind), kind(tmp_path)
    try:
        await second.start()
        first.publish(LINES[:100])
        second.publish(LINES[100:500])
        runs = [await read(first.url, 100), await read(second.url, 500)]
        first.publish(LINES[500:])
        runs.append(await read(first.url, 600))
    finally:
        await second.close()
    assert "is read from its start" in runs[1].log()
    assert [event for run in runs for event in run.events] == expected_events()


@pytest.mark.parametrize("kind", [MockKafka, Redis])
async def test_two_urls_of_one_topic_in_a_run_are_refused(kind, begin, launch):
    broker = await begin(kind)
    with pytest.raises(sc.SettingsError, match=r"are the same (topic|stream)"):
        await launch([broker.url, respelled(broker.url)]).end()


async def test_kafka_keeps_the_offsets_of_another_cluster_out(begin, read, state):
    broker = await begin(MockKafka)
    position = {"cluster": "another", "topic": TOPIC, "offsets": [[0, 300]]}
    await plant(state, broker.url.partition("?")[0], position)
    broker.publish(LINES[100:])
    run = await read(broker.url, 600)
    assert "and was another" in run.log()
    assert run.events == events_after()


async def test_a_partition_that_lost_its_end_goes_on_from_its_new_end(begin, launch, state):
    broker = await begin(MockKafka)
    await plant(state, broker.url.partition("?")[0], {"offsets": [[0, 100]]})
    broker.publish(LINES[:60])
    run = launch(broker.url, state=state)
    await run.said("partition 0 ends before offset 100.* its new end, 60")
    await asyncio.to_thread(broker.publish, LINES[100:])
    await run.took(600)
    assert ((await run.stop()).accepted, run.events) == (500, events_after())


@pytest.mark.parametrize("spell", [str, respelled])
@pytest.mark.parametrize("kind", [MockKafka, Redis])
async def test_a_position_of_release_0_1_0_goes_on(kind, spell, begin, read, state):
    broker = await begin(kind)
    broker.publish(LINES)
    if kind is Redis:
        with broker.client() as client:
            position = {"id": client.xrange(TOPIC)[99][0].decode(), "added": 100}
        identity = f"{broker.url} 0"
    else:
        identity, position = broker.url.partition("?")[0], {"offsets": [[0, 100]]}
    await plant(state, identity, position | {"messages": JSON_DECODER})
    run = await read(spell(broker.url), 600)
    assert run.events == events_after()
    assert "WARNING" not in run.log()


@both_versions
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
async def test_an_mqtt_session_of_release_0_1_0_goes_on(version, host, begin, read, state):
    broker = await begin(Mosquitto)
    state_id = await plant(state, broker.url, {"messages": JSON_DECODER})
    digest = hashlib.sha256(f"{state_id} {broker.url}".encode()).hexdigest()
    client = broker.client(f"streamclust{digest[:12]}")
    client.subscribe(TOPIC, 1)
    while "SUBACK" not in broker.log():
        assert not client.loop(0.01)
    client.disconnect()
    broker.publish(LINES[100:])
    run = await read(f"{broker.url.replace('127.0.0.1', host)}?version={version}", 600)
    assert run.events == events_after()
    assert "WARNING" not in run.log()


@both_versions
async def test_an_mqtt_restart_asks_for_no_retained_message(version, begin, launch, state):
    """The broker would queue them with the new messages, and drop what does not fit."""
    broker = await begin(Mosquitto)
    await broker.stop()
    broker.max_queued = 1000
    await broker.start()
    url = f"{broker.url}/%23?version={version}"
    first = await subscribed(launch, broker, url, state)
    await asyncio.to_thread(broker.publish, LINES[:100])
    await first.took(100)
    await first.stop()
    await asyncio.to_thread(broker.publish, LINES[100:300])
    # An empty message would clear a retained one, and a blank line holds no record.
    await asyncio.to_thread(broker.publish, [b"\n"] * 780, True, TOPIC + "/{}")
    second = launch(url, state=state)
    await second.took(300)
    await asyncio.to_thread(broker.publish, LINES[300:])
    await second.took(600)
    await second.stop()
    assert first.events + second.events == expected_events()
    assert not re.search(r"Sending PUBLISH to streamclust\w+ \(d\d, q\d, r1", broker.log())
    assert "being dropped" not in broker.log()


@both_versions
async def test_mqtt_subscribes_again_in_a_session_that_is_empty(
    version, begin, launch, state, monkeypatch
):
    """A run that dies just after it has connected can leave such a session."""
    monkeypatch.setattr(mqtt, "PROOF_SECONDS", 0.05)
    broker = await begin(Mosquitto)
    await plant(state, f"{broker.url} mine", {"client": "mine", "subscribed": None})
    client = broker.client("mine")
    while not client.is_connected():
        assert not client.loop(0.01)
    client.disconnect()
    run = await subscribed(launch, broker, f"{broker.url}?client=mine&version={version}", state)
    await asyncio.to_thread(broker.publish, LINES[100:])
    await run.took(600)
    assert ((await run.stop()).accepted, run.events) == (500, events_after())


@both_versions
@pytest.mark.parametrize("is_same_state", [True, False])
async def test_mqtt_takes_nothing_from_a_clients_earlier_topic(
    version, is_same_state, begin, launch, state, tmp_path
):
    broker, query = await begin(Mosquitto), f"?client=mine&version={version}"
    old_state = state if is_same_state else tmp_path / "old"
    first = await subscribed(launch, broker, f"{broker.url}/old{query}", old_state)
    await asyncio.to_thread(broker.publish, [b"\n"], topic=f"{TOPIC}/old")
    await first.until(lambda: "PUBACK from mine" in broker.log())
    await first.stop()
    broker.publish(LINES[-5:], topic=f"{TOPIC}/old")
    run = await subscribed(launch, broker, broker.url + query, state)
    await asyncio.to_thread(broker.publish, LINES[-5:], topic=f"{TOPIC}/old")
    await asyncio.to_thread(broker.publish, LINES)
    await run.took(600)
    assert ((await run.stop()).accepted, run.events) == (600, expected_events())
    assert "such as 'points/old', are skipped" in run.log()
    assert ("UNSUBSCRIBE from mine" in broker.log()) == is_same_state


async def test_two_mqtt_sources_of_one_topic_get_a_warning(begin, launch):
    broker = await begin(Mosquitto)
    await launch([f"{broker.url}?client={name}" for name in "ab"]).said("counts twice")


async def test_two_mqtt_sources_in_one_session_are_refused(begin, launch):
    broker = await begin(Mosquitto)
    with pytest.raises(sc.SettingsError, match="its own client=ID"):
        await launch([f"{broker.url}/{name}?client=mine" for name in "ab"]).end()


@pytest.mark.parametrize(
    ("pattern", "matching", "other"),
    [
        ("a/+", ["a/b", "a/"], ["a", "a/b/c", "b/b"]),
        ("a/%23", ["a", "a/b/c"], ["b", "ab"]),
        ("%23", ["a", "/"], ["$SYS/uptime"]),
        ("$share/group/a/+", ["a/b"], ["group/a/b"]),
    ],
)
def test_an_mqtt_topic_matches_as_the_standard_says(pattern, matching, other):
    topic = mqtt.MqttTopic(f"mqtt://127.0.0.1/{pattern}")
    assert list(filter(topic.matches, matching + other)) == matching


@pytest.mark.parametrize(
    ("kind", "query"),
    [(MockKafka, ""), (Redis, ""), (Mosquitto, ""), (Mosquitto, "?version=3.1.1")],
)
async def test_an_idle_source_is_up_only_while_connected(kind, query, begin, launch, monkeypatch):
    broker, seen = await begin(kind), []
    await broker.stop()
    (source,) = sources_from(broker.url + query)
    read = source.read

    async def watched(inlet):
        seen.append(current_health.get())
        await read(inlet)

    monkeypatch.setattr(source, "read", watched)
    run = launch(source)
    await run.said("Trying again")
    (health,) = seen
    for _ in range(2):
        await run.until(lambda: not health.is_up)
        await broker.start()
        await run.until(lambda: health.is_up)
        await broker.stop()
