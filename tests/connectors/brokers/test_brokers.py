"""What the brokers' connectors promise beyond the shared contracts."""

import asyncio
import json
import sys

import pytest

import streamclust as sc
from streamclust.engine.registry import sinks_from, sources_from
from streamclust.engine.state.store import Store
from tests.connectors.broker_servers import TOPIC, AnyKafka, MockKafka, Mosquitto, Redis, free_port
from tests.connectors.runs import LINES, POINTS, expected_events
from tests.processes import until

pytestmark = pytest.mark.slow

SECRET = "hunter2secret"


async def take(launch, broker, lines, state, **options):
    """Run until some lines have been published and taken."""
    run = launch(broker.url, state=state, **options)
    if isinstance(broker, Mosquitto):
        await run.until(lambda: "SUBACK to streamclust" in broker.log())
    await asyncio.to_thread(broker.publish, lines)
    await run.until(lambda: len(run.rejects) + run.model.points >= len(lines))
    await run.stop()
    return run


@pytest.mark.parametrize("connect", [sources_from, sinks_from])
@pytest.mark.parametrize(
    ("extra", "module"), [("kafka", "confluent_kafka"), ("redis", "redis"), ("mqtt", "paho")]
)
def test_a_missing_extra_gives_one_line_with_the_command(connect, extra, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sc.SettingsError, match=rf"^.*pip install 'streamclust\[{extra}\]'$"):
        connect(f"{extra}://127.0.0.1/points")


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("redis://127.0.0.1:1", "needs a stream"),
        (f"redis://me:12/{SECRET}@127.0.0.1/points", "%2F"),
        (f"redis://:{SECRET}@127.0.0.1/points?colour=red", "no option 'colour'"),
        ("mqtt://127.0.0.1/taxis/#", "%23"),
        ("mqtt://127.0.0.1/taxis+", "whole level"),
        ("kafka://127.0.0.1/points?enable.auto.commit=true", "sets enable.auto.commit itself"),
    ],
)
def test_a_wrong_url_gets_advice(url, advice):
    with pytest.raises(sc.SettingsError, match=advice) as raised:
        sources_from(url)
    assert SECRET not in str(raised.value)


@pytest.mark.parametrize("kind", [Redis, Mosquitto, MockKafka])
async def test_a_password_is_in_no_log_state_or_recording(kind, begin, launch, tmp_path):
    if kind is MockKafka:  # It has no SASL, so the password is given but not used.
        broker = await begin(kind)
        broker.url = broker.url.replace("//", f"//me:{SECRET}@")
        broker.url += f"&security.protocol=plaintext&ssl.key.password={SECRET}"
    else:
        broker = await begin(kind, password=SECRET)
    run = await take(launch, broker, [b"{", *LINES], tmp_path / "state", record=tmp_path / "tape")
    assert run.events == expected_events()
    assert SECRET not in run.log() + json.dumps(run.rejects)
    for file in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        assert SECRET.encode() not in file.read_bytes()


@pytest.mark.parametrize("kind", [Redis, Mosquitto])
async def test_a_wrong_password_ends_a_first_run(kind, begin, launch):
    broker = await begin(kind, password="another")
    with pytest.raises(sc.InputError, match="Cannot read") as raised:
        await launch(broker.url.replace("another", SECRET)).end()
    assert SECRET not in str(raised.value)


@pytest.mark.parametrize("kind", [Redis, Mosquitto])
async def test_an_untrusted_certificate_ends_a_first_run(kind, begin, launch, certificates):
    broker = await begin(kind, certificates=certificates)
    with pytest.raises(sc.InputError, match="certificate"):
        await launch(broker.url.partition("#")[0]).end()


async def test_kafka_settings_reach_the_client(launch):
    url = f"kafka://me:{SECRET}@127.0.0.1:{free_port()}/points"
    run = launch(f"{url}?sasl.mechanism=SCRAM-SHA-512")
    await run.said(r"sasl_ssl://127\.0\.0\.1.*Trying again")
    assert SECRET not in run.log()
    with pytest.raises(sc.SettingsError, match=r"ssl\.ca\.location"):
        await launch(f"{url}?ssl.ca.location=absent.pem").end()


