"""What every remote sink promises."""

import asyncio
import json
import subprocess

import pytest

import streamclust as sc
from streamclust.engine.sinks import backlog, topic
from streamclust_connectors.sockets import socket_sinks
from tests.connectors.broker_harnesses import BROKER_SINKS
from tests.connectors.runs import LINES, POINTS, expected_events
from tests.connectors.sink_harnesses import SECURE_SINKS, SINKS
from tests.processes import until
from tests.streams import blobs

pytestmark = pytest.mark.slow

every_sink = pytest.mark.parametrize("harness", SINKS + SECURE_SINKS + BROKER_SINKS, indirect=True)


async def received(harness, records, number="seq"):
    await until(lambda: harness.records and harness.records[-1][number] == records - 1)
    return harness.distinct(number)


@every_sink
async def test_it_gets_the_events_of_a_plain_update_once(harness, launch):
    run = launch([POINTS], [harness.url])
    await run.end()
    assert await received(harness, len(run.events)) == harness.records == expected_events()


@every_sink
async def test_one_that_is_down_at_the_start_catches_up(harness, launch):
    await harness.stop()
    run = launch([POINTS], [harness.url])
    await run.took(len(POINTS))
    await run.said("Trying again")
    await harness.start()
    await run.end()
    assert await received(harness, len(run.events)) == expected_events()


@every_sink
async def test_one_that_dies_with_records_unread_misses_none(harness, launch):
    restarted = asyncio.Event()

    async def points():
        yield POINTS[:300]
        await restarted.wait()
        yield POINTS[300:]

    harness.taking.clear()
    run = launch(points(), [harness.url])
    await run.took(300)
    await harness.stop()
    await run.said("Trying again")
    await harness.start()
    harness.taking.set()
    await received(harness, len(expected_events(POINTS[:300])))
    restarted.set()
    await run.end()
    assert await received(harness, len(run.events)) == expected_events()


class SmallBatches(sc.Source):
    replayable, points = True, blobs(1, 60_000)

    async def read(self, inlet):
        for at in range(0, len(self.points), 1000):
            await inlet.put(inlet.decoder.objects([self.points[at : at + 1000]]))


def segments(folder):
    return len(list(folder.glob("state/labels/*")))


@pytest.fixture
async def held_up(harness, launch, monkeypatch, tmp_path):
    """A run that waits for its stalled sink, with more labels to come than any buffer holds."""
    monkeypatch.setattr(backlog, "SEGMENT_BYTES", 1 << 14)
    monkeypatch.setattr(backlog, "KEPT_SEGMENTS", 2)
    monkeypatch.setattr(topic, "MAX_OWED_SEGMENTS", 3)
    monkeypatch.setattr(topic, "PATIENCE_AT_STOP_SECONDS", 0.05)
    monkeypatch.setattr(socket_sinks, "RESENT_RECORDS", 100)
    monkeypatch.setattr(socket_sinks, "LINGER_SECONDS", 0.2)
    harness.stall()
    run = launch(SmallBatches(), labels=harness.url, state=tmp_path / "state")
    seen = None
    while seen != (seen := run.model.points) or segments(tmp_path) <= 3:
        assert not run.task.done()
        await asyncio.sleep(0.1)
    return run


@pytest.mark.parametrize("harness", SINKS, indirect=True)
async def test_a_slow_one_holds_the_stream_back_and_misses_nothing(harness, held_up, tmp_path):
    count = len(SmallBatches.points)
    assert held_up.model.points < count
    assert segments(tmp_path) <= 3 + 3  # and the one being sent, the one before it, and the newest
    harness.taking.set()
    await held_up.end()
    assert len(await received(harness, count, "row")) == count


@every_sink
async def test_a_stalled_one_does_not_hold_up_a_stop(harness, held_up):
    assert (await asyncio.wait_for(held_up.stop(), 20)).stopped
    assert "The next run will send them" in held_up.log()


@pytest.mark.parametrize("harness", SINKS + BROKER_SINKS, indirect=True)
async def test_after_a_kill_the_same_command_sends_what_is_owed(harness, start, cli, tmp_path):
    command = ("run", "-", "--k", 3, "--state", "state", "--events", harness.url)
    command += ("--labels", labels := tmp_path / "labels.jsonl")
    process = start(*command, stdin=subprocess.PIPE, bufsize=0)
    process.stdin.write(b"".join(LINES[:20]))
    await until(lambda: harness.records)
    await harness.stop()
    process.stdin.write(b"".join(LINES[20:500]))
    await until(lambda: labels.read_bytes().count(b"\n") == 500)
    process.kill()
    process.wait()
    await harness.start()
    process = start(*command, stdin=subprocess.PIPE)
    await asyncio.to_thread(process.communicate, b"".join(LINES[500:]))
    assert process.status() == 0
    assert await received(harness, len(expected_events())) == expected_events()
    assert harness.states == {json.loads(cli("show", "state", "--json").out)["id"]}
