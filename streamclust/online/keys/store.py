"""The store of a keyed model, which holds each key's state and runs points through it."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from streamclust.core import envelope
from streamclust.errors import StreamclustError
from streamclust.online.keys.batches import KeyedBatch, Served
from streamclust.online.keys.pool import KeyPool, can_pool
from streamclust.online.operations import Advance, Keep, Points, Remove
from streamclust.online.operator import Operator
from streamclust.online.parts.protocol import Caused
from streamclust.online.state import Totals
from streamclust.online.stored import keys as packing

T = TypeVar("T")


class KeyStore(Protocol):
    """Holds the state of each key and runs points through them, in this process or elsewhere."""

    def serve(self, batch: KeyedBatch) -> Served: ...

    def model(self, key: str) -> Operator: ...

    def inspect(self, key: str, work: Callable[[Operator], T]) -> Callable[[], T]:
        """Return what `work` gives for a key as it is now. What can wait is left to any thread."""

    def remove(self, key: str) -> None: ...

    def totals(self) -> list[Totals]:
        """Return totals that together cover every key."""

    def packed(self) -> Mapping[str, bytes]:
        """Return every key as it is stored, in order. Read it before the store serves again."""


class RemoteKeyStore(KeyStore, Protocol):
    """A store whose keys are in other processes. Its `totals` are those of the last `fetch`."""

    failure: StreamclustError | None  # why it has given up one of them

    def fetch(self, with_models: bool) -> None:
        """Bring the totals, and perhaps the keys, so that reading them needs no other process."""

    def close(self) -> None: ...


KeyStoreMaker = Callable[[Operator, dict[str, bytes]], RemoteKeyStore]  # of a template and its keys


class LocalKeyStore:
    """The in-process store. It unpacks an operator on first use, and repacks it after a change.

    A pooled key gets an operator too if one is asked for, and then both take its points. So what is
    stored doesn't depend on what was asked.
    """

    def __init__(self, template: Operator, packed: Mapping[str, bytes]) -> None:
        self._template, self._packed = template, dict[str, bytes]()
        self._models: dict[str, Operator] = {}
        self._pool: KeyPool | None = None
        for key, data in packed.items():
            if stored := packing.unpack_pooled(data):
                self._pool_for(stored["width"]).load(key, stored)
            else:
                self._packed[key] = data

    def serve(self, batch: KeyedBatch) -> Served:
        self._add(batch.new, batch.points.shape[1])
        served, done = Served.blank(len(batch.points)), batch.starts[:-1]
        if (pool := self._checked_pool()) and pool.slots:
            for key in batch.keys if batch.scores else ():
                self.model(key)
            done = pool.serve(batch, served)
        is_left = done < batch.starts[1:]
        if self._models:
            is_left |= np.array([key in self._models for key in batch.keys], bool)
        for at in np.flatnonzero(is_left).tolist():
            self._serve_alone(batch, at, done.item(at), served)
        return served

    def model(self, key: str) -> Operator:
        if key not in self._models:
            self._models[key] = self._copier(key)()
        return self._models[key]

    def inspect(self, key: str, work: Callable[[Operator], T]) -> Callable[[], T]:
        if key in self._models:
            result = work(self._models[key])
            return lambda: result
        copy = self._copier(key)
        return lambda: work(copy())

    def tell(self, key: str, operation: Remove | Keep | Advance) -> Caused:
        """Carry out an operation without points. A key that takes one is never pooled."""
        caused = self.model(key).driver.tell(operation)
        self._packed.pop(key, None)
        return caused

    def remove(self, key: str) -> None:
        self._models.pop(key, None)
        self._packed.pop(key, None)
        if self._pool and key in self._pool.slots:
            self._pool.remove(key)

    def totals(self) -> list[Totals]:
        pool = self._checked_pool()
        others = (self._models.keys() | self._packed).difference(pool.slots if pool else ())
        totals = [self.model(key).totals() for key in sorted(others)]
        return [*totals, pool.totals()] if pool else totals

    def packed(self, keys: Iterable[str] | None = None) -> Mapping[str, bytes]:
        pool = self._checked_pool()
        if keys is None:
            keys = {*self._models, *self._packed, *(pool.slots if pool else ())}
        return envelope.LazyMap(sorted(keys), self._pack)

    def _pack(self, key: str) -> bytes:
        if self._pool and key in self._pool.slots:
            return packing.pack_pooled(self._pool.dump(key))
        if key not in self._packed:
            self._packed[key] = packing.pack_operator(self._models[key])
        return self._packed[key]

    def _copier(self, key: str) -> Callable[[], Operator]:
        return functools.partial(packing.unpack_operator, self._template, self._pack(key))

    def _pool_for(self, width: int) -> KeyPool:
        self._pool = self._pool or KeyPool(self._template, width)
        return self._pool

    def _checked_pool(self) -> KeyPool | None:
        """Return the pooled keys, less those whose operators a user has changed directly."""
        if pool := self._pool:
            for key in self._models.keys() & pool.slots.keys():
                state = self._models[key].state
                if state.points != pool.points(key) or state.retuned_from:
                    pool.remove(key)
        return pool

    def _add(self, new: dict[str, tuple[int, int]], width: int) -> None:
        may_pool, pool = new and can_pool(self._template, width), []
        for key, counts in new.items():
            if may_pool and not any(counts):
                pool.append(key)
            else:
                self._models[key] = model = self._template.blank()
                model.state.points, model.state.next_id = counts
        if pool:
            self._pool_for(width).add(pool)

    def _serve_alone(self, batch: KeyedBatch, at: int, done: int, served: Served) -> None:
        """Give a key's operator the rows that it lacks. Those before `done` have been reported."""
        key, stop = batch.keys[at], batch.starts.item(at + 1)
        start = batch.starts.item(at) if key in self._models else done
        model, rows = self.model(key), slice(start, stop)
        if done < stop and self._pool and key in self._pool.slots:
            self._pool.remove(key)
            self._pool = self._pool if self._pool.slots else None
        self._packed.pop(key, None)
        first, faults = model.state.points, model.state.timeline.faults
        times = None if batch.times is None else batch.times[rows]
        ids: Any = None if batch.ids is None else batch.ids[rows]
        ids, nows = getattr(ids, "take", ids), None if batch.nows is None else batch.nows[rows]
        late, over = model.state.late_points, model.state.over_limit
        run = model.driver.take(
            Points(batch.points[rows], batch.weights[rows], times, None, ids, batch.scores, nows)
        )
        if any(unheld := (model.state.late_points - late, model.state.over_limit - over)):
            served.unheld.append(unheld)
        served.labels[rows], served.distances[rows] = run.arrivals.labels, run.arrivals.unit_costs
        if run.scores is not None:
            served.scores[rows] = run.scores
        for row, changes in run.caused:
            if start + row >= done:
                served.caused.append((start + row, key, first + row, changes))
        if wrong := model.state.timeline.wrong_times_since(faults):
            served.wrong_times.append((key, wrong))
