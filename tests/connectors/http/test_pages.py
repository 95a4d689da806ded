"""A service with 2,500 records gives them all, once, or says how many are missing."""

import asyncio
import contextlib
import json

import pytest
from aiohttp import web

import streamclust as sc
from streamclust_connectors.http import pages
from tests.processes import until

RECORDS = [{"id": at, "lat": at % 80 + 0.5, "lon": at % 170 + 0.25} for at in range(2500)]
FOLLOWED = ["header", "ogc", "arcgis", "next", "odata", "socrata", "socrata csv"]


def reply_in(style, request):
    query = request.query
    start = int(query.get("offset") or query.get("resultOffset") or query.get("$offset") or 0)
    stop = start + min(int(query.get("$limit", 1000)), 1200)
    part, link = RECORDS[start:stop], str(request.url.update_query(offset=stop))
    link = link if stop < len(RECORDS) else None
    if style == "socrata csv":
        rows = "".join(f"{one['id']},{one['lat']},{one['lon']}\n" for one in part)
        return "id,lat,lon\n" + rows, {"X-SODA2-Fields": "[]", "Content-Type": "text/csv"}
    body, headers = {
        "header": (part, {"Link": f'<{link}>; rel="next"'} if link else {}),
        "ogc": ({"features": part, "links": [{"rel": "next", "href": link}] * bool(link)}, {}),
        "arcgis": ({"features": part, "exceededTransferLimit": bool(link)}, {}),
        "next": ({"count": 2500, "next": link, "results": part}, {}),
        "odata": ({"value": part, "@odata.nextLink": link}, {}),
        "socrata": (part, {"X-SODA2-Fields": "[]"}),
        "total": ({"numberMatched": 2500, "features": part}, {}),
        "cursor": ({"data": part, "meta": {"next_cursor": "c2Vj"}}, {}),
        "elsewhere": ({"total": 2500, "data": part, "next": "http://127.0.0.1:1/more"}, {}),
        "ring": ({"data": part, "next": str(request.url.update_query(offset=1000 - start))}, {}),
        "stuck": ({"features": RECORDS[:1000], "exceededTransferLimit": True}, {}),
    }[style]
    return json.dumps(body), {"Content-Type": "application/json"} | headers


@contextlib.asynccontextmanager
async def service(style, is_chunked=False, refuses=lambda request: False):
    async def answer(request):
        if refuses(request):
            return web.Response(status=403)
        text, headers = reply_in(style, request)
        response = web.StreamResponse(headers=headers)
        response.content_length = None if is_chunked else len(text)
        await response.prepare(request)
        for start in range(0, len(text), 20_000):
            await response.write(text[start : start + 20_000].encode())
            await asyncio.sleep(0)
        return response

    (application := web.Application()).router.add_get("/feed", answer)
    await (runner := web.AppRunner(application)).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}/feed?token=hush-hush"
    finally:
        await runner.cleanup()


async def ids_from(url, state=None, **options):
    labels = []
    await sc.run(
        url, sc.IncrementalKMedian(3), state=state, id="id", labels=labels.append, **options
    )
    return [int(label["id"]) for label in labels]


@pytest.mark.parametrize("is_chunked", [False, True])
@pytest.mark.parametrize("style", FOLLOWED)
async def test_every_page_is_read(style, is_chunked, caplog):
    async with service(style, is_chunked) as url:
        assert await ids_from(url) == list(range(2500))
    assert "missing" not in caplog.text


@pytest.mark.parametrize(
    ("style", "count", "warning"),
    [
        ("total", 1000, "1,500 of its 2,500 records are missing"),
        ("cursor", 1000, "there may be more: its 'next_cursor'"),
        ("elsewhere", 1000, "1,500 of its 2,500 records are missing: the next page is on another"),
        ("ring", 2000, "an earlier one"),
        ("stuck", 1000, "repeats an earlier one"),
    ],
)
async def test_what_cannot_be_reached_is_named(style, count, warning, caplog):
    async with service(style) as url:
        assert await ids_from(url) == list(range(count))
    assert warning in caplog.text


async def test_the_number_of_pages_is_bounded(monkeypatch, caplog):
    monkeypatch.setattr(pages, "MAX_PAGES", 2)
    async with service("next") as url:
        assert len(await ids_from(url)) == 2000
    assert "500 of its 2,500 records are missing: at most 2 pages" in caplog.text


async def test_a_resumed_run_goes_on_from_its_page_and_stores_no_secret(tmp_path):
    refused = {"2000"}
    async with service("ogc", True, lambda request: request.query.get("offset") in refused) as url:
        with pytest.raises(sc.InputError, match="after 2,000 records"):
            await ids_from(url, tmp_path)
        assert b"hush" not in (tmp_path / "checkpoint.msgpack").read_bytes()
        refused.clear()
        assert await ids_from(url, tmp_path) == list(range(2000, 2500))
        assert await ids_from(url, tmp_path) == []


@pytest.mark.parametrize("style", ["header", "arcgis", "socrata"])
async def test_polling_counts_each_record_of_every_page_once(style):
    stop, requests = asyncio.Event(), []
    async with service(style, refuses=requests.append) as url:
        running = asyncio.create_task(ids_from(url, poll=0.01, stop=stop))
        await until(lambda: len(requests) > 10 or running.done())
        stop.set()
        assert await running == list(range(2500))
