"""The routes that only read the state."""

import asyncio
from dataclasses import replace
from typing import Any

import orjson
from aiohttp import web

from streamclust.answers import documents
from streamclust.answers.history import RANGE, check_range, empty_range
from streamclust.decoding.decoder import Decoder
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.sinks.counts import counts_json
from streamclust.engine.state.assignment import Assignment
from streamclust.engine.state.overview import describe_surges, model_for, prepare_overview
from streamclust.errors import InputError
from streamclust.offline.hierarchies import hierarchy
from streamclust.offline.instance import Instance, demand_of
from streamclust.offline.limits.request import checked_limits, task_of
from streamclust.offline.limits.solve import fewest_possible, measure_spread
from streamclust.offline.nested import nested_medians
from streamclust.offline.solving import medians
from streamclust.online.history.queries import prepare_counts, prepare_summary
from streamclust.online.keyed import Keyed
from streamclust.online.model import Model, internal
from streamclust.server.bodies import Bodies, decode_body
from streamclust.server.http_errors import HttpError
from streamclust.server.solver import Solver, Work

MAX_K = 200
MAX_NEAREST_IDS = 1_000_000
LIMITS = ("capacity", "max_distance", "outliers", "max_k")

_SOLVES = {
    "/medians": (medians, documents.medians_document),
    "/plan": (nested_medians, documents.plan_document),
    "/tree": (hierarchy, documents.tree_document),
}


class Queries:
    """Serves the read-only routes: health, clusters, counts, predictions and the solvers."""

    def __init__(self, pipeline: Pipeline, bodies: Bodies) -> None:
        self._pipeline, self._bodies, self.solver = pipeline, bodies, Solver()
        self._describing = asyncio.Lock()
        self.counter = Solver()  # Counts don't wait behind a slow solve.

    def key_in(self, request: web.Request) -> str | None:
        model, key = self._pipeline.state.model, request.query.get("key")
        if key is None or not isinstance(model, Keyed):
            return key
        if key not in model:
            raise HttpError(404, f"There is no key {key!r}.")
        return internal(model).spell(key)

    async def health(self, _: web.Request) -> web.Response:
        if self._pipeline.job.stop.is_set():
            raise HttpError(503, "The run is stopping.")
        return web.json_response({"status": "ok"})

    async def clusters(self, request: web.Request) -> web.Response:
        has_centers = read_flag(request, "centers", True)
        async with self._describing:  # Each holds a copy of the models.
            finish = prepare_overview(self._pipeline.state, self.key_in(request))

            def answer() -> web.Response:
                found = finish()
                for row in () if has_centers else found["clusters"]:
                    del row["center"]
                return _as_json(found)

            return await asyncio.to_thread(answer)

    async def cluster(self, request: web.Request) -> web.Response:
        state, key, text = self._pipeline.state, self.key_in(request), request.match_info["id"]
        async with self._describing:
            if not (text.isascii() and text.isdigit() and len(text) < 19):
                raise HttpError(404, f"There is no cluster {text!r}: an id is a whole number.")
            try:
                [holder] = model_for(state, key).resolve([int(text)])
            except InputError as error:
                raise HttpError(404, str(error)) from None
            if holder < 0:
                raise HttpError(404, f"Cluster {text} has closed.")
            rows = (await asyncio.to_thread(prepare_overview(state, key)))["clusters"]
            return _as_json(next(row for row in rows if row["id"] == holder))

    async def counts(self, request: web.Request) -> web.Response:
        state, key, get = self._pipeline.state, self.key_in(request), request.query.get
        model = model_for(state, key)
        asked = get("every", "1h"), get("since"), get("until"), get("tz", "UTC")

        def prepare() -> Work:
            count = prepare_counts(internal(model).state, *asked)
            return lambda: counts_json((found := count()).starts, found.ids, found.weights)

        body = await self.counter.answer((asked, key, state.seq, version_of(model)), prepare)
        return web.Response(body=body, content_type="application/json")

    async def surges(self, request: web.Request) -> web.Response:
        return web.json_response(describe_surges(self._pipeline.state, self.key_in(request)))

    async def solve(self, request: web.Request) -> web.Response:
        state, key, (k, limits) = (
            self._pipeline.state,
            self.key_in(request),
            _read_question(request),
        )
        check_range(span := {name: request.query[name] for name in RANGE if name in request.query})
        if not state.points or not (len((model := model_for(state, key)).clusters()) or span):
            raise HttpError(409, "There is no demand yet.")
        more = {"columns": state.layout and state.layout.columns, "seq": state.seq - 1}

        def prepare() -> Work:
            since, until, hours, days = map(span.get, ("since", "until", "hours", "days"))
            own, tz = internal(model).state, span.get("tz", "UTC")
            summarize = prepare_summary(own, since, until, hours, days, tz)

            def work() -> documents.Document:
                if not len(instance := summarize()) and span:
                    raise empty_range(span)
                return _solved(request.path, instance, k, **limits)

            return work

        question = request.path, k, *limits.items(), *span.items(), key, version_of(model)
        return web.json_response(await self.solver.answer(question, prepare) | more)

    async def predict(self, request: web.Request) -> web.Response:
        state, has_scores = self._pipeline.state, read_flag(request, "scores", True)
        n = _read_count("n", request.query["n"]) if "n" in request.query else None
        asked = replace(state.request, weight=None, time=None, id=None)
        async with self._bodies.held(request) as body:
            batch = await decode_body(Decoder(asked, state.layout, quiet=True), request, body)
            if len(batch.points) * (n or 0) > MAX_NEAREST_IDS:
                raise HttpError(413, f"The points times n are at most {MAX_NEAREST_IDS:,}.")
            if (assignment := Assignment(state, batch, has_scores, n)).is_quick:
                return _as_json(assignment.finish())
            return await asyncio.to_thread(lambda: _as_json(assignment.finish()))


