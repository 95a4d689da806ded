"""Windows and deletions from the command line: ticks, recovery, replay and erasure."""

import contextlib
import json
import urllib.request
from pathlib import Path

import numpy as np
import pytest

import streamclust as sc
from tests.processes import wait_for


def ask(port, path, body=None, method=None):
    data = None if body is None else json.dumps(body).encode()
    headers = {"Content-Type": "application/json"}
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", data, headers, method=method)
    with urllib.request.urlopen(request, timeout=60) as answer:
        return json.load(answer)


def test_removals_count_in_their_place_and_replay(cli):
    rows = ["a,1,1,put", "b,5,5,put", "a,,,gone", "c,9,9,put", "b,,,gone", "b,7,7,put", "z,,,gone"]
    Path("p.csv").write_text("\n".join(["who,x,y,op", *rows, ""]))
    flags = "--latest", "who", "--delete-where", "op=gone", "--state", "s", "--record", "r"
    assert "4 points accepted, 0 rejected, 2 removed" in cli("run", "p.csv", "--k", 2, *flags).err
    assert list(sc.load("s").held().ids) == ["c", "b"]
    assert json.loads(cli("show", "s", "--json").out)["held"] == 2
    assert json.loads(cli("medians", "s", "--k", 2, "--json").out)["cost"] == 0
    assert cli("replay", "r", "--verify").status == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--window 5m", "--time"),
        ("--window 5 --half-life 9", "half_life"),
        ("--window 5 --track", "--track"),
        ("--window 5 --max-clusters 9", "--max-clusters"),
        ("--window 5 --shards 2", "--window"),
        ("--window 2.5", "--window"),
        ("--delete-where x=1", "--latest"),
        ("--latest x --snapshots", "--poll"),
    ],
)
def test_what_cannot_work_is_refused_by_name(cli, flags, cause):
    Path("p.csv").write_text("x,y\n1,2\n")
    result = cli("run", "p.csv", "--k", 2, *flags.split())
    assert (result.status, cause in result.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("timed", [(), ("--time", "t")])
def test_a_silent_feed_drains_and_a_replay_agrees(cli, start, tmp_path, timed):
    command = "run", "--http", "127.0.0.1:0", "--k", 2, "--window", "2s", "--state", "s", *timed
    process = start(*command, "--record", "r", "--events", "e.jsonl")
    points = [{"x": x, "y": 0, "t": 1_000_000_000} for x in (0, 1, 9)]
    port = process.port("http")
    assert ask(port, "/points", points)["accepted"] == 3
    wait_for(lambda: not ask(port, "/clusters")["clusters"])
    process.kill()
    assert json.loads(cli("show", "s", "--json").out)["held"] == 0
    events = list(map(json.loads, (tmp_path / "e.jsonl").read_text().splitlines()))
    assert [event["type"] for event in events[-2:]] == ["close", "close"]
    assert cli("replay", "r", "--verify").status == 0


@pytest.mark.slow
def test_a_deletion_is_durable_and_leaves_no_trace(start, tmp_path):
    command = "run", "--http", "127.0.0.1:0", "--k", 2, "--latest", "who", "--state", "s"
    process = start(*command)
    points = [{"who": "x/Jane", "x": 77.123456, "y": 1}, {"who": "b", "x": 0, "y": 0}]
    ask(port := process.port("http"), "/points", points)
    assert ask(port, "/medians?k=1")["total_weight"] == 2
    assert [ask(port, "/points/x%2FJane", method="DELETE")["removed"] for _ in "12"] == [1, 0]
    assert ask(port, "/medians?k=1")["total_weight"] == 1
    process.kill()

    def is_stored(data):
        with contextlib.suppress(FileNotFoundError):  # The run has just replaced a file.
            return any(data in path.read_bytes() for path in (tmp_path / "s").rglob("*.*"))
        return True

    assert is_stored(b"Jane")
    process = start(*command)
    assert ask(process.port("http"), "/clusters")["held"] == 1
    wait_for(lambda: not is_stored(b"Jane"))
    assert not is_stored(np.float64(77.123456).tobytes())
    process.terminate()
    assert process.status() == 0
    assert not is_stored(b"77.123456")
