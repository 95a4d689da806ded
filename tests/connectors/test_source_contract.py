"""What every live source promises."""

import asyncio
import signal

import pytest

from tests.connectors.broker_harnesses import BROKER_SOURCES, BROKER_VARIANTS
from tests.connectors.runs import LINES, expected_events
from tests.connectors.source_harnesses import SECURE_SOURCES, SOURCES
from tests.processes import until
from tests.streams import json_lines

pytestmark = pytest.mark.slow

DIRECT, BROKERS = SOURCES + SECURE_SOURCES, BROKER_SOURCES + BROKER_VARIANTS

every_source = pytest.mark.parametrize("harness", DIRECT + BROKERS, indirect=True)


@every_source
async def test_it_gives_the_events_of_a_plain_update_and_rejects_bad_records(harness, launch):
    run = launch(harness.url)
    harness.attach(run.log)
    await harness.send(LINES[:1])
    await run.took(1)  # A lone point waits for no other.
    await harness.send([*LINES[1:50], b'{"x": 1, "y": "north"}\n', b'{"x": 1,\n', *LINES[50:]])
    await run.took(len(LINES))
    await run.stop()
    assert run.events == expected_events()
    assert [reject["row"] for reject in run.rejects] == [50, 51]


@every_source
async def test_it_carries_on_after_its_peer_restarts(harness, launch):
    run = launch(harness.url)
    harness.attach(run.log)
    await harness.send(LINES[:200])
    await run.took(200)
    await harness.restart()
    await harness.send(LINES[200:])
    await run.took(len(LINES))
    assert (await run.stop()).accepted == len(LINES)
    assert run.events == expected_events()


@pytest.mark.parametrize("harness", BROKER_SOURCES, indirect=True)
async def test_a_clean_stop_leaves_the_rest_with_the_broker(harness, launch, tmp_path):
    run = launch(harness.url, state=tmp_path / "state")
    await harness.send(LINES[:1])
    await run.took(1)
    await harness.send(LINES[1:300])
    await run.stop()
    await harness.send(LINES[300:])
    again = launch(harness.url, state=tmp_path / "state")
    events = expected_events()
    await again.until(lambda: (run.events + again.events)[-1:] == events[-1:])
    await again.stop()
    assert run.events + again.events == events
    assert "dropped" not in run.log()


@pytest.mark.parametrize("harness", DIRECT, indirect=True)
async def test_a_clean_stop_takes_what_has_arrived(harness, launch):
    run = launch(harness.url)
    harness.attach(run.log)
    await harness.send(LINES[:1])
    await run.took(1)
    await harness.send(LINES[1:])
    assert (await run.stop()).accepted == len(LINES)


@pytest.mark.parametrize("harness", BROKER_SOURCES, indirect=True)
async def test_a_kill_in_full_flow_loses_nothing_that_a_broker_had(harness, start, tmp_path):
    command = ("run", harness.url, "--k", 3, "--id", "n", "--state", "state")
    command += ("--labels", labels := tmp_path / "labels.jsonl")
    lines = [b'{"n": %d, %s' % (n, LINES[n % len(LINES)][1:]) for n in range(6000)]

    def labelled(n):
        return until(lambda: labels.exists() and b'"%d"' % n in labels.read_bytes())

    process = start(*command)
    await harness.send(lines[:100])
    await labelled(99)
    sending = asyncio.create_task(harness.send(lines[100:5000]))
    await labelled(100)
    process.kill()
    process.wait()
    await sending
    await harness.send(lines[5000:])
    process = start(*command)
    await labelled(len(lines) - 1)
    process.send_signal(signal.SIGTERM)
    assert await asyncio.to_thread(process.status) == 0
    taken = [int(label["id"]) for label in json_lines(labels.read_text())]
    assert (sorted(set(taken)) if harness.repeats else taken) == list(range(len(lines)))


@pytest.mark.parametrize("harness", SOURCES, indirect=True)
async def test_after_a_kill_the_same_command_counts_each_record_once(harness, start, tmp_path):
    outputs = ("--state", "state", "--events", "events.jsonl", "--labels", "labels.jsonl")
    labels = tmp_path / "labels.jsonl"

    def begin():
        process = start("run", harness.url, "--k", 3, *outputs)
        harness.attach(lambda: process.err)
        return process

    async def labelled(count):
        await until(lambda: labels.exists() and labels.read_bytes().count(b"\n") >= count)

    process = begin()
    await harness.send(LINES[:200])
    await labelled(200)
    sent = 400 if harness.resumes else 200
    await harness.send(LINES[200:sent])  # These are under way at the kill.
    process.kill()
    process.wait()
    process = begin()
    await harness.send(LINES[sent:])
    await labelled(len(LINES))
    process.send_signal(signal.SIGTERM)
    assert await asyncio.to_thread(process.status) == 0
    assert json_lines((tmp_path / "events.jsonl").read_text()) == expected_events()
    assert [label["row"] for label in json_lines(labels.read_text())] == list(range(len(LINES)))