def read_flag(request: web.Request, name: str, default: bool) -> bool:
    if (text := request.query.get(name, str(default)).lower()) not in ("true", "false", "1", "0"):
        raise HttpError(400, f"Give ?{name}= true or false.")
    return text in ("true", "1")


def _as_json(value: Any) -> web.Response:
    """orjson holds the interpreter far more briefly, but refuses some rare text and integers."""
    try:
        return web.Response(body=orjson.dumps(value), content_type="application/json")
    except orjson.JSONEncodeError:
        return web.json_response(value)


def version_of(model: Model) -> tuple[int, ...]:
    """Return what changes whenever a model's demand does."""
    own = internal(model).state
    return own.points, own.totals().held if own.holds_points else 0


def _read_question(request: web.Request) -> tuple[int | str | None, dict[str, Any]]:
    """Return k, and the limits that `GET /medians` was given."""
    query, limits = request.query, dict[str, Any]()
    for name in (name for name in LIMITS if name in query):
        try:
            limits[name] = _read_count(name, query[name]) if name == "max_k" else float(query[name])
        except ValueError:
            raise HttpError(400, f"Give ?{name}= a number.") from None
    if request.path == "/medians" and query.get("k") == "auto":
        return "auto", limits
    if "k" not in query and limits.keys() & {"capacity", "max_distance"}:
        return None, limits
    return _read_count("k", query.get("k", "")), limits


def _read_count(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 9 and 1 <= int(text) <= MAX_K):
        raise HttpError(400, f"Give ?{name}= a whole number from 1 to {MAX_K}.")
    return int(text)


def _solved(
    path: str, instance: Instance, k: int | str | None, **limits: Any
) -> documents.Document:
    steps: Any = _SOLVES[path]
    solve, document = steps
    if k is None:  # The limits must not call for more centres than ?k= could.
        given = limits.get("capacity"), limits.get("max_distance"), limits.get("outliers", 0.0)
        least, cover = fewest_possible(task_of(instance, checked_limits(instance, *given)))
        if (needed := max(least, len(cover))) > MAX_K:
            raise HttpError(400, f"That takes {needed:,} centres, and the most here is {MAX_K}.")
    found = dict(document(instance, solve(instance, k, **limits)))
    if "max_distance" in limits and (micro_clusters := demand_of(instance)):
        found["site_spread"] = measure_spread(micro_clusters)
    return found
