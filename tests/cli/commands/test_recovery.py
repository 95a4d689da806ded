"""Real processes that are killed, and states that are damaged or in use."""

import json
import random
import resource
import socket

import pytest

import streamclust as sc
from streamclust.core import envelope
from tests.processes import wait_for
from tests.streams import blobs, events_of, json_lines, write_csv

pytestmark = pytest.mark.slow

POINTS = blobs(5, 3000)
EVENTS = events_of(sc.IncrementalKMedian(3), POINTS)
LISTEN = ("run", "tcp://127.0.0.1:0", "--k", 3, "--state", "state", "--events", "events.jsonl")
READ = ("run", "points.csv", *LISTEN[2:])


def size(path):
    return path.stat().st_size if path.exists() else 0


def points_in(cli):
    return json.loads(cli("show", "state", "--json").out)["points"]


@pytest.fixture
def killed_listener(start, cli, tmp_path):
    """A state whose points are all in its journal."""
    process = start(*LISTEN, "--checkpoint-every", "1h")
    with socket.create_connection(("127.0.0.1", process.port())) as client:
        for done in range(500, 2001, 500):
            lines = (f"{x!r},{y!r}\n" for x, y in POINTS[done - 500 : done].tolist())
            client.sendall("".join(lines).encode())
            wait_for(lambda done=done: points_in(cli) == done)
    process.kill()
    process.wait()
    write_csv(tmp_path / "points.csv", POINTS[2000:])
    return next((tmp_path / "state" / "journal").iterdir())


@pytest.mark.parametrize("name", ["points.csv", "points.csv.gz"])
def test_kills_at_random_moments_leave_no_trace(start, cli, tmp_path, name):
    write_csv(tmp_path / name, blobs(6, 200_000))

    def command(prefix):
        outputs = ("--events", f"{prefix}.jsonl", "--labels", f"{prefix}.csv")
        return ("run", name, "--k", 9, "--state", prefix, "--checkpoint-every", "20ms", *outputs)

    cli(*command("whole"))
    total = size(tmp_path / "whole.csv")
    for reached in sorted(random.Random(0).sample(range(total), 3)):
        process = start(*command("cut"))
        wait_for(lambda reached=reached: size(tmp_path / "cut.csv") > reached)
        process.kill()
        process.wait()
    assert cli(*command("cut")).status == 0
    for suffix in ("jsonl", "csv"):
        cut, whole = ((tmp_path / f"{prefix}.{suffix}").read_bytes() for prefix in ("cut", "whole"))
        assert cut == whole


def test_a_torn_tail_of_the_journal_is_dropped(killed_listener, cli, tmp_path):
    with killed_listener.open("ab") as file:
        file.write(killed_listener.read_bytes()[:31])
    assert "dropped the last 31 bytes" in cli(*READ).err
    assert json_lines((tmp_path / "events.jsonl").read_text()) == EVENTS


def test_damage_inside_the_journal_is_reported(killed_listener, cli):
    data = bytearray(killed_listener.read_bytes())
    data[len(data) // 2] ^= 1
    killed_listener.write_bytes(data)
    for command in (READ, ("show", "state")):
        result = cli(*command)
        assert result.status == 1
        assert "damaged at byte" in result.err


def test_a_damaged_checkpoint_falls_back_and_says_so(killed_listener, cli, tmp_path):
    (tmp_path / "state" / "checkpoint.msgpack").write_bytes(b"\0" * 100)
    assert "Falling back" in cli(*READ).err
    assert json_lines((tmp_path / "events.jsonl").read_text()) == EVENTS


def test_a_running_state_can_be_asked_but_not_run_twice(start, cli):
    with socket.create_connection(("127.0.0.1", start(*LISTEN).port())) as client:
        client.sendall(b"1,2\n3,4\n")
        wait_for(lambda: points_in(cli) == 2)
    for command in ("medians", "plan", "tree"):
        assert json.loads(cli(command, "state", "--k", 2, "--json").out)["cost"] == 0
    second = cli(*LISTEN)
    assert second.status == 1
    assert "in use" in second.err


def test_a_full_disk_stops_the_run_with_its_state_whole(start, cli, tmp_path):
    write_csv(tmp_path / "points.csv", POINTS)
    cli("run", "points.csv", "--k", 3)  # which compiles, if need be, while there is room
    process = start(
        *READ, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
    )
    assert process.status() == 1
    assert "cannot be written" in process.err.splitlines()[-1]
    assert cli(*READ).status == 0
    assert json_lines((tmp_path / "events.jsonl").read_text()) == EVENTS


def test_a_file_that_changed_in_one_late_digit_is_noticed(cli, tmp_path):
    path = write_csv(tmp_path / "points.csv", POINTS)
    cli(*READ)
    path.write_bytes(path.read_bytes()[:-9] + b"12345678\n1,2\n")
    result = cli(*READ)
    assert result.status == 1
    assert "has changed" in result.err
    assert points_in(cli) == len(POINTS)


def test_a_newer_format_is_refused_by_name(cli, tmp_path, monkeypatch):
    write_csv(tmp_path / "points.csv", POINTS)
    with monkeypatch.context() as later:
        later.setattr(envelope, "FORMAT_VERSION", 99)
        cli(*READ, "--record", "recording")
    for command in (READ, ("replay", "recording")):
        result = cli(*command)
        assert result.status == 1
        assert "format version 99" in result.err


async def test_an_old_seq_never_gets_another_event(tmp_path):
    def failing(event):
        raise ConnectionError

    first, second = write_csv(tmp_path / "a.csv", POINTS), write_csv(tmp_path / "b.csv", -POINTS)
    with pytest.raises(ConnectionError):
        await sc.run(first, sc.IncrementalKMedian(3), [failing], tmp_path / "state")
    with pytest.raises(sc.StateError, match="would now be different"):
        await sc.run(second, sc.IncrementalKMedian(3), [failing], tmp_path / "state")
