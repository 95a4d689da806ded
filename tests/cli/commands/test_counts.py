"""Counts and ranges on the command line, and the times of labels, against counts made by hand."""

import json
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamclust.core.times import FIRST_TIME, LAST_TIME, format_time
from streamclust.engine.sinks.delivery import time_texts

# 2024-01-01 is a Monday. Hour h has h + 1 points, at x=0 before noon and at x=100 after it.
TRIPS = "x,time,city\n" + "".join(
    f"{100 * (hour >= 12)},2024-01-01T{hour:02}:{minute:02}:00Z,{'ab'[minute % 2]}\n"
    for hour in range(24)
    for minute in range(hour + 1)
)
FLAGS = ("--k", 2, "--columns", "x", "--time", "time", "--state", "s")


@pytest.fixture
def run(cli):
    Path("a.csv").write_text(TRIPS)

    def call(*more):
        result = cli("run", "a.csv", *FLAGS, *more)
        assert result.status == 0, result.err

    return call


def totals(text):
    return [sum(row) for row in json.loads(text)["weights"]]


def test_counts_are_those_of_the_file(cli, run):
    run("--history", "2d")
    assert json.loads(cli("counts", "s", "--every", "12h", "--json").out) == {
        "starts": ["2024-01-01T00:00:00Z", "2024-01-01T12:00:00Z"],
        "ids": [0, 1],
        "weights": [[78, 0], [0, 222]],
    }
    span = ("--since", "2024-01-01T03:00", "--until", "2024-01-01T05:00", "--tz", "Europe/Oslo")
    assert totals(cli("counts", "s", *span, "--json").out) == [3, 4]
    assert "2024-01-01 03:00 3 3 0" in " ".join(cli("counts", "s", *span).out.split())
    assert "history=2 days" in cli("show", "s").out


def test_a_key_has_its_own_counts(cli, run):
    run("--history", "2d", "--key", "city")
    assert totals(cli("counts", "s", "--every", "1d", "--key", "b", "--json").out) == [144]
    assert cli("counts", "s").status == 2


def test_a_table_of_many_clusters_sums_the_least_busy(cli):
    Path("a.csv").write_text("x,time\n" + "".join(f"{x}000,2024-01-01\n" for x in range(10)))
    cli("run", "a.csv", *FLAGS, "--k", 20, "--history", "1d")
    assert cli("counts", "s").out.splitlines()[2].split()[2:] == ["10", *"111111", "4"]


@pytest.mark.parametrize(("name", "read"), [("t.csv", pd.read_csv), ("t.parquet", pd.read_parquet)])
def test_a_long_table_replaces_only_its_own_kind(cli, run, name, read):
    run("--history", "2d")
    pd.DataFrame({"mine": [1]}).to_parquet(name)
    for _ in range(2):
        assert cli("counts", "s", "--every", "12h", "--out", name, "--plot", "t.png").status == 0
    assert [path.name for path in Path().glob("t.*~")] == [f"{name}.~1~"]
    table = read(name)
    assert table[["cluster", "weight"]].to_numpy().tolist() == [[0, 78], [1, 0], [0, 0], [1, 222]]
    assert pd.Timestamp(table["start"][2]) == pd.Timestamp("2024-01-01T12:00Z")


@pytest.mark.slow
def test_tables_are_written_without_pandas(run):
    run("--history", "2d")
    for name in ("t.csv", "t.parquet", "t.parquet"):
        command = [
            sys.executable,
            "-Ximporttime",
            "-m",
            "streamclust",
            "counts",
            "s",
            "--out",
            name,
        ]
        assert b" pandas\n" not in subprocess.run(command, capture_output=True, check=True).stderr


@pytest.mark.parametrize("command", ["medians", "plan", "tree"])
def test_a_solver_sees_only_its_range(cli, run, command):
    run("--history", "2d")
    span = ("--hours", "22-1", "--days", "mon", "--tz", "Europe/Oslo")
    found = json.loads(cli(command, "s", "--k", 1, *span, "--json").out)
    assert (found["total_weight"], found["centers"]) == (22 + 23, [[100]])
    assert "no demand in that range" in cli(command, "s", "--k", 1, "--days", "sat").err
    assert "--hours is for" in cli(command, "a.csv", "--k", 1, "--hours", "1-2").err
    assert cli(command, "s", "--k", 1, "--tz", "Europe/Oslo").status == 2


def test_a_state_without_history_says_so(cli, run):
    run()
    for command in (("counts", "s"), ("medians", "s", "--k", 1, "--since", "2h")):
        assert "history" in cli(*command).err
    assert ".parquet" in cli("counts", "s", "--out", "t.json").err


def test_labels_end_with_the_time(run):
    run("--labels", "l.csv")
    assert Path("l.csv").read_text().startswith("row,cluster,time\n0,0,2024-01-01T00:00:00Z\n")


def test_labels_that_began_without_times_keep_their_header(run, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr("streamclust.engine.sinks.delivery.time_texts", lambda _: None)
        run("--labels", "l.csv")
    Path("a.csv").write_text(TRIPS + "0,2024-01-02T00:00:00Z,a\n")
    run("--labels", "l.csv")
    lines = Path("l.csv").read_text().splitlines()
    assert (lines[0], lines[-1], len(lines)) == ("row,cluster", "300,0", 302)


def test_a_column_of_times_is_written_as_each_one_is():
    moments = np.array([0, -1, 1000, -1000, 10, 1_700_000_000_120_000], "datetime64[us]")
    times = np.array([*moments, FIRST_TIME, LAST_TIME])
    assert time_texts(times).to_pylist() == list(map(format_time, times))


@pytest.mark.slow
def test_counts_survive_a_kill(start):
    header, *lines = TRIPS.splitlines(keepends=True)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for part, every in ((lines[:100], "1ms"), (lines[100:], "1h"), ([], "1h")):
        flags = ("--history", "2d", "--http", "127.0.0.1:0", "--checkpoint-every", every)
        daemon = start("run", *FLAGS, *flags)
        url = f"http://127.0.0.1:{daemon.port('http')}"
        for at in range(0, len(part), 25):
            body = "".join([header, *part[at : at + 25]]).encode()
            post = urllib.request.Request(f"{url}/points", body, {"Content-Type": "text/csv"})
            opener.open(post).close()
        with opener.open(f"{url}/counts") as answer:
            found = totals(answer.read())
        daemon.kill()
        daemon.wait()
    assert found == list(range(1, 25))
