"""What every live source promises."""

import asyncio
import signal

import pytest

from tests.connectors.runs import LINES, expected_events
from tests.connectors.source_harnesses import SECURE_SOURCES, SOURCES
from tests.processes import until
from tests.streams import json_lines

every_source = pytest.mark.parametrize("harness", SOURCES + SECURE_SOURCES, indirect=True)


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


@every_source
async def test_a_clean_stop_takes_what_has_arrived(harness, launch):
    run = launch(harness.url)
    harness.attach(run.log)
    await harness.send(LINES[:1])
    await run.took(1)
    await harness.send(LINES[1:])
    assert (await run.stop()).accepted == len(LINES)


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
