import csv
import json
import os
import pty
import signal
import socket
import subprocess

import msgpack
import pytest

import streamclust as sc
from tests.processes import wait_for
from tests.streams import Consumer, blobs, events_of, json_lines, write_csv

POINTS = blobs(2, 2000)
EVENTS = events_of(sc.IncrementalKMedian(3), POINTS)


@pytest.fixture(autouse=True)
def points(tmp_path):
    return write_csv(tmp_path / "points.csv", POINTS)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_events_go_to_standard_output_and_all_else_to_standard_error(cli):
    result = cli("run", "points.csv", "--k", 3)
    assert (result.status, json_lines(result.out)) == (0, EVENTS)
    assert "euclidean" in result.err
    assert "2,000 points accepted" in result.err


def test_latitude_and_longitude_give_haversine(cli, tmp_path):
    write_csv(tmp_path / "geo.csv", POINTS[:, ::-1], "Longitude,Latitude")
    result = cli("run", "geo.csv", "--facility-cost", 9000)
    model = sc.IncrementalFacilityLocation(9000, metric="haversine")
    assert json_lines(result.out) == events_of(model, POINTS)
    assert all(word in result.err for word in ("Latitude", "Longitude", "haversine"))


def test_show_agrees_with_the_events(cli):
    consumer = Consumer(cap=6)
    for event in json_lines(cli("run", "points.csv", "--k", 3, "--state", "state").out):
        consumer.apply(event)
    facts = json.loads(cli("show", "state", "--json").out)
    assert (facts["points"], facts["rejected"]) == (2000, 0)
    assert {cluster["id"]: cluster["center"] for cluster in facts["clusters"]} == consumer.centers
    assert facts["id"] in cli("show", "state").out


def test_a_second_run_carries_on_and_says_so(cli, points, tmp_path):
    command = ("run", "points.csv", "--k", 3, "--state", "state", "--events", "events.jsonl")
    write_csv(points, POINTS[:300])
    cli(*command)
    write_csv(points, POINTS)
    assert "after 300 points" in cli(*command).err
    assert cli(*command).status == 0
    assert json_lines((tmp_path / "events.jsonl").read_text()) == EVENTS


def test_labels_rejects_and_msgpack_events_are_written(cli, tmp_path):
    (tmp_path / "trips.csv").write_text("trip,lat,lon\na,40,-73\nb,140.7,-73\nc,41,x\nd,42,-74\n")
    outputs = ("--labels", "l.csv", "--rejects", "r.jsonl", "--events", "e.msgpack")
    result = cli("run", "trips.csv", "--k", 2, "--id", "trip", *outputs)
    assert result.status == 0
    assert "trips.csv, line 3" in result.err
    assert "140.7" in result.err
    with (tmp_path / "l.csv").open() as labels:
        assert list(csv.reader(labels)) == [["row", "cluster", "id"], list("00a"), list("31d")]
    rejects = json_lines((tmp_path / "r.jsonl").read_text())
    assert [(reject["line"], reject["text"]) for reject in rejects] == [
        (3, "b,140.7,-73"),
        (4, "c,41,x"),
    ]
    with (tmp_path / "e.msgpack").open("rb") as events:
        assert [event["center"] for event in msgpack.Unpacker(events)] == [[40, -73], [42, -74]]


def test_strict_stops_at_the_bad_record_and_a_lenient_run_goes_on(cli, tmp_path):
    (tmp_path / "bad.csv").write_text("x,y\n1,2\n3,4\n5,\n7,8\n")
    result = cli("run", "bad.csv", "--k", 2, "--state", "state", "--strict")
    assert (result.status, len(json_lines(result.out))) == (1, 2)
    assert "line 4" in result.err
    rest = json_lines(cli("run", "bad.csv", "--k", 2, "--state", "state").out)
    assert [event["center"] for event in rest] == [[7, 8]]


@pytest.mark.parametrize("text", ["", "x,y\n", "lat,lon\n91,0\n"])
def test_input_without_a_good_record_is_an_error_and_leaves_no_state(cli, tmp_path, text):
    (tmp_path / "none.csv").write_text(text)
    result = cli("run", "none.csv", "--k", 2, "--state", "state")
    assert result.status == 1
    assert not (tmp_path / "state").exists()


