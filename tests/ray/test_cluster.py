"""A real Ray cluster, with workers that are killed."""

import json
import os
import signal
import subprocess

import pytest

from replay.benchmark.cluster import cluster as started_cluster
from streamclust.errors import SettingsError
from streamclust.ray.cluster import _check_reachable
from tests.processes import wait_for
from tests.streams import blobs, write_csv


@pytest.fixture(scope="module")
def cluster():
    pytest.importorskip("ray.util")
    with started_cluster() as running:
        yield running


@pytest.fixture
def on_ray(start, cluster):
    def call(*arguments, **options):
        wait_for(lambda: not cluster.actors())
        return start(
            *arguments,
            "--ray",
            cluster.address,
            prefix=cluster.prefix,
            env=cluster.environment,
            **options,
        )

    return call


def size(path):
    return path.stat().st_size if path.exists() else 0


def test_keys_get_the_events_of_one_process_through_a_kill_and_a_restart(
    cli, on_ray, cluster, tmp_path
):
    """The keys change as time goes on, so some are dropped."""
    rows = enumerate(blobs(1, 3000).tolist())
    lines = [f"k{at % 5 + at // 700},{60 * at},{x},{y}\n".encode() for at, (x, y) in rows]
    (tmp_path / "all.csv").write_bytes(b"city,t,x,y\n" + b"".join(lines))
    flags = ("--k", 2, "--key", "city", "--time", "t", "--half-life", "1h")
    cli("run", "all.csv", *flags, "--events", "one.jsonl", "--state", "one")
    command = (
        "run",
        "-",
        *flags,
        "--events",
        "ray.jsonl",
        "--labels",
        "labels.csv",
        "--state",
        "ray",
    )
    process = on_ray(*command, "--workers", 2, stdin=subprocess.PIPE)
    process.stdin.write(b"city,t,x,y\n" + b"".join(lines[:1400]))
    process.stdin.flush()
    wait_for(
        lambda: (
            size(tmp_path / "labels.csv") and b"\n1399," in (tmp_path / "labels.csv").read_bytes()
        )
    )
    os.kill(cluster.actors()[0], signal.SIGKILL)
    process.communicate(b"".join(lines[1400:2000]))
    assert process.status() == 0, process.err
    process = on_ray(*command, "--workers", 1, stdin=subprocess.PIPE)
    process.communicate(b"city,t,x,y\n" + b"".join(lines[2000:]))
    assert (tmp_path / "ray.jsonl").read_text() == (tmp_path / "one.jsonl").read_text()
    one, ray = (json.loads(cli("show", name, "--json").out) | {"id": 0} for name in ("one", "ray"))
    assert ray == one


def test_shards_give_the_events_of_one_process_through_a_kill(cli, on_ray, cluster, tmp_path):
    text = write_csv(tmp_path / "part0.csv", blobs(0, 10_000)).read_text()
    for at in (1, 2):
        (tmp_path / f"part{at}.csv").write_text(text + text.partition("\n")[2] * 60 * at)
    command = ("run", "part*.csv", "--k", 9, "--shards", 3)
    process = on_ray(*command, "--workers", 2, "--events", "ray.jsonl")
    wait_for(lambda: size(tmp_path / "ray.jsonl") or process.poll() is not None)
    for pid in wait_for(cluster.actors):
        os.kill(pid, signal.SIGKILL)
    assert process.status() == 0, process.err
    assert (tmp_path / "ray.jsonl").read_text() == cli(*command).out


def test_a_cluster_is_never_started():
    with pytest.raises(SettingsError, match="that is running"):
        _check_reachable("local")
