"""A Ray cluster for the tests and the benchmark, from which nothing leaves the machine.

By default Ray reports usage and probes cloud metadata addresses. The settings here stop both. Where
the system allows it, the cluster and its clients also live in a network namespace with only
loopback.
"""

import contextlib
import fcntl
import json
import os
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_SET_FLAGS, _UP_AND_LOOPBACK = 0x8914, 0x49


@dataclass(frozen=True)
class Cluster:
    """A running Ray cluster, and what a client needs to reach it."""

    address: str
    pid: int
    prefix: list[str]  # for a client's command
    environment: dict[str, str]
    head: "subprocess.Popen[str]"

    def replace_node(self, **variables: str) -> None:
        """Kill the second node if there is one, and start another with more variables."""
        assert self.head.stdin
        print(json.dumps(variables), file=self.head.stdin, flush=True)
        next(line for line in self.head.stdout or () if line == "replaced\n")

    def actors(self) -> list[int]:
        """Return the ids of this cluster's own processes that run an actor."""
        listing = subprocess.check_output(["ps", "-eo", "pid=,ppid=,args="], text=True)
        rows = [line.split(None, 2) for line in listing.splitlines()]
        family = {str(self.pid)}
        for _ in range(4):
            family |= {pid for pid, parent, *_ in rows if parent in family}
        names = ("ray::KeyActor", "ray::ShardActor")
        return [
            int(pid) for pid, _, *rest in rows if pid in family and "".join(rest).startswith(names)
        ]


@contextlib.contextmanager
def cluster() -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        environment = os.environ | {
            "HOME": home,
            "RAY_TMPDIR": home,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        is_isolated = _can_isolate()
        command = ["unshare", "--net"] * is_isolated + [
            sys.executable,
            __file__,
            *["isolated"] * is_isolated,
        ]
        command.insert(command.index(__file__), "-P")
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
        ) as head:
            address = next(
                line for line in head.stdout or () if line.startswith("127.0.0.1:")
            ).strip()
            prefix = ["nsenter", "--net", f"--target={head.pid}"] * is_isolated
            try:
                yield Cluster(address, head.pid, prefix, environment, head)
            finally:
                head.communicate("")


def _can_isolate() -> bool:
    trial = ["unshare", "--net", "nsenter", "--net=/proc/self/ns/net", "true"]
    with contextlib.suppress(OSError):
        return subprocess.run(trial, capture_output=True, check=False).returncode == 0
    return False


def _serve() -> None:
    """Run a cluster until standard input closes."""
    if "isolated" in sys.argv:
        with socket.socket() as control:
            fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP_AND_LOOPBACK))
    import ray

    context = ray.init(
        address="local",
        include_dashboard=False,
        _node_ip_address="127.0.0.1",
        num_gpus=0,
        resources={"TPU": 0},
        object_store_memory=256 << 20,
        logging_level="ERROR",
    )
    print(context.address_info["gcs_address"], flush=True)
    node = None
    for line in sys.stdin:
        _kill(node)
        node = _start_node(context.address_info["gcs_address"], json.loads(line))
        print("replaced", flush=True)
    _kill(node)
    ray.shutdown()


def _start_node(address: str, variables: dict[str, str]) -> Any:
    import ray
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    settings = RayParams(
        gcs_address=address,
        node_ip_address="127.0.0.1",
        num_gpus=0,
        resources={"TPU": 0},
        object_store_memory=256 << 20,
        env_vars=variables,
    )
    node = Node(settings, head=False)
    while not any(one["Alive"] and one["NodeID"] == node.node_id for one in ray.nodes()):
        time.sleep(0.05)
    return node


def _kill(node: Any) -> None:
    if node:
        node.kill_all_processes(check_alive=False, allow_graceful=False)


if __name__ == "__main__":
    _serve()
