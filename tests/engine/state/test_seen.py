import json
import socket

import numpy as np
import pytest

import streamclust as sc
from streamclust.core import envelope
from streamclust.engine.state import seen
from tests.processes import wait_for


def hashes(numbers):
    return np.asarray(numbers, np.uint64) * np.uint64(0x9E3779B97F4A7C16) | np.uint64(1 << 63)


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(seen, "GENERATION", 50)


@pytest.mark.parametrize("size", [1, 7, 400])
def test_verdicts_equal_two_plain_sets_in_any_batches_and_through_restarts(small, size, caplog):
    numbers = np.random.default_rng(0).integers(1, 200, 2000)
    older, newer, expected = set(), set(), []
    for number in numbers:
        if len(newer) == 50:
            older, newer = newer, set()
        expected.append(number in older | newer)
        newer.add(number)
    memory, found = seen.Seen(), []
    for start in range(0, len(numbers), size):
        found += memory.mark("feed", hashes(numbers[start : start + size])).tolist()
        memory = seen.Seen(envelope.unpack(envelope.pack(memory.dump())))
    assert found == expected
    assert len(memory.dump()["entries"]) <= 100
    assert "now forgets older ones" in caplog.text


def test_the_last_snapshot_outlasts_any_flood(small, caplog):
    memory, snapshot = seen.Seen(), hashes(range(1, 500))
    assert not memory.mark("polled", snapshot).any()
    memory.keep_snapshot("polled", "The feed", "id", snapshot)
    memory.mark("other", hashes(range(1000, 9000)))
    memory = seen.Seen(envelope.unpack(envelope.pack(memory.dump())))
    assert memory.mark("polled", hashes([7, 499, 500])).tolist() == [True, True, False]
    memory.keep_snapshot("polled", "The feed", "code", snapshot)
    assert "--unique is not what it was" in caplog.text


@pytest.mark.slow
def test_what_was_seen_survives_a_kill_and_its_recording_verifies(cli, start):
    flags = ["--k", 2, "--unique", "id", "--where", "x>=0", "--state", "state", "--record", "rec"]

    def counts():
        shown = json.loads(cli("show", "state", "--json").out or "{}")
        return shown.get("points"), shown.get("skipped")

    for ids, expected in ((range(-5, 30), (30, 5)), (range(10, 50), (50, 25))):
        run = start("run", "tcp://127.0.0.1:0", *flags, "--checkpoint-every", "1h")
        with socket.create_connection(("127.0.0.1", run.port("tcp"))) as client:
            client.sendall(b"".join(b'{"id": %d, "x": %d, "y": 1}\n' % (n, n) for n in ids))
            wait_for(lambda: counts() == expected)  # noqa: B023
        run.kill()
        run.status()
    verified = cli("replay", "rec", "--verify")
    assert verified.status == 0
    assert "50 points accepted, 0 rejected, 25 skipped" in verified.err


def test_each_source_in_a_config_has_its_own_flags(cli, tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text(f"x,y,id\n1,1,{name}\n2,2,{name}\n3,3,{name}\n")
    (tmp_path / "run.toml").write_text(
        'k = 2\nwhere = "x>1"\nsources = ["a.csv", {url = "b.csv", where = ["x<2"]},'
        ' {url = "c.csv", unique = ["id"]}]'
    )
    run = cli("run", "--config", "run.toml", "--labels", "-")
    found = [(one["source"], one["row"]) for one in map(json.loads, run.out.splitlines())]
    assert found == [("a.csv", 1), ("a.csv", 2), ("b.csv", 0), ("c.csv", 1)]


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"send": "hello"}, "--send goes with"),
        ({"poll": "1s"}, "--poll goes with"),
        ({"where": "mag"}, "--where takes a condition"),
        ({"start": "latest"}, "--start takes"),
        ({"request_header": "Bearer secret"}, "which header 1 is not"),
        ({"send": "@absent"}, "absent cannot be read"),
    ],
)
async def test_a_flag_that_cannot_be_heeded_is_refused(options, problem):
    with pytest.raises(sc.SettingsError, match=problem) as error:
        await sc.run([[1, 2]], sc.IncrementalKMedian(1), **options)
    assert "secret" not in str(error.value)
