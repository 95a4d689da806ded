"""Assigns a batch's points to a state's live clusters, without learning them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamclust.decoding.batch import Batch, add_notes
from streamclust.decoding.values import arrow_arrays
from streamclust.engine.state.idempotency import answer_to, with_nulls
from streamclust.engine.state.run_state import State
from streamclust.kernels.arrays import Ints
from streamclust.online.keyed import Keyed
from streamclust.online.keys.batches import sort_by_key
from streamclust.online.model import Model, internal
from streamclust.online.operations import Keys
from streamclust.online.parts.scores import Deferred, Scores

QUICK_WORK = 1_000_000  # points times the centres' coordinates: about a millisecond


def models_for(state: State, batch: Batch) -> Iterator[tuple[str | None, Model, Ints]]:
    """Yield each key that the state knows, or None, with its model and its points' positions."""
    if not (count := len(batch.points)):
        return
    if not isinstance(model := state.model, Keyed):
        yield None, model, np.arange(count)
        return
    keys, starts, order = sort_by_key(Keys(*arrow_arrays.coded(batch.keys)), 0, count)
    for key, rows in zip(keys, np.split(order, starts[1:-1]), strict=True):
        if key in model:
            yield key, model[key], rows


class Assignment:
    """Copies of what labels a batch. `finish` may run in any thread, while the state goes on."""

    def __init__(self, state: State, batch: Batch, scores: bool, n: int | None) -> None:
        self._batch, self._scores, self._n = batch, scores, n
        self._parts = []
        for _, model, rows in models_for(state, batch):
            if len((predictor := model.predictor()).ids):
                score = internal(model).part(Scores).current() if scores else None
                self._parts.append((rows, predictor, score, internal(model).state.metric))

    @property
    def is_quick(self) -> bool:
        work = sum(len(rows) * predictor.centers.size for rows, predictor, *_ in self._parts)
        return work <= QUICK_WORK and all(
            score.is_made for _, _, score, _ in self._parts if isinstance(score, Deferred)
        )

    def finish(self) -> dict[str, Any]:
        """Return the answer. Without a cluster, a label is -1 and the rest are null."""
        points, shape = self._batch.points, (len(self._batch.points), self._n or 0)
        labels, (distances, scores) = np.full(len(points), -1), np.full((2, len(points)), np.nan)
        ids, apart = np.full(shape, -1), np.full(shape, np.inf)
        for rows, predictor, score, metric in self._parts:
            labels[rows], distances[rows] = predictor.predict(points[rows], return_distance=True)
            if score:
                scores[rows] = score(metric.embed(points[rows]))
            if self._n:
                ids[rows], apart[rows] = predictor.nearest(points[rows], self._n)
        answer = answer_to(add_notes(self._batch, scored=(distances, scores)), labels)
        if not self._scores:
            del answer["scores"]
        if self._n:
            pairs = zip(ids.tolist(), with_nulls(apart), strict=True)
            answer["nearest"] = [{"ids": one, "distances": other} for one, other in pairs]
        return answer
