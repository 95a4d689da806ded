"""Each record counts once through holes, compression, pacing and stops."""

import bz2
import contextlib
import datetime
import gzip
import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import numpy as np
import pytest

import streamclust as sc
from streamclust.engine.shards import file_plan, files
from tests.processes import wait_for
from tests.streams import blobs, write_csv


def rows(start, stop):
    return "".join(f"{at % 7}.5,{at % 11}.5,{at}\n" for at in range(start, stop)).encode()


@pytest.mark.parametrize("hole", [5, 70_000, 3 << 20])
def test_a_hole_is_no_part_of_the_next_record(cli, hole):
    Path("a.csv").write_bytes(bytes(hole) + rows(0, 100) + bytes(hole) + rows(100, 200))
    assert "200 points accepted, 0 rejected" in cli("run", "a.csv", "--k", 2).err


@pytest.mark.slow
def test_a_writer_that_does_not_append_is_followed_through_copytruncate(start, tmp_path):
    path, count = tmp_path / "a.csv", 0
    with path.open("wb", buffering=0) as writer:
        writer.write(b"x,y,t\n")
        process = start("run", "a.csv", "--follow", "--k", 2, "--time", "t", "--labels", "l.jsonl")
        for turn in range(3):
            writer.write(rows(count, count := count + 8000))
            labels = tmp_path / "l.jsonl"
            wait_for(lambda: labels.exists() and labels.read_text().count("\n") == count)  # noqa: B023
            (tmp_path / f"a.csv-2024010{turn + 1}").write_bytes(path.read_bytes())
            os.truncate(path, 0)
    process.terminate()
    assert process.status() == 0
    assert "24,000 points accepted, 0 rejected" in process.err


@pytest.mark.parametrize("second", [lambda data: data, bz2.compress, gzip.compress])
def test_a_compressed_file_is_known_in_another_form(cli, second):
    Path("a.gz").write_bytes(gzip.compress(b"x,y,t\n" + rows(0, 300), 1))
    cli("run", "a.gz", "--k", 2, "--state", "s")
    Path("a.gz").unlink()
    Path("b").write_bytes(second(b"x,y,t\n" + rows(0, 310)))
    assert "10 points accepted" in cli("run", "b", "--k", 2, "--state", "s").err
    assert sc.load("s").points == 310


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--follow"], []])
def test_a_paced_file_counts_once_after_a_kill(start, tmp_path, flags):
    (tmp_path / "a.csv").write_bytes(b"x,y,t\n" + rows(0, 5000))
    run = ("--k", 2, "--time", "t", "--state", "s", "--checkpoint-every", "10ms", *flags)
    process = start("run", "a.csv", *run, "--speed", 50)
    wait_for(
        lambda: (tmp_path / "s/checkpoint.msgpack").exists() and sc.load(tmp_path / "s").points > 20
    )
    process.kill()
    process.status()
    assert sc.load(tmp_path / "s").points < 5000
    name = "a.csv" if flags else (tmp_path / "a.csv").rename(tmp_path / "b.csv").name
    with (tmp_path / name).open("ab") as file:
        file.write(b"900.5,900.5,5000\n")
    process = start("run", name, *run, "--speed", 1e6)
    wait_for(lambda: sc.load(tmp_path / "s").summary().points.max() > 900)
    process.terminate()
    process.status()
    assert sc.load(tmp_path / "s").points == 5001


def test_a_sharded_file_that_is_left_in_its_first_batch_is_known_by_content(cli, monkeypatch):
    async def read_one_round(self, read=files.ShardedFiles._read_round):
        return None if self._cursors else await read(self)

    write_csv(Path("a.csv"), blobs(0, 500))
    with monkeypatch.context() as patch:
        patch.setattr(file_plan, "RECORDS_PER_TURN", 100)
        patch.setattr(files.ShardedFiles, "_read_round", read_one_round)
        cli("run", "a.csv", "--k", 2, "--shards", 2, "--state", "s")
    assert sc.load("s").points == 100
    Path("a.csv").rename("b.csv")
    write_csv(Path("a.csv"), blobs(1, 500))
    assert "changed" in cli("run", "a.csv", "--k", 2, "--shards", 2, "--state", "s").err
    cli("run", "b.csv", "--k", 2, "--shards", 2, "--state", "s")
    assert sc.load("s").points == 500


@pytest.mark.parametrize("wrong", ["2088-01-01", "2024-01-04"])
@pytest.mark.parametrize("is_keyed", [True, False])
def test_the_time_that_misled_a_clock_is_named(caplog, wrong, is_keyed):
    times = np.datetime64("2024-01-01") + np.arange(300) * np.timedelta64(12, "s")
    times[120:160] = np.datetime64(wrong)
    model = sc.IncrementalKMedian(2, half_life=datetime.timedelta(hours=6))
    model, keys = (sc.Keyed(model), {"keys": ["a"] * 300}) if is_keyed else (model, {})
    model.update(blobs(0, 300), times=times, **keys)
    [warning] = [text for text in caplog.messages if "moved the clock" in text]
    assert wrong in warning
    assert ("key 'a'" in warning) == is_keyed


@pytest.mark.slow
@pytest.mark.parametrize("sink", ["-", "fifo"])
def test_a_stalled_sink_is_named_and_does_not_keep_the_run(start, tmp_path, sink):
    write_csv(tmp_path / "a.csv", blobs(0, 20_000))
    os.mkfifo(tmp_path / "fifo")
    run = ("run", "a.csv", "--k", 3, "--state", "s", "--events", "e.jsonl", "--labels")
    process = start(*run, sink, stdout=subprocess.PIPE)
    wait_for((tmp_path / "e.jsonl").exists)
    process.send_signal(signal.SIGTERM)
    assert process.status() == 0
    assert f"waiting for {'standard output' if sink == '-' else sink}" in process.err
    assert start(*run, "labels.jsonl").status() == 0
    assert sc.load(tmp_path / "s").points == 20_000


@pytest.mark.slow
def test_a_busy_run_stops_by_itself_with_a_checkpoint(start, tmp_path):
    process = start(
        "run", "tcp://127.0.0.1:0", "--k", 300, "--track", "--half-life", 3000, "--state", "s"
    )
    data = "".join(json.dumps(row) + "\n" for row in blobs(0, 20_000).round(2).tolist()).encode()
    with socket.create_connection(("127.0.0.1", process.port()), timeout=0.5) as client:
        with contextlib.suppress(TimeoutError):  # Either way, minutes of work have been sent.
            for _ in range(20):
                client.sendall(data)
        process.terminate()
        assert process.status() == 0
    assert "Stopped: " in process.err
