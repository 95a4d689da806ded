"""`POST` and `DELETE /points`: a request is one batch, answered once the run has taken it."""

import asyncio
import hashlib
from typing import Any

import numpy as np
import orjson
from aiohttp import web

from streamclust.decoding.batch import Batch, Removal, add_notes, notes_of
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.sources.source import Inlet
from streamclust.engine.state.idempotency import NAME_BYTES, answer_to
from streamclust.server.bodies import Bodies, decode_body
from streamclust.server.http_errors import HttpError, busy
from streamclust.server.queries import read_flag

FILES_FIRST_SECONDS = 10.0

Answer = asyncio.Future[dict[str, Any] | None]


class PostPoints:
    """Serves `POST /points`. A retry with the same Idempotency-Key gets the first response."""

    def __init__(self, pipeline: Pipeline, bodies: Bodies) -> None:
        self._pipeline, self._bodies = pipeline, bodies
        self._inlet: asyncio.Future[Inlet] = asyncio.get_running_loop().create_future()
        self._answers: set[Answer] = set()
        self._named: dict[bytes, Answer] = {}  # by the hash of the Idempotency-Key
        self._is_open = True

    def begin(self, inlet: Inlet) -> None:
        self._inlet.set_result(inlet)

    def stop_taking(self) -> None:
        self._is_open = False

    def close(self) -> None:
        self._is_open = False
        for answer in self._answers:
            if not answer.done():
                answer.set_result(None)

    async def post(self, request: web.Request) -> web.Response:
        wants_scores = read_flag(request, "scores", self._pipeline.job.scores)
        async with self._bodies.held(request) as body:
            inlet, token = await self._ready(), _token(request, body)
            if token and (known := await self._find_response(token)):
                return known
            batch = await decode_body(inlet.decoder, request, body)
            # A duplicate may have arrived during decoding. Nothing awaits from here to `put`.
            if token and (known := await self._find_response(token)):
                return known
            if not self._is_open:
                raise _stopping_error()
            answer = self._register_answer(token)
            add_notes(batch, token=token, wants_scores=wants_scores)
            batch.on_taken = lambda taken, labels: answer.set_result(answer_to(taken, labels))
            await inlet.put(batch)
            if (found := await asyncio.shield(answer)) is None:
                raise _stopping_error()
            return web.Response(body=orjson.dumps(found), content_type="application/json")

    async def delete(self, request: web.Request) -> web.Response:
        if not (asked := self._pipeline.job.request).latest:
            raise HttpError(400, "Points can be removed only from a run with --latest.")
        if (key := request.query.get("key")) is not None and not asked.key:
            raise HttpError(400, "This state has no keys.")
        inlet, removal = await self._ready(), Removal(0, request.match_info["id"], key)
        if not self._is_open:
            raise _stopping_error()
        answer = self._register_answer(None)
        batch = add_notes(Batch.empty(), skipped=np.zeros(1, np.int64), removals=(removal,))
        batch.on_taken = lambda taken, _: answer.set_result({"removed": notes_of(taken).removed})
        await inlet.put(batch)
        if (found := await asyncio.shield(answer)) is None:
            raise _stopping_error()
        return web.json_response(found)

    async def _ready(self) -> Inlet:
        has_files = any(source.replayable for source in self._pipeline.job.sources)
        if not self._inlet.done():
            await asyncio.wait([self._inlet], timeout=FILES_FIRST_SECONDS if has_files else None)
        if not self._inlet.done():
            raise busy("The run is still reading its files, which come first.")
        return self._inlet.result()

    async def _find_response(self, token: bytes) -> web.Response | None:
        while (duplicate := self._named.get(token[:NAME_BYTES])) and not duplicate.done():
            await asyncio.shield(duplicate)
        if (receipt := self._pipeline.state.receipts.find(token)) is None:
            return None
        if not receipt[0]:
            raise HttpError(422, "This Idempotency-Key has been used for another body.")
        return web.json_response(receipt[1], headers={"Idempotent-Replayed": "true"})

    def _register_answer(self, token: bytes | None) -> Answer:
        answer: Answer = asyncio.get_running_loop().create_future()
        self._answers.add(answer)
        answer.add_done_callback(self._answers.discard)
        if token:
            self._named[name := token[:NAME_BYTES]] = answer
            answer.add_done_callback(lambda _: self._named.pop(name, None))
        return answer


def _token(request: web.Request, body: bytes) -> bytes | None:
    if not (key := request.headers.get("Idempotency-Key")):
        return None
    name = hashlib.sha256(key.encode(errors="surrogateescape")).digest()
    return name[:NAME_BYTES] + hashlib.sha256(body).digest()[:8]


def _stopping_error() -> HttpError:
    message = (
        "The run is stopping. Send this again, with the same Idempotency-Key, once it is back."
    )
    return HttpError(503, message, {"Retry-After": "1"})
