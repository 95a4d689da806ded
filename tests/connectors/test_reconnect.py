import asyncio
import base64
import gzip
import itertools
import random
import re

import msgpack
import pytest
from aiohttp import web

import streamclust as sc
from streamclust.engine.registry import sinks_from, sources_from
from streamclust_connectors.http.server_sent_events import EventParser
from tests.connectors.runs import LINES, POINTS, ROWS, expected_events
from tests.connectors.source_harnesses import TcpConnect, TlsConnect

pytestmark = pytest.mark.slow

CSV = b"x,y\n" + b"".join(ROWS)
EVENT_STREAM = {"Content-Type": "text/event-stream"}
FILES = {
    "csv": CSV.rstrip(),
    "gzip": gzip.compress(CSV),
    "msgpack": b"".join(map(msgpack.packb, POINTS.tolist())),
}


def download(body, takes_ranges, stops, stalls=False):
    """Serve a file. Each response breaks off at the next of the offsets `stops`, if one is left."""
    stops = iter(stops)

    async def handle(request):
        start = (takes_ranges and request.http_range.start) or 0
        response = web.StreamResponse(status=206 if start else 200)
        response.content_length = len(body) - start
        if start:
            response.headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
        await response.prepare(request)
        await response.write(body[start : (stop := next(stops, None))])
        if stop and stalls:
            await asyncio.Event().wait()
        elif stop:
            request.transport.close()
        return response

    return handle


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("takes_ranges", [False, True])
async def test_a_download_that_breaks_counts_each_record_once(serve, launch, kind, takes_ranges):
    run = launch(await serve(download(FILES[kind], takes_ranges, [1, 2001, 2002, 7003])))
    report = await run.end()
    assert (report.accepted, report.rejected, run.events) == (600, 0, expected_events())


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("takes_ranges", [False, True])
async def test_a_download_carries_on_in_the_next_run(serve, launch, tmp_path, kind, takes_ranges):
    url = await serve(download(FILES[kind], takes_ranges, [5000], stalls=True))
    first = launch(url, state=tmp_path / "state")
    await first.took(1)
    await first.stop()
    await (second := launch(url, state=tmp_path / "state")).end()
    assert (second.model.points, first.events + second.events) == (600, expected_events())
    report = await launch(url, state=tmp_path / "state").end()
    assert (report.accepted, report.rejected) == (0, 0)


@pytest.mark.parametrize("replacement", [CSV[:100], CSV + CSV])
async def test_a_file_that_was_replaced_is_noticed(serve, launch, tmp_path, replacement):
    async def handle(_):
        return web.FileResponse(path)

    (path := tmp_path / "points.csv").write_bytes(CSV)
    await launch(url := await serve(handle), state=tmp_path / "state").end()
    path.write_bytes(replacement)
    with pytest.raises(sc.InputError, match="has changed"):
        await launch(url, state=tmp_path / "state").end()


@pytest.mark.parametrize("scheme", ["http", "ws"])
async def test_a_refusal_before_any_record_ends_the_run(serve, launch, scheme):
    statuses = iter([503, 429, 408, 403])

    async def handle(_):
        return web.Response(status=next(statuses))

    url = (await serve(handle)).replace("http", scheme)
    with pytest.raises(sc.InputError, match="403 Forbidden") as raised:
        await launch(url + "?token=hunter2").end()
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("harness", [TlsConnect], indirect=True)
@pytest.mark.parametrize("url", ["tcp+connect://{}#tls", "https://{}", "wss://{}"])
async def test_an_untrusted_certificate_ends_the_run(harness, launch, url):
    with pytest.raises(sc.InputError, match="not trusted"):
        await launch(url.format(harness.server.address)).end()


async def test_events_resume_through_outages_and_show_no_secret(serve, launch, tmp_path):
    answers = iter(
        [
            web.Response(
                body=b"data: x,y\n\nid: a\ndata: %s\nid: cut\n" % ROWS[0], headers=EVENT_STREAM
            ),
            web.Response(status=404),
            web.Response(text="Back soon"),
            web.Response(status=302, headers={"Location": "ftp://127.0.0.1/?token=hunter2"}),
            web.Response(body=b"data: %s\nid: b\n\n" % ROWS[1], headers=EVENT_STREAM),
            web.Response(status=204),
        ]
    )
    requests = []

    async def handle(request):
        requests.append(request)
        return next(answers)

    url = (await serve(handle)).replace("//", "//me:hunter2@") + "?token=hunter2"
    run = launch(url, state=tmp_path / "state", record=tmp_path / "recording")
    assert ((await run.end()).rejected, run.events) == (0, expected_events(POINTS[:2]))
    assert [request.headers.get("Last-Event-ID") for request in requests] == [None, *"aaaab"]
    assert requests[0].query["token"] == "hunter2"
    assert base64.b64decode(requests[0].headers["Authorization"].split()[1]) == b"me:hunter2"
    assert "hunter2" not in run.log()
    assert not any(
        b"hunter2" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()
    )


