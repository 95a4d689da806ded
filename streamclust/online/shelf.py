"""The *shelf* of a keyed model: the store that holds each key's operator and runs it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from streamclust.kernels.arrays import Floats, Times, frozen
from streamclust.online.operator import Operator, Taken
from streamclust.online.serialization import pack_operator, unpack_operator
from streamclust.summary.fading import TooLate


class Share(NamedTuple):
    """One key's part of a batch. A new key has `counts`: its first point index and cluster id."""

    key: str
    counts: tuple[int, int] | None
    points: Floats
    weights: Floats
    times: Times | None
    ids: NDArray[np.object_] | None
    scores: bool


class Served(NamedTuple):
    """The result of one `Share`."""

    taken: Taken
    first: int  # the index of the share's first point
    too_late: TooLate | None


class Shelf(Protocol):
    """Holds an operator for each key and runs points through them, in this process or elsewhere."""

    def serve(self, shares: list[Share]) -> list[Served]: ...

    def model(self, key: str) -> Operator: ...

    def remove(self, key: str) -> None: ...

    def packed(self) -> dict[str, bytes]:
        """Return every model as it is stored."""


ShelfMaker = Callable[[Operator, dict[str, bytes]], Shelf]  # from a template and packed models


class LocalShelf:
    """The in-process shelf. It unpacks a model on first use, and repacks it only after a change."""

    def __init__(self, template: Operator, packed: dict[str, bytes]) -> None:
        self._template, self._packed = template, dict(packed)
        self._models: dict[str, Operator] = {}

    def serve(self, shares: list[Share]) -> list[Served]:
        return list(map(self._serve, shares))

    def model(self, key: str) -> Operator:
        if key not in self._models:
            self._models[key] = unpack_operator(self._template, self._packed[key])
        return self._models[key]

    def remove(self, key: str) -> None:
        self._models.pop(key, None)
        self._packed.pop(key, None)

    def packed(self, keys: Iterable[str] | None = None) -> dict[str, bytes]:
        wanted = self._models.keys() | self._packed.keys() if keys is None else set(keys)
        for key in wanted - self._packed.keys():
            self._packed[key] = pack_operator(self._models[key])
        return {key: self._packed[key] for key in wanted}

    def _serve(self, share: Share) -> Served:
        if share.counts is not None:
            self._models[share.key] = new = self._template.blank()
            new.points, new.next_id = share.counts
        model = self.model(share.key)
        self._packed.pop(share.key, None)
        first, points, weights = model.points, frozen(share.points), frozen(share.weights)
        too_late = model.too_late
        ids = None if share.ids is None else share.ids.take
        taken = model.take(points, weights, share.times, ids, share.scores)
        late = model.clock.too_late_since(too_late) if model.clock else None
        return Served(taken, first, late)
