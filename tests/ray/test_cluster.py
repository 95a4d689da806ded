"""A real Ray cluster, with workers that are killed."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import streamclust as sc
from replay.benchmark.processes.cluster import cluster as started_cluster
from streamclust.errors import SettingsError
from streamclust.ray.cluster import _check_reachable
from tests.processes import wait_for
from tests.streams import blobs, write_csv

pytestmark = pytest.mark.slow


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


def run_script(cluster, script, *arguments, **options):
    wait_for(lambda: not cluster.actors())
    command = [*cluster.prefix, sys.executable, *script, cluster.address, *map(str, arguments)]
    root = Path(__file__).parents[2]
    return subprocess.Popen(
        command, cwd=root, env=cluster.environment, stdout=subprocess.PIPE, text=True, **options
    )


# It stops a worker, and then asks the run's own server, which is in the cluster's namespace.
WHILE_DOWN = """
import os, signal, sys, time, urllib.request, pathlib
from replay.benchmark.processes.cluster import Cluster
from tests.processes import Process, wait_for
address, head, folder = sys.argv[1:]
flags = ["--k", 2, "--key", "city", "--state", "s", "--http", "127.0.0.1:0", "--workers", 1]
run = Process(folder, ["run", *flags, "--ray", address])
url = f"http://127.0.0.1:{run.port('http')}"
post = lambda seconds: urllib.request.urlopen(url + "/points", b'{"city":"a","x":1,"y":2}', seconds)
post(120)
os.kill(worker := Cluster(address, int(head), [], {}, None).actors()[0], signal.SIGSTOP)
try:
    post(1)
except TimeoutError:
    print([urllib.request.urlopen(url + path).status for path in ("/healthz", "/metrics")])
    run.terminate()
    print(run.status())
finally:
    run.kill()
    os.system(f"kill -9 {worker} 2> /dev/null")
"""


def test_http_answers_and_a_signal_stops_the_run_while_a_worker_hangs(cluster, tmp_path):
    with run_script(cluster, ["-c", WHILE_DOWN], cluster.pid, tmp_path) as script:
        assert script.stdout.read() == "[200, 200]\n0\n"
    assert sc.load(tmp_path / "s")["a"].points == 2


ALWAYS_DYING = """
import os, sys, streamclust as sc
from streamclust.ray import cluster, keys, pool
cluster.MAX_FAILURES, cluster.FAILING_SECONDS = 2, 0
class KeyActor(keys.KeyActor):
    def restore(self, *given, driver=os.getpid()):
        return super().restore(*given) if os.getpid() == driver else os._exit(1)
class ShardActor(pool.ShardActor):
    async def read_and_log(self, task):
        os._exit(1)
make = cluster.actor
keys.actor = lambda _, *given: make(KeyActor, *given)
pool.actor = lambda _: make(ShardActor)
for name, options in (("keys", {"key": "city"}), ("shards", {"shards": 2, "columns": "x,y"})):
    try:
        state = f"{sys.argv[2]}/{name}"
        model = sc.IncrementalKMedian(2)
        options |= {"state": state, "ray": sys.argv[1], "workers": 1}
        sc.run_sync(f"{sys.argv[2]}/a.csv", model, **options)
    except sc.StreamclustError as error:
        print("RESULT", error)
"""


def test_a_worker_that_always_dies_stops_the_run_with_a_whole_state(cluster, tmp_path):
    (tmp_path / "a.csv").write_text("city,x,y\na,1,2\nb,3,4\n")
    with run_script(cluster, ["-c", ALWAYS_DYING], tmp_path) as script:
        assert script.stdout.read().count("RESULT Ray worker 0 has failed for") == 2
    assert sc.load(tmp_path / "keys").points == 2


def test_a_topic_counts_once_through_kills_of_workers_nodes_and_the_run(cluster, tmp_path):
    pytest.importorskip("confluent_kafka")
    cluster.replace_node()
    arguments = cluster.pid, tmp_path, os.environ.get("STREAMCLUST_TEST_KILLS", 3)
    with run_script(
        cluster, ["-m", "tests.ray.kills"], *arguments, stdin=subprocess.PIPE
    ) as script:
        while (line := script.stdout.readline()) == "node\n":
            cluster.replace_node()
            print(file=script.stdin, flush=True)
    print(found := json.loads(line))
    assert (found["status"], found["lost"], found["events_repeat"]) == (0, [0, 0], True)
    assert found["cost"] < 1.01


def test_a_node_with_another_version_is_named(on_ray, cluster, tmp_path):
    """It is the last test, as it leaves that node in the cluster."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, types\nsys.modules['streamclust.version'] = "
        "types.SimpleNamespace(VERSION='0.0.1', __spec__=None)"
    )
    cluster.replace_node(PYTHONPATH=str(tmp_path))
    process = on_ray("run", "-", "--k", 2, "--key", "city")
    assert process.status() == 2
    assert "has streamclust 0.0.1, and this is" in process.err
