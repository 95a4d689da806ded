"""`GET /readyz`, and the wait that keeps other routes from answering with half a state."""

import asyncio

from aiohttp import web

from streamclust.engine.pipeline import Pipeline
from streamclust.server import auth
from streamclust.server.http_errors import HttpError

RECOVERY_SECONDS = 30.0
STATELESS_PATHS = {"/", "/healthz", "/readyz", "/openapi.json"}

_RECOVERING = "The run is recovering its state from the journal."
_RETRY = {"Retry-After": "1"}


class Readiness:
    """Says whether the run has recovered, and whether its sources and remote sinks are up."""

    def __init__(self, pipeline: Pipeline, token: bytes | None) -> None:
        self._pipeline, self._token = pipeline, token

    async def wait_for_recovery(self, request: web.Request) -> None:
        if request.path in STATELESS_PATHS:
            return
        try:
            async with asyncio.timeout(RECOVERY_SECONDS):
                await self._pipeline.recovered.wait()
        except TimeoutError:
            raise HttpError(503, _RECOVERING, _RETRY) from None

    async def ready(self, request: web.Request) -> web.Response:
        if problems := self._problems(may_name=auth.is_authorized(request, self._token)):
            raise HttpError(503, " ".join(problems), _RETRY)
        return web.json_response({"status": "ok"})

    def _problems(self, may_name: bool) -> list[str]:
        pipeline = self._pipeline
        if pipeline.job.stop.is_set():
            return ["The run is stopping."]
        if not pipeline.recovered.is_set():
            return [_RECOVERING]
        sources, problems = pipeline.source_health.by_name.values(), []
        if not all(health.has_started for health in sources):
            has_files = any(source.replayable for source in pipeline.job.sources)
            doing = "still reading its files, which come first" if has_files else "starting"
            problems.append(f"The run is {doing}.")
        return problems + outages(pipeline, may_name)


def outages(pipeline: Pipeline, may_name: bool = True) -> list[str]:
    """Return a sentence for each source and remote sink that is down."""
    sources, problems = pipeline.source_health.by_name.values(), list[str]()
    by_role = {
        "source": [outage for health in sources for outage in health.outages.values()],
        "sink": list(pipeline.sink_health.outages.values()),
    }
    for role, causes in by_role.items():
        if may_name:
            problems += [f"The {role} {cause}" for cause in causes]
        elif causes:  # Names and causes give away hosts and topics.
            problems.append(f"A {role} is down. Send the token to see which, and why.")
    return problems
