import asyncio
import gzip
import json
import time
import zlib

import pytest
from aiohttp import web

import streamclust as sc
from streamclust_connectors.http import bodies
from streamclust_connectors.polling import polled
from tests.connectors.polling.feeds import Script, gbfs, socrata, table, usgs
from tests.connectors.runs import Collected

pytestmark = pytest.mark.slow

SECOND, NEXT_SECOND = "Mon, 01 Jan 2024 00:00:00 GMT", "Mon, 01 Jan 2024 00:00:01 GMT"


@pytest.fixture
def play(launch, serve):
    """Poll a script to its end, and return the counts, the requests and the log."""

    async def call(*answers, **options):
        script = Script(*answers)
        run = launch(await serve(script), poll=0.01, **options)
        await run.until(lambda: script.is_over)
        report = await run.stop()
        return (report.accepted, report.rejected, report.skipped), script.requests, run.log()

    return call


def encoded(body, encoding):
    return web.Response(body=body, headers={"Content-Encoding": encoding})


def dated(text, date):
    return web.Response(text=text, headers={"Last-Modified": SECOND, "Date": date})


async def stall(request):
    response = web.StreamResponse()
    await response.prepare(request)
    await response.write(usgs(range(50, 60))[:900].encode())
    await asyncio.Event().wait()


async def test_a_revised_quake_counts_once(play):
    counts, requests, log = await play(usgs([]), usgs(range(20)), usgs(range(10, 30), revision=1))
    assert counts == (30, 0, 10)
    assert [one.get("If-None-Match") for one in requests[:4]] == [None, '"1"', '"2"', '"3"']
    assert "Trying again" not in log


async def test_unique_none_counts_every_copy(play):
    assert (await play(usgs(range(9)), usgs(range(9)), unique="none"))[0] == (18, 0, 0)


async def test_bikes_are_found_under_their_wrapper(play):
    options = {"unique": "bike_id", "where": "is_disabled=false"}
    assert (await play(gbfs(range(20)), gbfs(range(10, 30)), **options))[0] == (15, 0, 25)


async def test_a_portals_new_rows_are_taken_oldest_first(play):
    labels = Collected()
    options = {"id": "unique_key", "time": "created_date", "labels": labels}
    counts, *_ = await play(socrata(range(20)), socrata(range(30)), **options)
    assert counts == (29, 1, 20)
    assert [int(one["id"]) for one in labels.records] == [n for n in range(30) if n != 3]


FAULTS = {
    "cut off": lambda: usgs(range(50, 60))[:-400],
    "cut off early": lambda: '{"type": "FeatureCollection", "metadata": {"count": 5, "status": 2',
    "web page": lambda: "<!DOCTYPE html><p>Back in 5, 4, 3",
    "empty": lambda: "",
    "error": lambda: web.Response(status=503),
    "error object": lambda: '{"error": "busy", "code": 503, "wait": 5}',
    "error text": lambda: "upstream timed out\n",
    "cut gzip": lambda: encoded(gzip.compress(usgs(range(50, 60)).encode())[:-9], "gzip"),
    "too long": lambda: encoded(gzip.compress(table(range(20_000)).encode()), "gzip"),
    "stalled": lambda: stall,
}


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
async def test_a_bad_snapshot_is_an_outage_and_leaves_no_trace(play, monkeypatch, fault):
    monkeypatch.setattr(polled, "MAX_BODY_BYTES", 100_000)
    monkeypatch.setattr(bodies, "STALL_SECONDS", 1 if fault() is stall else 30)
    counts, requests, log = await play(fault(), usgs(range(9)), fault(), usgs(range(12)))
    assert counts == (12, 0, 9)
    assert [one.get("If-None-Match") for one in requests[:4]] == [None, None, '"2"', '"2"']
    assert log.count("Trying again") == 2


async def test_a_refusal_or_another_shape_is_an_outage_once_something_was_read(play):
    other = json.dumps([{"a": 1, "b": 2}] * 3)
    counts, *_ = await play(usgs(range(9)), web.Response(status=404), other, usgs(range(12)))
    assert counts == (12, 0, 9)


@pytest.mark.parametrize("rows", [table, lambda ns: "".join(f"[{n}, 10]\n" for n in ns)])
async def test_a_last_line_that_is_cut_makes_no_point(play, rows):
    assert (await play(rows(range(5)), rows(range(9))[:-2], rows(range(9))))[0] == (9, 0, 5)


async def test_a_feed_that_never_ends_its_last_line_is_read(play):
    assert (await play(table(range(5))[:-1], table(range(9))[:-1]))[0] == (9, 0, 5)


@pytest.mark.parametrize(
    ("answer", "options", "message"),
    [
        (lambda: web.Response(status=401), {}, "401"),
        (lambda: table(range(9)), {"columns": ["lat", "lng"]}, "lng"),
        (lambda: usgs(range(9)), {"weight": "magnitude"}, "magnitude"),
        (lambda: json.dumps({key: [{"x": 1, "y": 2}] * 3 for key in "ab"}), {}, "--records"),
    ],
)
async def test_a_wrong_call_ends_the_run(play, answer, options, message):
    with pytest.raises(sc.StreamclustError, match=message):
        await play(answer(), **options)


@pytest.mark.parametrize(("encoding", "bits"), [("gzip", 31), ("deflate", 15), ("deflate", -15)])
async def test_compressed_answers_are_asked_for_and_read(play, encoding, bits):
    answer = encoded(zlib.compress(usgs(range(9)).encode(), wbits=bits), encoding)
    counts, requests, _ = await play(answer, request_header="X-App-Token: abc")
    assert counts == (9, 0, 0)
    assert encoding in requests[0]["Accept-Encoding"]
    assert requests[0]["X-App-Token"] == "abc"


async def test_a_second_change_within_a_second_is_not_missed(play):
    first, second = table(range(5)), table(range(5, 9))
    answers = dated(first, SECOND), dated(second, SECOND), dated(second, NEXT_SECOND)
    counts, requests, _ = await play(*answers, unique="none")
    assert counts == (9, 0, 0)
    assert [one.get("If-Modified-Since") for one in requests[:4]] == [None, None, None, SECOND]


async def test_retry_after_outlasts_the_interval(play):
    started = time.monotonic()
    await play(web.Response(status=429, headers={"Retry-After": "1"}), usgs(range(9)))
    assert time.monotonic() - started >= 1


async def test_a_state_that_was_not_polled_goes_on_with_a_warning(launch, serve, tmp_path):
    script = Script(usgs(range(9)), usgs(range(12)))
    address = await serve(script)
    await launch(address, state=tmp_path).end()
    run = launch(address, state=tmp_path, poll=0.01)
    await run.until(lambda: script.is_over)
    assert (await run.stop()).accepted == 12
    assert "without --poll" in run.log()