def test_a_state_that_is_dropped_takes_no_other_file_with_it(cli, tmp_path):
    (tmp_path / "labels").mkdir()
    (tmp_path / "labels" / "mine.txt").write_text("mine")
    (tmp_path / "none.csv").write_text("lat,lon\n91,0\n")
    before = contents(tmp_path)
    assert cli("run", "none.csv", "--k", 2, "--state", ".").status == 1
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("missing.csv --k 3", 1, "missing.csv"),
        ("points.csv --k 4", 2, "k was 3, not 4"),
        ("points.csv --k 3 --seed 1", 2, "seed was 0"),
        ("points.csv --k 3 --metric manhattan", 2, "metric was euclidean"),
        ("points.csv --k 3 --columns y,x", 2, "columns was x,y"),
        ("points.csv --facility-cost 3", 2, "IncrementalKMedian"),
        ("points.csv --k 0", 2, "at least 1"),
        ("points.csv", 2, "--k"),
        ("points.csv --k 3 --max-clusters 2", 2, "--max-clusters"),
        ("points.csv --k 3 --checkpoint-every soon", 2, "10s"),
        ("points.csv --k 3 --events points.csv", 2, "source and sink"),
        ("nowhere://x --k 3", 2, "tcp://"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(cli, tmp_path, arguments, status, cause):
    cli("run", "points.csv", "--k", 3, "--state", "state", "--events", "events.jsonl")
    before = contents(tmp_path)
    result = cli("run", *arguments.split(), "--state", "state", "--events", "events.jsonl")
    assert (result.status, result.err.count("\n")) == (status, 1)
    assert cause in result.err
    assert contents(tmp_path) == before


def test_an_unknown_column_lists_those_that_there_are(cli, tmp_path):
    (tmp_path / "events.jsonl").write_text("precious\n")
    flags = ("--columns", "x,z", "--state", "state", "--events", "events.jsonl")
    result = cli("run", "points.csv", "--k", 3, *flags)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert "x, y" in result.err
    assert (tmp_path / "events.jsonl").read_text() == "precious\n"
    assert not (tmp_path / "state").exists()


def test_damaged_checkpoints_get_one_line_and_are_left_alone(cli, tmp_path):
    cli("run", "points.csv", "--k", 3, "--state", "state")
    for path in (tmp_path / "state").glob("checkpoint*"):
        path.write_bytes(path.read_bytes()[:-9] + b"different")
    before = contents(tmp_path)
    for command in (("run", "points.csv", "--k", 3, "--state", "state"), ("show", "state")):
        result = cli(*command)
        assert (result.status, result.err.count("\n")) == (1, 1)
        assert "damaged" in result.err
    assert contents(tmp_path) == before


def test_standard_input_takes_json_lines(start):
    process = start("run", "-", "--k", 3, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    text = "".join(json.dumps({"x": x, "y": y}) + "\n" for x, y in POINTS.tolist())
    assert json_lines(process.communicate(text.encode())[0]) == EVENTS


@pytest.mark.slow
def test_a_reader_that_leaves_ends_the_run_quietly(start):
    process = start("run", "demo://city", "--k", 3, "--labels", "-", stdout=subprocess.PIPE)
    process.stdout.readline()
    process.stdout.close()
    assert process.status() == 0
    assert "Error" not in process.err
    assert "pipe" not in process.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_drains_a_listener_and_saves_its_state(start, cli, points, tmp_path, number):
    process = start("run", "tcp://127.0.0.1:0", "--k", 3, "--state", "state", "--events", "e.jsonl")
    with socket.create_connection(("127.0.0.1", process.port())) as client:
        client.sendall(points.read_bytes())
        wait_for(lambda: (tmp_path / "e.jsonl").stat().st_size)
        process.send_signal(number)
        assert process.status() == 0
    assert json.loads(cli("show", "state", "--json").out)["points"] == len(POINTS)
    assert json_lines((tmp_path / "e.jsonl").read_text()) == EVENTS


def test_a_terminal_gets_a_table_in_place_of_events(start, tmp_path):
    ours, theirs = pty.openpty()
    process = start("run", "points.csv", "--k", 3, stdout=theirs, stderr=theirs)
    os.close(theirs)
    with os.fdopen(ours, "rb", buffering=0) as screen:
        shown = b""
        while b"Done" not in shown:
            shown += screen.read(4096)
        assert process.status() == 0
    assert b"weight" in shown
    assert b'"seq"' not in shown
