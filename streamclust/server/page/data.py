"""`GET /demand`: what the live page shows, apart from the clusters and their events."""

import asyncio
import functools
from collections import deque
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from aiohttp import web

from streamclust.answers.documents import axis_names
from streamclust.core.times import format_time
from streamclust.decoding.batch import Batch
from streamclust.decoding.values import arrow_arrays
from streamclust.display.projection import Plane, bounds, plane_for
from streamclust.engine.log.entries import digest_in
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.state.overview import model_for
from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats
from streamclust.offline.instance import Instance, demand_of, instance_of, is_summary
from streamclust.online.held.state import HeldState
from streamclust.online.keyed import Keyed
from streamclust.online.model import Model, internal
from streamclust.online.parts.scores import Scores
from streamclust.server.http_errors import HttpError
from streamclust.server.page.tiles import Tiles
from streamclust.server.queries import Queries, version_of
from streamclust.server.readiness import outages
from streamclust.server.solver import Solver

MAX_LISTED_KEYS = 1000
RECENT_POINTS, RECENT_NUMBERS = 4000, 1 << 18  # that are kept, and scored when the page asks
DRAWN_POINTS, DRAWN_UNUSUAL = 400, 12  # in one answer
MOST_DRAWN_SITES = 4096
UNUSUAL_SCORE = 0.99
LISTED_MERGES = 12


class _Recent(NamedTuple):
    """The last points of a batch."""

    stop: int  # the state's count of points after it
    points: Floats
    keys: Any