@pytest.mark.parametrize("connect", [sources_from, sinks_from])
def test_identities_differ_with_the_query_but_not_with_the_password(connect):
    urls = [f"http://me:{word}@127.0.0.1:0/feed?city={city}" for word, city in ("a1", "b1", "a2")]
    first, same, other = connect(urls)
    assert first.identity == same.identity != other.identity
    assert first.name == "http://127.0.0.1:0/feed"
    assert "city" not in first.identity


@pytest.mark.parametrize("harness", [TcpConnect], indirect=True)
async def test_a_csv_header_outlives_its_connection_but_half_a_record_does_not(harness, launch):
    turned = [f"{y!r},{x!r}\n".encode() for x, y in POINTS.tolist()]
    run = launch(harness.url, columns="x,y")
    harness.attach(run.log)
    await harness.send([b"y,x\n", *turned[:99], turned[99] + b"1.5,2"])
    await run.took(100)
    await harness.restart()
    await harness.send(turned[100:])
    await run.took(600)
    assert ((await run.stop()).rejected, run.events) == (1, expected_events())


async def test_a_body_without_a_length_is_asked_for_again_when_it_ends(serve, launch):
    bodies = iter([b"".join(LINES[:300]), b"".join(LINES[300:])])

    async def handle(request):
        if not (body := next(bodies, None)):
            return web.Response(status=204)
        await (response := web.StreamResponse()).prepare(request)
        await response.write(body)
        return response

    await (run := launch(await serve(handle))).end()
    assert run.events == expected_events()


async def test_an_event_that_is_too_large_is_one_reject(serve, launch):
    events = [b"data: 1,2\n" * 300_000, b"data: " + b"1" * (3 << 20) + b"\n", b"data: " + LINES[0]]
    answers = iter([web.Response(body=b"\n".join([*events, b""]), headers=EVENT_STREAM)])

    async def handle(_):
        return next(answers, web.Response(status=204))

    report = await launch(await serve(handle)).end()
    assert (report.accepted, report.rejected) == (1, 2)


async def test_a_websocket_takes_msgpack_and_survives_a_huge_message(serve, launch):
    messages = iter([bytes(5 << 20), msgpack.packb(POINTS.tolist())])

    async def handle(request):
        await (response := web.WebSocketResponse()).prepare(request)
        await response.send_bytes(next(messages))
        await response.receive()
        return response

    run = launch((await serve(handle)).replace("http", "ws"))
    await run.took(600)
    assert run.events == expected_events()
    assert "cannot be read" in run.log()


def plainly_parsed(stream):
    events, data, next_id, last_id = [], [], "", ""
    for line in re.split("\r\n|\r|\n", stream.removeprefix("\ufeff"))[:-1]:
        name, value = re.fullmatch("([^:]*):? ?(.*)", line).groups()
        if not line:
            events, data, last_id = [*events, "\n".join(data).encode()], [], next_id
        elif name == "data":
            data.append(value)
        elif name == "id" and "\0" not in value:
            next_id = value
    return list(filter(None, events)), last_id


@pytest.mark.parametrize("seed", range(3))
def test_the_event_parser_agrees_with_a_plain_one_wherever_the_bytes_are_cut(seed):
    chance = random.Random(seed)
    words = ["data", "data:", "data: ", "id:", ":", " ", "1", "é", "\0", "\ufeff", "\r", "\n", "\n"]
    for _ in range(1000):
        stream = "".join(chance.choices(words, k=40))
        data, parser = stream.encode(), EventParser()
        cuts = itertools.pairwise([0, *sorted(chance.choices(range(len(data)), k=20)), len(data)])
        events = [event for start, stop in cuts for event in parser.push(data[start:stop])]
        assert (events, parser.last_id) == plainly_parsed(stream)
