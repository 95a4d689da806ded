import asyncio

from aiohttp import web

from streamclust_connectors.http import webhook
from tests.connectors.runs import POINTS, expected_events
from tests.streams import json_lines


async def test_only_a_2xx_in_time_is_a_receipt(serve, launch, monkeypatch):
    monkeypatch.setattr(webhook, "REQUEST_SECONDS", 0.5)
    statuses, seen = iter([500, 400, 307, 302, None]), []

    async def handle(request):
        seen.append((request.method, request.path, json_lines(await request.text())))
        if not (status := next(statuses, 202)):
            await asyncio.Event().wait()
        return web.Response(status=status, headers={"Location": "/elsewhere"})

    run = launch([POINTS], [await serve(handle) + "?token=hunter2"])
    await run.end()
    assert seen[:6] == [("POST", "/feed", expected_events())] * 6
    assert "no answer came in time" in run.log()
    assert "hunter2" not in run.log()


async def test_bodies_are_bounded_and_their_headers_number_them(serve, launch, monkeypatch):
    monkeypatch.setattr(webhook, "BODY_BYTES", 1000)
    posts = []

    async def handle(request):
        posts.append((request.headers, await request.text()))
        return web.Response(text="thanks")

    await launch([POINTS], labels=await serve(handle)).end()
    assert [label["row"] for _, body in posts for label in json_lines(body)] == list(range(600))
    for headers, body in posts:
        assert len(body) < 1100
        assert headers["Content-Type"] == "application/x-ndjson"
        assert headers["Streamclust-Topic"] == "labels"
        assert int(headers["Streamclust-First"]) == json_lines(body)[0]["row"]