class PageData:
    """Serves `GET /demand`, and keeps the latest points for it."""

    def __init__(self, pipeline: Pipeline, queries: Queries, tiles: Tiles | None) -> None:
        self._pipeline, self._queries, self.solver = pipeline, queries, Solver()
        self._tiles = tiles and {"url": tiles.url, "attribution": tiles.attribution}
        self._recent, self._kept = deque[_Recent](), 0
        self._time: np.datetime64 | None = None
        pipeline.watchers.append(self._keep_latest)

    def _keep_latest(self, batch: Batch) -> None:
        times = digest.times if (digest := digest_in(batch)) else batch.times
        self._time = times[-1] if times is not None and len(times) else self._time
        if not (count := len(batch.points)):
            return
        most = max(1, min(RECENT_POINTS, RECENT_NUMBERS // batch.points.shape[1]))
        rows = np.arange(max(0, count - most), count)
        points, keys = batch.points[rows[0] :].copy(), arrow_arrays.taken(batch.keys, rows)
        self._recent.append(_Recent(self._pipeline.state.points, points, keys))
        self._kept += len(rows)
        while self._kept - len(self._recent[0].points) >= most:
            self._kept -= len(self._recent.popleft().points)

    async def demand(self, request: web.Request) -> web.Response:
        state, key = self._pipeline.state, self._queries.key_in(request)
        keys = list(state.model)[:MAX_LISTED_KEYS] if isinstance(state.model, Keyed) else None
        key = keys[0] if key is None and keys else key
        facts: dict[str, Any] = {
            "keys": keys and keys + [key] * (key not in keys),
            "key": key,
            "plane": None,
            "points": state.points,
            "time": None if self._time is None else format_time(self._time),
            "status": self._status(),
            "problems": outages(self._pipeline),
            "tiles": self._tiles,
        }
        if state.layout and keys != [] and len((model := model_for(state, key)).clusters()):
            after, cluster, exemplars = (
                _numbers(request, name) for name in ("after", "cluster", "exemplars")
            )
            latest = self._latest(key, max(after, default=0), state.layout.width)
            places = {
                "latest": latest[-DRAWN_POINTS:],
                "exemplars": _sampled_points(model, exemplars),
            }
            facts |= _lineage(model, cluster)
            score, embed = (
                internal(model).part(Scores).current(),
                internal(model).state.metric.embed,
            )
            names = axis_names(asdict(state.layout) | {"centers": model.clusters().centers})
            total_weight = model.clusters().weights.sum() or 1.0
            facts["mean_distance"] = internal(model).totals().cost / total_weight
            drawn = dict(
                await self.solver.answer(
                    (key, version_of(model)),
                    lambda: functools.partial(_project_demand, model.summary(), names),
                )
            )
            places["unusual"] = _most_unusual(await asyncio.to_thread(score, embed(latest)), latest)
            if plane := drawn.pop("projection", None):
                facts |= drawn | {name: _flat(model, plane, one) for name, one in places.items()}
        return web.json_response(facts)

    def _status(self) -> str:
        pipeline = self._pipeline
        others = [source for source in pipeline.job.sources if source.name != "http"]
        unended = [one for one in others if not pipeline.source_health.of(one.name).has_ended]
        if any(source.replayable for source in unended):
            return "Playing" if pipeline.job.speed else "Reading"
        return "Finished" if others and not unended else "Live"

    def _latest(self, key: str | None, after: int, width: int) -> Floats:
        parts = [np.empty((0, width))]
        for stop, points, keys in self._recent:
            is_wanted = np.arange(stop - len(points), stop) >= after if stop > after else None
            if is_wanted is not None and keys is not None:
                is_wanted &= np.array(keys.to_pylist(), object) == key
            parts += [] if is_wanted is None else [points[is_wanted]]
        return np.concatenate(parts)


def _numbers(request: web.Request, name: str) -> list[int]:
    texts = list(filter(None, request.query.get(name, "").split(",")))
    if not all(text.isascii() and text.isdigit() and len(text) < 19 for text in texts):
        raise HttpError(400, f"Give ?{name}= whole numbers.")
    return list(map(int, texts))


def _most_unusual(scores: Floats, points: Floats) -> Floats:
    rows = np.argsort(-scores, kind="stable")[:DRAWN_UNUSUAL]
    return points[np.sort(rows[scores[rows] > UNUSUAL_SCORE])]


def _sampled_points(model: Model, indices: list[int]) -> Floats:
    operator = internal(model).state
    if operator.width is None:
        return np.empty((0, 0))
    if isinstance(operator, HeldState):
        held = operator.held.listed()
        places: Floats = operator.held.rows.points[
            held[np.isin(operator.held.stats["index"][held], indices)]
        ]
        return places
    rows = np.isin(operator.sample.stats["index"], indices)
    return operator.metric.restore(operator.sample.points[rows])


def _lineage(model: Model, asked: list[int]) -> dict[str, Any]:
    """Say what has merged into each cluster, and which now holds the one asked for."""
    members = internal(model).state.lineage.members()
    try:
        holder = int(model.resolve(asked[:1])[0]) if asked else -1
    except InputError:
        holder = -1
    merged = {into: [len(ids), ids[:LISTED_MERGES]] for into, ids in members.items()}
    return {"merged": merged, "holder": None if holder < 0 else holder}


def _flat(model: Model, plane: Plane, points: Floats) -> list[Any]:
    if not len(points):
        return []
    metric = internal(model).state.metric
    return list(plane.flat(metric.embed(points) if metric.name == "cosine" else points).tolist())


def _project_demand(instance: Instance, names: list[str]) -> dict[str, Any]:
    points, weights, demand = instance.points, instance.weights, demand_of(instance)
    if points is None or demand is None or not len(points):
        return {}
    if len(points) > MOST_DRAWN_SITES and not is_summary(instance):
        return _project_demand(instance_of(demand.gathered(MOST_DRAWN_SITES)), names)
    plane = plane_for(points, weights, demand.metric.name, names)
    flat = plane.flat(points)
    # The spread along one axis, in the plane's units. On a map these are degrees of latitude.
    unit = 180 / np.pi if plane.geographic else min(demand.metric.scale or [1.0])
    spreads = np.sqrt(demand.variance / points.shape[1]) * unit
    return {
        "projection": plane,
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
    }
