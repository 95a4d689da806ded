"""A restored state goes on from its backup, and its readers can tell that it is another."""

import json
import socket
from pathlib import Path

import pytest

import streamclust as sc
from tests.processes import wait_for
from tests.streams import blobs, events_of, json_lines, write_csv

RUN = ("--k", 3, "--state", "s", "--events", "events.jsonl", "--labels", "labels.csv")


def facts_of(cli, state):
    return json.loads(cli("show", state, "--json").out)


@pytest.mark.parametrize("keeps_files", [True, False])
def test_other_points_after_a_restore_go_out_under_a_new_id(cli, keeps_files):
    first, void, other = (blobs(seed, 400) * (1 + seed) for seed in range(3))
    cli("run", write_csv(Path("first.csv"), first), *RUN)
    assert cli("backup", "s", "s.backup").status == 0
    cli("run", write_csv(Path("void.csv"), void), *RUN)
    before = facts_of(cli, Path("s").rename("old"))
    if not keeps_files:
        Path("events.jsonl").unlink()
    assert cli("restore", "s.backup", "s").status == 0
    assert cli("run", write_csv(Path("other.csv"), other), *RUN).status == 0
    assert facts_of(cli, "s")["id"] != before["id"]
    expected = events_of(model := sc.IncrementalKMedian(3), first) + events_of(model, other)
    assert json_lines(Path("events.jsonl").read_text()) == expected
    assert len(Path("labels.csv").read_text().splitlines()) == 801


@pytest.mark.slow
def test_a_running_state_is_copied_with_its_journal(cli, start):
    process = start("run", "tcp://127.0.0.1:0", *RUN, "--checkpoint-every", "1h")
    with socket.create_connection(("127.0.0.1", process.port())) as client:
        client.sendall(write_csv(Path("a.csv"), points := blobs(0, 500)).read_bytes())
    wait_for(lambda: sc.load("s").points == 500)
    assert cli("backup", "s", "b").status == cli("restore", "b", "t").status == 0
    Path("none.csv").write_text("x,y\n")
    assert cli("run", "none.csv", "--k", 3, "--state", "t", "--events", "t.jsonl").status == 0
    assert json_lines(Path("t.jsonl").read_text()) == events_of(sc.IncrementalKMedian(3), points)


def test_nothing_is_overwritten_and_damage_is_named(cli):
    cli("run", write_csv(Path("a.csv"), blobs(0, 300)), *RUN)
    cli("backup", "s", "a.csv")
    assert Path("a.csv.~1~").read_text().startswith("x,y")
    assert "is not empty" in cli("restore", "a.csv", "s").err
    assert "not a whole file" in cli("restore", "a.csv.~1~", "t").err
    assert "no state" in cli("backup", "t", "b").err
    data = bytearray(Path("a.csv").read_bytes())
    data[200] ^= 1
    Path("a.csv").write_bytes(data)
    assert "damaged" in cli("restore", "a.csv", "t").err
    assert not Path("t").exists()


@pytest.mark.parametrize("name", ["events.jsonl", "events.csv", "events.msgpack"])
@pytest.mark.parametrize("kept", [5, 300])
def test_an_event_file_that_was_cut_short_is_refilled(cli, name, kept):
    run = ("run", write_csv(Path("a.csv"), blobs(0, 300)), "--k", 3, "--state", "s")
    cli(*run, "--events", name)
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[:kept])
    assert "refilled" in cli(*run, "--events", name).err
    assert Path(name).read_bytes() == whole
    assert not list(Path().glob("*~"))
