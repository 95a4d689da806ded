"""The routes, declared once, for the router and for `/openapi.json`."""

import difflib
from typing import Any, NamedTuple

from aiohttp import web

from streamclust.server.http_errors import HttpError
from streamclust.server.queries import MAX_K
from streamclust.server.readiness import STATELESS_PATHS
from streamclust.version import VERSION

Schema = dict[str, Any]


def _array(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _object(optional: Schema | None = None, **required: Schema) -> Schema:
    properties = required | (optional or {})
    return {"type": "object", "properties": properties, "required": list(required)}


def _or_null(schema: Schema) -> Schema:
    return schema | {"type": [schema["type"], "null"]}


def _parameter(name: str, where: str, schema: Schema, text: str, required: bool = False) -> Schema:
    return {"name": name, "in": where, "schema": schema, "description": text, "required": required}


INTEGER, NUMBER, TEXT = ({"type": name} for name in ("integer", "number", "string"))
NUMBERS, ROWS, COLUMNS = _array(NUMBER), _array(_array(NUMBER)), _or_null(_array(TEXT))
_OBJECTS = _array({"type": "object"})

_LABELS = _object(
    {"removed": INTEGER, "skipped": INTEGER, "skipped_rows": _array(INTEGER)}
    | dict.fromkeys(("distances", "scores"), _array(_or_null(NUMBER))),
    accepted=INTEGER,
    rejected=INTEGER,
    labels=_or_null(_array(INTEGER)),
    rejects=_or_null(_array(_object(row=INTEGER, cause=TEXT))),
)
_NEAREST = _array(_object(ids=_array(INTEGER), distances=_array(_or_null(NUMBER))))
_PREDICTED = _LABELS | {"properties": _LABELS["properties"] | {"nearest": _NEAREST}}
_CLUSTER = _object(
    {
        "center": NUMBERS,
        "key": TEXT,
        "opened_time": _or_null(TEXT),
        "last_seen_time": _or_null(TEXT),
    },
    id=INTEGER,
    weight=NUMBER,
    served=NUMBER,
    mean_distance=NUMBER,
    radius=NUMBER,
    opened=_or_null(INTEGER),
    last_seen=_or_null(INTEGER),
    growth=_or_null(NUMBER),
    exemplars=_array(_object({"id": TEXT}, index=INTEGER)),
)
_CLUSTERS = _object(
    {"keys": _array(TEXT), "as_of": _or_null(TEXT), "held": INTEGER, "over_limit": INTEGER}
    | {"learning": {"type": "boolean"}, "surges": _OBJECTS},
    id=TEXT,
    operator=TEXT,
    settings={"type": "object"},
    columns=COLUMNS,
    metric=TEXT,
    scale={"type": ["array", "null"], "items": {"type": "number"}},
    points=INTEGER,
    rejected=INTEGER,
    skipped=INTEGER,
    too_late=INTEGER,
    events=INTEGER,
    seq=INTEGER,
    clusters=_array(_CLUSTER),
)
_SOLVED: Schema = {
    "k": INTEGER,
    "metric": TEXT,
    "columns": COLUMNS,
    "seq": INTEGER,
    "centers": ROWS,
}
_SOLVED |= {"indices": {"type": "null"}, "total_weight": NUMBER, "cost": NUMBER}
_CHOICE: Schema = {
    "left_out": NUMBER,
    "silhouettes": _array(_object(k=INTEGER, silhouette=NUMBER)),
    "site_spread": _object(mean=NUMBER, widest=NUMBER),
}
_MEDIANS = _object(_CHOICE, **_SOLVED, weights=NUMBERS, lower_bound={"type": "null"})
_PLAN = _object(
    **_SOLVED,
    costs=NUMBERS,
    savings=_array(_or_null(NUMBER)),
    cost_before={"type": "null"},
    price=NUMBER,
    suggested_k=INTEGER,
)
_TREE = _object(**_SOLVED, parents=_array(INTEGER), weights=NUMBERS, costs=NUMBERS, linkage=ROWS)
_DEMAND = _object(
    dict.fromkeys(("sites", "latest", "unusual", "exemplars"), ROWS)
    | {"mean_distance": NUMBER, "merged": {"type": "object"}, "holder": _or_null(INTEGER)},
    points=INTEGER,
    time=_or_null(TEXT),
    status=TEXT,
    problems=_array(TEXT),
    tiles={"type": ["object", "null"]},
    keys=COLUMNS,
    key=_or_null(TEXT),
    plane={"type": ["object", "null"]},
)

_KEY = _parameter("key", "query", TEXT, "Which key of a keyed run.")
_K = _parameter("k", "query", INTEGER | {"minimum": 1, "maximum": MAX_K}, "How many centres.", True)
_LIMITS = (
    _parameter("k", "query", {"oneOf": [_K["schema"], {"const": "auto"}]}, "Left out: the fewest."),
    _parameter("max_k", "query", _K["schema"], "The most for k=auto."),
    _parameter("capacity", "query", NUMBER, "The most that a centre serves."),
    _parameter("max_distance", "query", NUMBER, "Every micro-cluster is within it."),
    _parameter("outliers", "query", NUMBER, "The share of the weight that may be left out."),
)
_SPAN = (
    _parameter("since", "query", TEXT, "An ISO time, or how long before the newest point: 2h."),
    _parameter("until", "query", TEXT, "As `since`. The range stops short of it."),
    _parameter("tz", "query", TEXT, "The time zone, such as Europe/Oslo. The default is UTC."),
)
_RANGE = (
    *_SPAN,
    _parameter("hours", "query", TEXT, "Only these hours: 22-4 is 22:00 to 03:59."),
    _parameter("days", "query", TEXT, "Only these days of the week, such as mon-fri."),
)
_EVERY = _parameter("every", "query", TEXT, "The period, such as 15m or 1d. The default is 1h.")
_DRAWING = (
    _parameter("after", "query", INTEGER, "Leave the first so many points out of the latest."),
    _parameter("cluster", "query", INTEGER, "`holder` is the cluster that now holds this id."),
    _parameter("exemplars", "query", TEXT, "The indices of exemplars to place, with commas."),
)
_RESUME = "The seq of the last event that the reader has, or -1."
_BODY_TYPES = ("application/json", "application/x-ndjson", "text/csv", "application/msgpack")
_ERRORS = {
    400: "A parameter or the body is wrong.",
    401: "The token is missing or wrong.",
    403: "The Host or the Origin is another site's.",
    404: "There is no such key or cluster.",
    408: "The body came too slowly.",
    409: "There is no demand yet, or no such event.",
    410: "Those events are no longer kept.",
    413: "The body is too large.",
    415: "The body is in another format.",
    422: "The Idempotency-Key was used for another body.",
    429: "Too much is waiting. See Retry-After.",
    503: "The run is recovering or stopping. For /readyz, a source or a sink may be down.",
}


class Route(NamedTuple):
    """One route's method, summary, response, parameters and error statuses."""

    method: str
    summary: str
    answer: Schema | str  # JSON's schema, or another content type
    parameters: tuple[Schema, ...] = ()
    errors: tuple[int, ...] = ()


_READING, _SOLVING = (400, 408, 413, 415, 429), (400, 404, 409, 429)

ROUTES = {
    "/points": Route(
        "POST",
        "Add points. The answer comes once they are durable.",
        _LABELS,
        (
            _parameter("Idempotency-Key", "header", TEXT, "A retry with the same one counts once."),
            _parameter("scores", "query", {"type": "boolean"}, "Add `distances` and `scores`."),
        ),
        (*_READING, 422, 503),
    ),
    "/points/{id}": Route(
        "DELETE",
        "Remove a point of a run with --latest. The answer comes once that is durable.",
        _object(removed=INTEGER),
        (_parameter("id", "path", TEXT, "The point's.", True), _KEY),
        (400, 429, 503),
    ),
    "/predict": Route(
        "POST",
        "The nearest live cluster of each point or -1, its distance and its score.",
        _PREDICTED,
        (
            _parameter("n", "query", _K["schema"], "Add so many `nearest` clusters."),
            _parameter("scores", "query", {"type": "boolean"}, "False leaves them out."),
        ),
        _READING,
    ),
    "/clusters": Route(
        "GET",
        "The live clusters, as of the event `seq`.",
        _CLUSTERS,
        (_KEY, _parameter("centers", "query", {"type": "boolean"}, "False leaves them out.")),
        (400, 404),
    ),
    "/clusters/{id}": Route(
        "GET",
        "The cluster that now holds an id.",
        _CLUSTER,
        (_parameter("id", "path", INTEGER, "A live or merged cluster's.", True), _KEY),
        (400, 404),
    ),
    "/counts": Route(
        "GET",
        "The weight of each period and cluster, in a run with --history.",
        _object(starts=_array(TEXT), ids=_array(INTEGER), weights=ROWS),
        (_EVERY, *_SPAN, _KEY),
        (400, 404, 429),
    ),
    "/surges": Route(
        "GET",
        "The `surge` events of those that last, and of the recent ones, each with its `calm`.",
        _object(learning={"type": "boolean"}, surges=_OBJECTS, recent=_OBJECTS),
        (_KEY,),
        (400, 404),
    ),
    "/medians": Route("GET", "The best k centres.", _MEDIANS, (*_LIMITS, _KEY, *_RANGE), _SOLVING),
    "/plan": Route("GET", "A building order for k centres.", _PLAN, (_K, _KEY, *_RANGE), _SOLVING),
    "/tree": Route("GET", "A hierarchy of 1 to k clusters.", _TREE, (_K, _KEY, *_RANGE), _SOLVING),
    "/demand": Route(
        "GET",
        "What the live page draws.",
        _DEMAND,
        (_KEY, *_DRAWING),
        (400, 404, 429),
    ),
    "/events": Route(
        "GET",
        "The events, as they come.",
        "text/event-stream",
        (
            _parameter("Last-Event-ID", "header", INTEGER, _RESUME),
            _parameter("after", "query", INTEGER, _RESUME),
        ),
        (400, 409, 410, 429),
    ),
    "/metrics": Route("GET", "Metrics for Prometheus.", "text/plain"),
    "/healthz": Route("GET", "Whether the run is up.", _object(status=TEXT), (), (503,)),
    "/readyz": Route(
        "GET", "Whether the run, its sources and its sinks work.", _object(status=TEXT), (), (503,)
    ),
    "/openapi.json": Route("GET", "This description.", {"type": "object"}),
    "/": Route("GET", "The live page.", "text/html"),
}


def check_query(request: web.Request) -> None:
    """Refuse a parameter that the route would ignore. A link to the page may carry any."""
    path = (resource := request.match_info.route.resource) and resource.canonical
    if not request.query or path == "/" or (route := ROUTES.get(path or "")) is None:
        return
    known = [one["name"] for one in route.parameters if one["in"] == "query"]
    for name in request.query:
        if name not in known:
            nearest = difflib.get_close_matches(name.lower(), known, 1, cutoff=0)
            hint = f"The nearest is {nearest[0]!r}. It takes: {', '.join(known)}." if known else ""
            raise HttpError(
                400, f"{request.path} has no parameter {name!r}. {hint or 'It takes none.'}"
            )
        if len(set(request.query.getall(name))) > 1:
            raise HttpError(400, f"?{name}= is given twice, with different values.")


def description() -> Schema:
    return {
        "openapi": "3.1.0",
        "info": {"title": "streamclust", "version": VERSION},
        "paths": {
            path: {route.method.lower(): _operation(path, route)} for path, route in ROUTES.items()
        },
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{}, {"token": []}],
    }


def _operation(path: str, route: Route) -> Schema:
    answer = route.answer
    kind, schema = (answer, TEXT) if isinstance(answer, str) else ("application/json", answer)
    failure = {"application/json": {"schema": _object(error=TEXT)}}
    responses = {"200": {"description": route.summary, "content": {kind: {"schema": schema}}}}
    recovering = () if path in STATELESS_PATHS else (503,)
    for status in sorted({401, 403, *route.errors, *recovering}):
        responses[str(status)] = {"description": _ERRORS[status], "content": failure}
    operation: Schema = {
        "summary": route.summary,
        "parameters": route.parameters,
        "responses": responses,
    }
    if route.method == "POST":
        operation["requestBody"] = {"required": True, "content": {name: {} for name in _BODY_TYPES}}
    return operation
