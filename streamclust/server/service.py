"""The server as one of a run's sources: it opens, takes points and stops with the run."""

import asyncio
import contextlib
import logging
import socket
from pathlib import Path
from typing import cast

from aiohttp import web

from streamclust.engine.pipeline import Pipeline
from streamclust.engine.sources.source import Inlet, Run, Source
from streamclust.errors import SettingsError
from streamclust.server import auth, openapi
from streamclust.server.bodies import Bodies
from streamclust.server.event_stream import EventStream
from streamclust.server.http_errors import Handler, as_json, busy
from streamclust.server.page import page_handler
from streamclust.server.page.data import PageData
from streamclust.server.page.tiles import parse_tiles
from streamclust.server.post_points import PostPoints
from streamclust.server.prometheus import Metrics
from streamclust.server.queries import Queries
from streamclust.server.readiness import Readiness
from streamclust_connectors.sockets import network, tls
from streamclust_connectors.urls import host_and_port

MAX_CONNECTIONS = 512
HEADER_SECONDS = 10.0  # for a new connection's first request
IDLE_SECONDS = 30.0  # for each later one
WORKER_SECONDS, METRICS_SECONDS = 10.0, 0.5  # for keys on Ray

_READING_THE_MODEL = {
    "/predict",
    "/clusters",
    "/medians",
    "/plan",
    "/tree",
    "/counts",
    "/demand",
    "/metrics",
}

log = logging.getLogger("streamclust")

# aiohttp would print a traceback for each malformed request, and perhaps its headers.
_SILENT = logging.Logger("streamclust.http", logging.CRITICAL + 1)


class _Refuser(asyncio.Protocol):
    """Closes a connection at once. It is used when the server is at its connection limit."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


class Service(Source):
    """The HTTP server, as a source whose batches are the bodies of `POST /points`."""

    name = "http"
    listens = True

    def __init__(
        self,
        address: str,
        token_file: Path | None = None,
        cert: str | None = None,
        key: str | None = None,
        map_tiles: str | None = None,
    ) -> None:
        self._tiles = None if map_tiles is None else parse_tiles(map_tiles)
        place = address.rpartition("://")[2]
        self._address = host_and_port(f"http://{':' * place.isdigit()}{place}")
        self._token, self._tls = auth.read_token(token_file), tls.server_context(cert, key)
        if self._token is None and not auth.is_loopback(self._address[0]):
            raise SettingsError(
                f"--http on {self._address[0]} needs a token: set {auth.TOKEN_VARIABLE}, "
                "or give --http-token-file."
            )
        self._timers: dict[object, asyncio.TimerHandle] = {}  # for connections with no request yet

    def attach(self, pipeline: Run) -> None:
        self._pipeline = cast(Pipeline, pipeline)  # The server sees more than a connector may.

    async def open(self) -> None:
        listener = await network.bind("--http", self._address, socket.SOCK_STREAM)
        self._runner = web.AppRunner(
            self._application(),
            access_log=None,
            logger=_SILENT,
            keepalive_timeout=IDLE_SECONDS,
            shutdown_timeout=0.5,
        )
        await self._runner.setup()
        self._server = await asyncio.get_running_loop().create_server(
            self._connection,
            sock=listener,
            backlog=MAX_CONNECTIONS,
            ssl=self._tls,
            ssl_handshake_timeout=tls.HANDSHAKE_SECONDS if self._tls else None,
        )
        self.url = network.local_url("https" if self._tls else "http", listener)
        log.info(f"Serving on {self.url}")

    async def read(self, inlet: Inlet) -> None:
        self._posting.begin(inlet)
        try:
            await asyncio.Event().wait()
        finally:
            self._posting.stop_taking()

    async def close(self) -> None:
        self._server.close()
        for part in self._parts:
            part.close()
        await self._runner.cleanup()

    def _connection(self) -> asyncio.BaseProtocol:
        assert self._runner.server
        if len(self._runner.server.connections) >= MAX_CONNECTIONS:
            return _Refuser()
        connection = self._runner.server()

        def give_up() -> None:
            del self._timers[connection]
            connection.force_close()

        self._timers[connection] = asyncio.get_running_loop().call_later(HEADER_SECONDS, give_up)
        return connection

    def _application(self) -> web.Application:
        pipeline, bodies = self._pipeline, Bodies()
        self._posting, event_stream = PostPoints(pipeline, bodies), EventStream(pipeline)
        page_data = PageData(pipeline, queries := Queries(pipeline, bodies), self._tiles)
        self._parts = self._posting, event_stream, queries.solver, queries.counter, page_data.solver
        readiness = Readiness(pipeline, self._token)

        async def describe_api(_: web.Request) -> web.Response:
            return web.json_response(openapi.description())

        @web.middleware
        async def check_access(request: web.Request, handler: Handler) -> web.StreamResponse:
            if timer := self._timers.pop(request.protocol, None):
                timer.cancel()
            auth.check(request, self._token)
            openapi.check_query(request)
            await readiness.wait_for_recovery(request)
            if f"/{request.path.split('/')[1]}" in _READING_THE_MODEL:
                return await self._at_rest(request, handler)
            return await handler(request)

        handlers: dict[str, Handler] = {
            "/points": self._posting.post,
            "/points/{id}": self._posting.delete,
            "/predict": queries.predict,
            "/clusters": queries.clusters,
            "/clusters/{id}": queries.cluster,
            "/surges": queries.surges,
            "/counts": queries.counts,
            **dict.fromkeys(("/medians", "/plan", "/tree"), queries.solve),
            "/demand": page_data.demand,
            "/events": event_stream.events,
            "/metrics": Metrics(pipeline).metrics,
            "/healthz": queries.health,
            "/readyz": readiness.ready,
            "/openapi.json": describe_api,
            "/": page_handler(self._tiles),
        }
        application = web.Application(middlewares=[as_json, check_access])
        for path, handler in handlers.items():
            application.router.add_route(
                openapi.ROUTES[path].method, path.replace("{id}", "{id:.+}"), handler
            )
        application.on_response_prepare.append(self._add_headers)
        return application

    async def _at_rest(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Answer once keys on Ray can be read. The metrics make do with older totals."""
        is_metrics = request.path == "/metrics"
        async with contextlib.AsyncExitStack() as stack:
            try:
                async with asyncio.timeout(METRICS_SECONDS if is_metrics else WORKER_SECONDS):
                    await stack.enter_async_context(self._pipeline.keys.at_rest(not is_metrics))
            except TimeoutError:
                if not is_metrics:
                    raise busy("A worker that holds some keys is down, or busy.") from None
            return await handler(request)

    async def _add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(
            {
                "Server": "streamclust",
                "Cache-Control": "no-store",
                "X-Content-Type-Options": "nosniff",
                "Cross-Origin-Resource-Policy": "same-origin",
                "Streamclust-State": self._pipeline.state.id,
            }
        )
