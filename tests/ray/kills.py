"""Feeds a topic of 8 partitions to a sharded run on Ray, and kills things meanwhile.

It is a program, since the topic must be in the cluster's network namespace. It prints `node` to
have a node killed, and waits for a line. Last it prints what it has found, as JSON.
"""

import contextlib
import json
import os
import signal
import sys
from pathlib import Path

import numpy as np

import streamclust as sc
from replay.benchmark.processes.cluster import Cluster
from tests.connectors.broker_servers import MockKafka
from tests.processes import Process, wait_for
from tests.streams import blobs, distances

EACH = 2000  # messages for each partition, in each step


def main(address, head, folder, kills):
    cluster, topic = Cluster(address, head, [], {}, None), MockKafka(partitions=8)
    points, sent = blobs(0, 2 * 8 * EACH * (kills + 1), centers=30), 0
    command = ["run", topic.url, "--k", 20, "--shards", 8, "--ray", address, "--workers", 3]
    command += ["--state", "state", "--events", "events.jsonl", "--checkpoint-every", "2s"]

    def publish():
        nonlocal sent
        for partition in range(8):
            rows = points[sent : (sent := sent + EACH)].tolist()
            topic.publish([json.dumps({"x": x, "y": y}) for x, y in rows], partition)

    def has_caught_up():
        assert run.poll() is None, run.err
        with contextlib.suppress(sc.StateError):
            return sc.load(folder / "state").points >= sent

    run, logs = Process(folder, command), []
    for kill in range(kills + 1):
        publish()
        wait_for(has_caught_up)
        publish()
        logs.append((folder / "events.jsonl").read_text().rpartition("\n")[0])
        if kill == kills:
            break
        if kill % 3 == 0:
            os.kill(cluster.actors()[kill % 2], signal.SIGKILL)
        elif kill % 3 == 1:
            print("node", flush=True)
            input()
        else:
            run.kill()
            run.wait()
            run = Process(folder, command)
    wait_for(has_caught_up)
    run.terminate()
    status, model, single = run.status(), sc.load(folder / "state"), sc.IncrementalKMedian(20)
    single.update(points)
    costs = [
        distances(points, sc.medians(one.summary(), 20).centers, "euclidean").min(1).sum()
        for one in (model, single)
    ]
    events = (folder / "events.jsonl").read_text()
    numbers = [json.loads(line)["seq"] for line in events.splitlines()]
    found = {
        "status": status,
        "lost": [sent - model.points, sent - model.clusters().weights.sum()],
        "events_repeat": all(map(events.startswith, logs)) and bool((np.diff(numbers) == 1).all()),
        "cost": costs[0] / costs[1],
    }
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]))