async def test_kafka_reads_every_partition_once_and_tells_the_group(begin, launch, tmp_path):
    broker = await begin(AnyKafka, partitions=3)
    for start in (0, 300):
        for partition, (low, high) in enumerate([(0, 50), (50, 150), (150, 300)]):
            broker.publish(LINES[start + low : start + high], partition)
        run = launch(broker.url + "&group.id=watched", state=tmp_path / "state")
        await run.took(start + 300)
        assert (await run.stop()).accepted == 300
    assert broker.committed("watched") == [100, 200, 300]


async def test_kafka_says_which_offsets_were_dropped(begin, launch, tmp_path):
    broker = await begin(MockKafka)
    await take(launch, broker, LINES[:10], tmp_path / "state")
    broker.publish([LINES[0].rstrip() + b" " * 100_000] * 80)  # more than the mock keeps
    run = launch(broker.url, state=tmp_path / "state")
    last = int((await run.said(r"dropped data .*: offsets 10 to (\d+) of partition 0"))[1])
    await run.took(10 + 89 - last)


@pytest.mark.parametrize(("kept", "lost"), [(560, 30), (590, 0), (0, 590)])
async def test_redis_counts_the_entries_that_were_trimmed(kept, lost, begin, launch, tmp_path):
    broker = await begin(Redis)
    await take(launch, broker, LINES[:10], tmp_path / "state")
    broker.publish(LINES[10:])
    with broker.client() as client:
        client.xtrim(TOPIC, kept, approximate=False)
    broker.publish(LINES[:1])
    run = launch(broker.url, state=tmp_path / "state")
    await run.took(11 + kept)
    assert run.log().count("dropped data") == bool(lost)
    assert not lost or f"needed: {lost} entries after" in run.log()


async def test_redis_says_that_the_stream_was_deleted(begin, launch, tmp_path):
    broker = await begin(Redis)
    await take(launch, broker, LINES[:10], tmp_path / "state")
    with broker.client() as client:
        client.delete(TOPIC)
    run = launch(broker.url, state=tmp_path / "state")
    await run.said("was deleted or has lost its end")
    broker.publish(LINES[10:])
    await run.took(len(LINES))
    assert run.log().count("was deleted") == 1


async def test_a_redis_entry_without_the_field_is_a_record_of_its_fields(begin, launch):
    broker = await begin(Redis)
    with broker.client() as client:
        for x, y in POINTS.tolist():
            client.xadd(TOPIC, {"x": x, "y": y})
    run = launch(broker.url)
    await run.took(len(POINTS))
    await run.stop()
    assert run.events == expected_events()


async def test_mqtt_says_that_the_session_was_lost(begin, launch, tmp_path):
    broker = await begin(Mosquitto)
    await take(launch, broker, LINES[:10], tmp_path / "state")
    await broker.stop()
    (broker.folder / "mosquitto.db").unlink()
    await broker.start()
    await launch(broker.url, state=tmp_path / "state").said("dropped data .*: the session")


async def test_mqtt_skips_what_was_retained_before_it_subscribed(begin, launch, tmp_path):
    broker = await begin(Mosquitto)
    broker.publish(LINES[-1:], retain=True)
    assert (await take(launch, broker, LINES, tmp_path / "state")).events == expected_events()


async def test_mqtt_acknowledges_nothing_before_the_journal_has_it(
    begin, launch, tmp_path, monkeypatch
):
    journal, waiting, released = Store.journal, [], asyncio.Event()

    async def held(store, arrivals):
        if any(len(arrival.batch) for arrival in arrivals):
            waiting.append(arrivals)
            await released.wait()
        await journal(store, arrivals)

    monkeypatch.setattr(Store, "journal", held)
    broker = await begin(Mosquitto)
    run = launch(broker.url, state=tmp_path / "state")
    await run.until(lambda: "SUBACK to streamclust" in broker.log())
    broker.publish(LINES[:5])
    await run.until(lambda: waiting)
    await asyncio.to_thread(broker.publish, LINES[5:])
    early = broker.log().count("PUBACK from streamclust")
    released.set()
    await until(lambda: broker.log().count("PUBACK from streamclust") == len(LINES))
    assert not early
