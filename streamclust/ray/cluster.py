"""Connecting to a running Ray cluster, and creating actors on it. No cluster is started here."""

import contextlib
import importlib.util
import logging
import socket
import sys
from collections.abc import Iterator
from typing import Any

from streamclust.engine.sources.shard_worker import ShardResult, ShardTask, ShardWorker
from streamclust.engine.sources.shards import RunShard
from streamclust.errors import InputError, SettingsError, StreamclustError

CONNECT_SECONDS = 5.0

log = logging.getLogger("streamclust")


@contextlib.contextmanager
def connect(address: str, workers: int | None) -> Iterator[int]:
    """Yield the number of workers, which by default is that of the cluster's processors."""
    if importlib.util.find_spec("ray") is None:
        raise SettingsError("--ray needs Ray: pip install 'streamclust[ray]'")
    if address != "auto":
        _check_reachable(address)
    import ray

    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise InputError(f"Cannot join the Ray cluster at {address}: {error}") from error
    try:
        count = workers or max(1, int(ray.cluster_resources().get("CPU", 1)))
        log.info(f"Joined the Ray cluster at {address}, for up to {count} workers.")
        with contextlib.redirect_stdout(sys.stderr):  # Ray prints, and would corrupt the events.
            yield count
    except ray.exceptions.RayError as error:
        if isinstance(cause := getattr(error, "cause", None), StreamclustError):
            raise cause from None
        raise StreamclustError(f"Ray failed: {str(error).strip().splitlines()[-1]}") from error
    finally:
        ray.shutdown()


def actor(kind: type, *arguments: Any) -> Any:
    """Create an actor. If it dies, Ray restarts it empty and repeats the call under way.

    It reserves no CPU, so that it can never wait for one for ever.
    """
    import ray

    options: dict[str, Any] = {
        "max_restarts": -1,
        "max_task_retries": -1,
        "scheduling_strategy": "SPREAD",
    }
    return ray.remote(num_cpus=0, **options)(kind).remote(*arguments)


def run_shards_on_ray(workers: int) -> RunShard:
    actors = [actor(ShardWorker) for _ in range(workers)]

    async def gather(shard: int, task: ShardTask) -> ShardResult:
        result: ShardResult = await actors[shard % workers].gather.remote(task)
        return result

    return gather


def _check_reachable(address: str) -> None:
    """Ray itself would try for minutes, and would take `local` as a call to start a cluster."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise SettingsError("--ray takes the HOST:PORT of a cluster that is running, or auto.")
    try:
        socket.create_connection((host.strip("[]"), int(port)), CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(f"Cannot reach Ray at {address}: {error.strerror or error}.") from error
