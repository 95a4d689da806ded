"""`GET /demand`: the summary and the latest points on a plane, as the live page draws them."""

import functools
from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np
from aiohttp import web

from streamclust.answers.documents import axis_names
from streamclust.decoding.batch import Batch
from streamclust.decoding.values import arrow_arrays
from streamclust.display.projection import bounds, plane_for
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.state.overview import model_for
from streamclust.kernels.arrays import Floats
from streamclust.offline.instance import Instance, demand_of
from streamclust.online.keyed import Keyed
from streamclust.online.protocol import internal
from streamclust.server.queries import Queries
from streamclust.server.solver import Solver

MAX_LISTED_KEYS = 1000
RECENT_BATCHES = 48
POINTS_PER_BATCH = 24


class PageData:
    """Serves `GET /demand`, and keeps a sample of the latest points for it."""

    def __init__(self, pipeline: Pipeline, queries: Queries) -> None:
        self._pipeline, self._queries, self.solver = pipeline, queries, Solver()
        self._recent: deque[tuple[Floats, Any]] = deque(maxlen=RECENT_BATCHES)
        pipeline.watchers.append(self._sample_batch)

    def _sample_batch(self, batch: Batch) -> None:
        if count := len(batch.points):
            rows = np.arange(max(0, count - POINTS_PER_BATCH), count)
            self._recent.append((batch.points[rows], arrow_arrays.taken(batch.keys, rows)))

    async def demand(self, request: web.Request) -> web.Response:
        state, key = self._pipeline.state, self._queries.key_in(request)
        keys = list(state.model)[:MAX_LISTED_KEYS] if isinstance(state.model, Keyed) else None
        key = keys[0] if key is None and keys else key
        facts: dict[str, Any] = {"keys": keys, "key": key, "plane": None}
        if state.layout and keys != [] and len((model := model_for(state, key)).clusters()):
            recent = [
                points if names is None else points[np.array(names.to_pylist(), object) == key]
                for points, names in self._recent
            ]
            latest = np.concatenate([np.empty((0, state.layout.width)), *recent])
            names = axis_names(asdict(state.layout) | {"centers": model.clusters().centers})
            total_weight = model.clusters().weights.sum() or 1.0
            facts["mean_distance"] = internal(model).totals().cost / total_weight
            facts |= await self.solver.answer(
                (key, model.points),
                lambda: functools.partial(_project_demand, model.summary(), latest, names),
            )
        return web.json_response(facts)


def _project_demand(instance: Instance, latest: Floats, names: list[str]) -> dict[str, Any]:
    points, weights, demand = instance.points, instance.weights, demand_of(instance)
    assert points is not None
    assert demand
    if not len(points):
        return {}
    if demand.metric.name == "cosine":
        latest = demand.metric.embed(latest)
    plane = plane_for(points, weights, demand.metric.name, names)
    flat = plane.flat(points)
    # The spread along one axis, in the plane's units. On a map these are degrees of latitude.
    unit = 180 / np.pi if plane.geographic else min(demand.metric.scale or [1.0])
    spreads = np.sqrt(demand.blur / points.shape[1]) * unit
    return {
        "plane": {
            "labels": plane.labels,
            "geographic": plane.geographic,
            "dimensions": points.shape[1],
            "aspect": plane.aspect,
            "origin": plane.origin.tolist(),
            "axes": plane.axes.tolist(),
            "bounds": bounds(flat, weights, flat[[weights.argmax()]], left_out=0.008).tolist(),
        },
        "sites": np.column_stack([flat, weights, spreads]).tolist(),
        "latest": plane.flat(latest).tolist(),
    }
