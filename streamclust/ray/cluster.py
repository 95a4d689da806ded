"""Joining a running Ray cluster, and watching over actors on it. No cluster is started here."""

import contextlib
import importlib.util
import logging
import socket
import time
from collections.abc import Iterator
from typing import Any

from streamclust.errors import InputError, SettingsError, StreamclustError
from streamclust.version import VERSION

CONNECT_SECONDS = 5.0
VERSION_SECONDS = 60.0
ANSWER_SECONDS = 300.0  # An actor that takes longer is restarted.
PAUSE_SECONDS = 0.5  # after a failure

# A worker is given up once it has failed so often and for so long, without working in between.
MAX_FAILURES, FAILING_SECONDS = 5, 60.0
STEADY_SECONDS = (
    5.0  # A worker that has had nothing to do works, once it has been up for this long.
)

log = logging.getLogger("streamclust")


@contextlib.contextmanager
def connect(address: str, workers: int | None) -> Iterator[int]:
    """Yield the number of workers, which by default is that of the cluster's processors.

    A program that has joined Ray already keeps its connection.
    """
    if importlib.util.find_spec("ray") is None:
        raise SettingsError("--ray needs Ray: pip install 'streamclust[ray]'")
    if address != "auto":
        _check_reachable(address)
    import ray

    with contextlib.ExitStack() as stack:
        if not ray.is_initialized():
            try:
                ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
            except (ConnectionError, RuntimeError, ValueError) as error:
                raise InputError(f"Cannot join the Ray cluster at {address}: {error}") from error
            stack.callback(ray.shutdown)
        _check_versions()
        count = workers or max(1, int(ray.cluster_resources().get("CPU", 1)))
        log.info(f"Joined the Ray cluster at {address}, for up to {count} workers.")
        yield count


def actor(kind: type, *arguments: Any) -> Any:
    """Create an actor. If it dies, Ray restarts it empty, and the call under way fails.

    It reserves no CPU, so that it can never wait for one for ever.
    """
    import ray

    options: dict[str, Any] = {"max_restarts": -1, "scheduling_strategy": "SPREAD"}
    return ray.remote(num_cpus=0, **options)(kind).remote(*arguments)


class Failures:
    """Counts one worker's failures in a row, and says when to give it up."""

    def __init__(self, name: str) -> None:
        self._name, self._count, self._first, self._last = name, 0, 0.0, 0.0

    def note(self, error: BaseException) -> str:
        """Return the cause, or raise a `StreamclustError` if trying again is no use."""
        import ray

        cause = getattr(error, "cause", None)
        if isinstance(cause, StreamclustError):
            raise cause from None
        lines = str(cause or error).strip().splitlines()
        text = (lines[-1] if lines else "it did not answer in time").rstrip(".")
        self._count, self._last = self._count + 1, time.monotonic()
        self._first = self._last if self._count == 1 else self._first
        if isinstance(error, ray.exceptions.RayTaskError) and not isinstance(
            cause, ray.exceptions.RayError
        ):
            raise StreamclustError(f"{self._name} failed: {cause!r}.") from error
        if self._count >= MAX_FAILURES and self._last - self._first >= FAILING_SECONDS:
            raise StreamclustError(
                f"{self._name} has failed for {self._last - self._first:.0f} s, so the run "
                f"stops: {text}."
            ) from error
        if self._count == 1:
            log.warning(f"{self._name} is down: {text}. Ray restarts it.")
        return text

    def succeeded(self, has_worked: bool = True) -> None:
        if has_worked or time.monotonic() - self._last > STEADY_SECONDS:
            self._count = 0


def _check_versions() -> None:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    def version() -> str:  # Ray sends a nested function whole, so it runs without streamclust.
        try:
            return f"streamclust {importlib.import_module('streamclust.version').VERSION}"
        except ImportError:
            return "no streamclust"

    ask, asked = ray.remote(num_cpus=0, max_retries=0, max_calls=1)(version), {}
    for node in (node for node in ray.nodes() if node["Alive"]):
        there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
        name = f"{node['NodeManagerHostname']} ({node['NodeManagerAddress']}, {node['NodeID'][:8]})"
        asked[name] = ask.options(scheduling_strategy=there).remote()
    deadline = time.monotonic() + VERSION_SECONDS
    for name, answer in asked.items():
        try:
            found = ray.get(answer, timeout=max(0.1, deadline - time.monotonic()))
        except ray.exceptions.RayError:
            log.warning(f"The Ray node {name} did not say which streamclust it has.")
            continue
        if found != f"streamclust {VERSION}":
            raise SettingsError(
                f"The Ray node {name} has {found}, and this is {VERSION}. Install the same on "
                "every node."
            )


def _check_reachable(address: str) -> None:
    """Ray itself would try for minutes, and would take `local` as a call to start a cluster."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise SettingsError("--ray takes the HOST:PORT of a cluster that is running, or auto.")
    try:
        socket.create_connection((host.strip("[]"), int(port)), CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(f"Cannot reach Ray at {address}: {error.strerror or error}.") from error
