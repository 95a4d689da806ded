"""Assigns a batch's points to a state's live clusters, without learning them."""

from collections.abc import Iterator

import numpy as np

from streamclust.decoding.batch import Batch
from streamclust.decoding.values import arrow_arrays
from streamclust.engine.state.run_state import State
from streamclust.kernels.arrays import Floats, Ints
from streamclust.online.keyed import Keyed
from streamclust.online.keys.batches import sort_by_key
from streamclust.online.model import Model
from streamclust.online.operations import Keys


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


def assign(state: State, batch: Batch) -> tuple[Ints, Floats, Floats]:
    """Return each point's cluster, distance and score. Without a cluster, they are -1 and NaN."""
    labels, (distances, scores) = (
        np.full(len(batch.points), -1),
        np.full((2, len(batch.points)), np.nan),
    )
    for _, model, rows in models_for(state, batch):
        labels[rows], distances[rows] = model.predict(batch.points[rows], return_distance=True)
        if len(model.clusters()):
            scores[rows] = model.score(batch.points[rows])
    distances[labels < 0] = np.nan
    return labels, distances, scores
