import asyncio
import contextlib
import itertools
import threading

import numpy as np
import pytest

import streamclust as sc
from streamclust.engine.sources import intake, iterables
from tests.processes import until
from tests.streams import blobs, events_of, json_lines, write_csv

POINTS = blobs(1, 3000)


def fresh():
    return sc.IncrementalKMedian(k=3)


async def one_by_one(points):
    for point in points:
        yield point


SOURCES = {
    "array": lambda _: POINTS,
    "lists": lambda _: POINTS.tolist(),
    "generator": lambda _: (tuple(point) for point in POINTS),
    "async generator": lambda _: one_by_one(POINTS),
    "records": lambda _: ({"x": x, "y": y} for x, y in POINTS.tolist()),
    "arrays": lambda _: iter(np.array_split(POINTS, 7)),
    "path": lambda folder: write_csv(folder / "points.csv", POINTS),
    "gzip": lambda folder: str(write_csv(folder / "points.csv.gz", POINTS)),
    "two files": lambda folder: [
        write_csv(folder / "a.csv", POINTS[:1000]),
        write_csv(folder / "b.csv", POINTS[1000:]),
    ],
}


@pytest.mark.parametrize("kind", SOURCES)
async def test_every_kind_of_source_gives_the_events_of_update(kind, tmp_path):
    events, model = [], fresh()
    report = await sc.run(SOURCES[kind](tmp_path), model, [events.append])
    assert [event.to_dict() for event in events] == events_of(plain := fresh(), POINTS)
    assert (report.accepted, report.rejected, report.events) == (len(POINTS), 0, len(events))
    assert model.to_bytes() == plain.to_bytes()


async def test_stream_yields_every_label_and_event():
    steps = [step async for step in sc.stream(one_by_one(POINTS), fresh())]
    expected = fresh().update(POINTS)
    assert np.concatenate([step.labels for step in steps]).tolist() == expected.labels.tolist()
    assert [event for step in steps for event in step.events] == expected.events


async def test_files_functions_and_coroutines_get_the_same_events(tmp_path):
    called, awaited = [], []

    async def slowly(event):
        await asyncio.sleep(0)
        awaited.append(event.to_dict())

    await sc.run(POINTS, fresh(), [tmp_path / "e.jsonl", called.append, slowly])
    written = json_lines((tmp_path / "e.jsonl").read_text())
    assert written == awaited == [event.to_dict() for event in called] == events_of(fresh(), POINTS)


async def test_a_lone_point_does_not_wait_for_another():
    answered = asyncio.Event()

    async def shy():
        yield [1.0, 2.0]
        await answered.wait()

    assert (await sc.run(shy(), fresh(), [lambda _: answered.set()])).accepted == 1


async def test_a_blocked_iterator_leaves_the_event_loop_free():
    release, events = threading.Event(), []

    def blocking():
        yield [1.0, 2.0]
        release.wait()

    running = asyncio.create_task(sc.run(blocking(), fresh(), [events.append]))
    await until(lambda: events)
    release.set()
    assert (await running).accepted == 1


async def test_a_reader_that_pauses_holds_the_source_back(monkeypatch):
    monkeypatch.setattr(intake, "MAX_QUEUED_BYTES", 1 << 16)
    made = 0

    async def endless():
        nonlocal made
        while True:
            made += 1
            yield [made % 7, 0]

    async with contextlib.aclosing(sc.stream(endless(), fresh())) as steps:
        await anext(steps)
        for _ in range(2000):
            await asyncio.sleep(0)
    assert made <= 5 * iterables.MAX_ITEMS


async def test_a_producer_may_fill_one_buffer_again():
    def reusing():
        buffer = np.empty(2)
        for point in POINTS:
            buffer[:] = point
            yield buffer

    events = []
    await sc.run(reusing(), fresh(), [events.append])
    assert [event.to_dict() for event in events] == events_of(fresh(), POINTS)


async def test_bad_items_are_reported_and_the_rest_goes_on():
    rejects, labels = [], []
    items = [[0, 0], [1, float("nan")], [1, 2, 3], "text", [5, 5]]
    report = await sc.run(iter(items), fresh(), rejects=rejects.append, labels=labels.append)
    assert (report.accepted, report.rejected) == (2, 3)
    assert [reject["row"] for reject in rejects] == [1, 2, 3]
    assert labels == [{"row": 0, "cluster": 0}, {"row": 4, "cluster": 1}]


async def test_a_failing_source_loses_nothing_that_it_gave(tmp_path):
    async def failing():
        for point in POINTS[:100]:
            yield point
        raise ConnectionError("gone")

    with pytest.raises(ConnectionError, match="gone"):
        await sc.run(failing(), fresh(), state=tmp_path / "state")
    await sc.run(POINTS[100:], model := fresh(), state=tmp_path / "state")
    (plain := fresh()).update(POINTS)
    assert model.to_bytes() == plain.to_bytes()


async def test_a_failing_sink_gets_its_events_on_the_next_run(tmp_path):
    def refusing(event):
        raise OSError("down")

    path, events = write_csv(tmp_path / "points.csv", POINTS), []
    with pytest.raises(OSError, match="down"):
        await sc.run(path, fresh(), [refusing], tmp_path / "state")
    await sc.run(path, fresh(), [events.append], tmp_path / "state")
    assert [event.to_dict() for event in events] == events_of(fresh(), POINTS)


async def test_stop_ends_an_endless_run_with_its_state_saved(tmp_path):
    stop, model = asyncio.Event(), fresh()
    source = itertools.cycle(POINTS.tolist())
    report = await sc.run(source, model, [lambda _: stop.set()], tmp_path / "state", stop=stop)
    assert report.stopped
    await sc.run([], resumed := fresh(), state=tmp_path / "state")
    assert resumed.points == model.points == report.accepted > 0


async def test_weights_and_times_reach_the_model():
    weights, times = np.arange(len(POINTS)) % 5, 1_700_000_000 + np.arange(len(POINTS))
    rows = zip(POINTS.tolist(), weights.tolist(), times.tolist(), strict=True)
    records = [{"x": x, "y": y, "w": w, "t": t} for (x, y), w, t in rows]
    events = []
    await sc.run(records, fresh(), [events.append], weight="w", time="t")
    expected = events_of(fresh(), POINTS, weights=weights, times=times)
    assert [event.to_dict() for event in events] == expected


async def test_resuming_refuses_to_drop_what_a_model_has_learnt(tmp_path):
    await sc.run(POINTS, fresh(), state=tmp_path / "state")
    (model := fresh()).update([[1, 1]])
    with pytest.raises(sc.SettingsError, match="would drop"):
        await sc.run(POINTS, model, state=tmp_path / "state")
    assert model.points == 1


@pytest.mark.parametrize(
    ("source", "sinks", "cause"),
    [(7, [], "A source is"), (POINTS, [7], "A sink is"), ("ftp://x", [], "There are: ")],
)
async def test_a_wrong_call_says_what_would_be_right(source, sinks, cause):
    with pytest.raises(sc.SettingsError, match=cause):
        await sc.run(source, fresh(), sinks)
