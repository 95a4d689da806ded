"""The models of a keyed run, spread over Ray actors.

Ray restarts a dead actor, but empty. So the driver keeps each actor's models as they were last
packed, and the batches sent since. Calls are numbered: an actor that sees an unexpected number gets
the models and the batches again. In the same way the driver can take over an actor's keys, and does
if that actor keeps failing or the run must stop. So a batch is always finished.
"""

import asyncio
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import ray

from streamclust.errors import StreamclustError
from streamclust.online.keys.batches import KeyedBatch, Served
from streamclust.online.keys.store import LocalKeyStore
from streamclust.online.operator import Operator
from streamclust.online.state import Totals
from streamclust.online.stored.keys import unpack_operator
from streamclust.ray import cluster
from streamclust.ray.cluster import Failures, actor

MAX_RESENT_BYTES = 64 << 20  # for all actors, before their models are packed again
STOPPING_SECONDS = 2.0  # that an actor may take once the run must stop
_POLL_SECONDS = 0.2
_BYTES_PER_KEY = 100

T = TypeVar("T")
Step = KeyedBatch | str  # a batch to serve, or a key to remove


class KeyActor:
    """A Ray actor that holds the models of some keys.

    A call returns None if the actor lacks steps that the driver has sent, as after a restart.
    """

    def __init__(self, template: Operator) -> None:
        self._template, self._steps = template, -1

    def restore(self, packed: dict[str, bytes], steps: list[Step], count: int) -> None:
        self._store = LocalKeyStore(self._template, packed)
        for step in steps:
            self._take(step)
        self._steps = count

    def take(self, count: int, step: Step) -> Served | None:
        if count != self._steps:
            return None
        self._steps += 1
        return self._take(step)

    def packed(self, count: int, keys: list[str]) -> dict[str, bytes] | None:
        return dict(self._store.packed(keys)) if count == self._steps else None

    def totals(self, count: int, _: None) -> list[Totals] | None:
        return self._store.totals() if count == self._steps else None

    def _take(self, step: Step) -> Served:
        if isinstance(step, str):
            self._store.remove(step)
            return Served.blank(0)
        return self._store.serve(step)


@dataclass(eq=False)
class _Worker:
    """The driver's record of one actor: its handle, and all that is needed to restore it."""

    keeper: Any  # a handle, or a `KeyActor` of the driver's own
    failures: Failures
    packed: dict[str, bytes] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)  # since `packed`
    changed: set[str] = field(default_factory=set)  # likewise
    count: int = 0


