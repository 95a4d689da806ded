"""Feeds that move and remove points, from a loopback server or a file to the held set."""

import asyncio
import json

import pytest
from aiohttp import web

import streamclust as sc
from tests.connectors.polling.feeds import Script, gbfs, usgs
from tests.decoding.selection.test_removals import change_events, lines, vehicle_feed
from tests.processes import until

pytestmark = pytest.mark.slow


@pytest.fixture
def held_after(serve):
    """Poll a script to its end, and return the held ids and the report."""

    async def call(*answers, **options):
        script, model, stop = Script(*answers), sc.DynamicKMedian(2), asyncio.Event()
        run = asyncio.create_task(
            sc.run(await serve(script), model, poll=0.01, stop=stop, **options)
        )
        await until(lambda: script.is_over or run.done())
        stop.set()
        report = await run
        return sorted(model.held().ids), report

    return call


async def test_a_fetch_removes_what_it_lacks_unless_it_fails_or_lacks_a_page(held_after):
    bike = {"bike_id": "b9", "lat": 40.5, "lon": -74.5}
    short = json.dumps({"total": 50, "next": None, "data": {"bikes": [bike]}})
    answers = gbfs(range(5)), gbfs([1, 2]), web.Response(status=500), gbfs([1])[:-9], short
    ids, _ = await held_after(*answers, latest="bike_id", snapshots=True)
    assert ids == ["b1", "b2", "b9"]


async def test_an_empty_list_removes_everything(held_after):
    assert (await held_after(gbfs(range(5)), gbfs([]), latest="bike_id", snapshots=True))[0] == []


async def test_a_revision_counts_and_a_repeat_does_not(held_after):
    ids, report = await held_after(*(usgs([1, 2], n) for n in (0, 1, 0, 0)), latest="id")
    assert (ids, report.accepted, report.skipped) == (["us1", "us2"], 6, 2)


async def test_a_gtfs_realtime_feed_is_polled(held_after):
    first = json.dumps([{"id": "old", "latitude": 40.5, "longitude": -74.5}])
    answer = web.Response(body=vehicle_feed(), content_type="application/x-protobuf")
    assert (await held_after(first, answer, latest="id", snapshots=True))[0] == ["bus", "e2"]


@pytest.mark.parametrize(
    ("data", "options", "ids"),
    [
        (lines(change_events(True)), {"time": "ts_ms"}, ["2"]),
        (b"id,x,y,op\nz,,,d\na,1,2,\nb,3,4,\na,,,d\n", {"delete_where": "op=d"}, ["b"]),
    ],
    ids=["debezium", "csv"],
)
def test_a_file_of_changes_is_applied_in_order(tmp_path, data, options, ids):
    (path := tmp_path / "changes").write_bytes(data)
    sc.run_sync(path, model := sc.DynamicKMedian(2), latest="id", **options)
    assert list(model.held().ids) == ids