class RayKeyStore:
    """Stores the keys' models on Ray actors, assigning each key to an actor by its hash."""

    def __init__(
        self, template: Operator, packed: dict[str, bytes], workers: int, stop: asyncio.Event
    ) -> None:
        self._template, self._stop, self._totals = template, stop, list[Totals]()
        self.failure: StreamclustError | None = None
        self._workers = [
            _Worker(actor(KeyActor, template), Failures(f"Ray worker {number}"))
            for number in range(workers)
        ]
        self._resent_bytes = 0
        self._gone: set[str] = set()  # keys that were removed since the models were packed
        for key, data in packed.items():
            self._worker(key).packed[key] = data

    def serve(self, batch: KeyedBatch) -> Served:
        if self._resent_bytes > MAX_RESENT_BYTES:
            self.packed()
        owners = np.array([self._number(key) for key in batch.keys])
        parts = {self._workers[at]: batch.part(owners == at) for at in np.unique(owners).tolist()}
        for worker, (part, _) in parts.items():
            worker.changed.update(part.keys)
        self._gone.difference_update(batch.keys)
        self._resent_bytes += batch.points.nbytes + 2 * batch.weights.nbytes
        self._resent_bytes += _BYTES_PER_KEY * len(batch.keys)
        served = Served.blank(len(batch.points))
        answers = self._step({worker: part for worker, (part, _) in parts.items()})
        for worker, answer in answers.items():
            served.fill(parts[worker][1], answer)
        return served

    def inspect(self, key: str, work: Callable[[Operator], T]) -> Callable[[], T]:
        model = self.model(key)
        return lambda: work(model)

    def totals(self) -> list[Totals]:
        return self._totals

    def fetch(self, with_models: bool) -> None:
        answers = self._call_actors("totals", dict.fromkeys(self._workers))
        self._totals = [totals for answer in answers.values() for totals in answer]
        if with_models:
            self.packed()

    def close(self) -> None:
        for worker in self._workers:
            if not isinstance(worker.keeper, KeyActor):
                ray.kill(worker.keeper)

    def model(self, key: str) -> Operator:
        if key in self._worker(key).changed:
            self.packed()
        return unpack_operator(self._template, self._worker(key).packed[key])

    def remove(self, key: str) -> None:
        self._step({(worker := self._worker(key)): key})
        worker.changed.add(key)
        self._gone.add(key)

    def packed(self) -> dict[str, bytes]:
        asked = {
            worker: sorted(worker.changed - self._gone) for worker in self._workers if worker.steps
        }
        for worker, packed in self._call_actors("packed", asked).items():
            for key in worker.changed:
                worker.packed.pop(key, None)
            worker.packed |= packed
            worker.steps, worker.changed = [], set()
        self._resent_bytes, self._gone = 0, set()
        return dict(sorted(item for worker in self._workers for item in worker.packed.items()))

    def _number(self, key: str) -> int:
        return zlib.crc32(key.encode()) % len(self._workers)

    def _worker(self, key: str) -> _Worker:
        return self._workers[self._number(key)]

    def _step(self, steps: dict[_Worker, Any]) -> dict[_Worker, Any]:
        answers = self._call_actors("take", steps)
        for worker, step in steps.items():
            worker.steps.append(step)
            worker.count += 1
        return answers

    def _call_actors(self, method: str, arguments: dict[_Worker, Any]) -> dict[_Worker, Any]:
        sent = {
            worker: _send(worker, method, worker.count, one) for worker, one in arguments.items()
        }
        return {one: self._answer(one, sent[one], method, arguments[one]) for one in arguments}

    def _answer(self, worker: _Worker, sent: Any, method: str, argument: Any) -> Any:
        """Wait for a call's answer. Restore the actor and call again, for as long as it takes."""
        is_restored = True
        while not isinstance(worker.keeper, KeyActor):
            try:
                if not is_restored:
                    self._wait(_send(worker, "restore", worker.packed, worker.steps, worker.count))
                    sent = _send(worker, method, worker.count, argument)
                if (answer := self._wait(sent)) is not None:
                    worker.failures.succeeded()
                    return answer
            except (ray.exceptions.RayError, TimeoutError) as error:
                self._handle_failure(worker, error)
            is_restored = False
        return getattr(worker.keeper, method)(worker.count, argument)

    def _wait(self, sent: Any) -> Any:
        deadline = time.monotonic() + cluster.ANSWER_SECONDS
        while not ray.wait([sent], timeout=_POLL_SECONDS)[0]:
            if self._stop.is_set():
                deadline = min(deadline, time.monotonic() + STOPPING_SECONDS)
            if time.monotonic() > deadline:
                raise TimeoutError
        return ray.get(sent)

    def _handle_failure(self, worker: _Worker, error: BaseException) -> None:
        try:
            worker.failures.note(error)
        except StreamclustError as failure:
            self.failure = self.failure or failure
        if self.failure or self._stop.is_set():
            ray.kill(worker.keeper)
            worker.keeper = KeyActor(self._template)
            worker.keeper.restore(worker.packed, worker.steps, worker.count)
            return
        if isinstance(error, TimeoutError):
            ray.kill(worker.keeper, no_restart=False)
        time.sleep(cluster.PAUSE_SECONDS)


def _send(worker: _Worker, method: str, *arguments: Any) -> Any:
    is_here = isinstance(worker.keeper, KeyActor)
    return None if is_here else getattr(worker.keeper, method).remote(*arguments)
