import asyncio
import gzip
import json
import threading

import aiohttp
import jsonschema
import msgpack
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

import streamclust as sc
from streamclust.decoding.schema.layout import Request
from streamclust.engine.sinks import backlog
from streamclust.engine.sinks.sink import FunctionSink
from streamclust.engine.state import idempotency
from streamclust.server import bodies, queries, solver
from tests.processes import until
from tests.server.asking import ask, post, read_events
from tests.streams import Consumer, blobs, events_of

pytestmark = pytest.mark.slow

POINTS = blobs(1, 1000)
EVENTS = events_of(sc.IncrementalKMedian(3), POINTS)
RECORDS = [{"x": 1, "y": 2}, {"x": "far", "y": 0}, {"x": 3, "y": 4}]
LINES = "\n".join(map(json.dumps, RECORDS)).encode()


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (json.dumps(RECORDS, indent=1).encode(), {"Content-Type": "application/json"}),
        (json.dumps(RECORDS).encode(), {}),
        (LINES, {"Content-Type": "application/json"}),
        (gzip.compress(LINES), {"Content-Encoding": "gzip"}),
        (b"x,y\n1,2\nfar,0\n3,4", {"Content-Type": "text/csv"}),
        (msgpack.packb(RECORDS), {"Content-Type": "application/msgpack"}),
    ],
)
async def test_each_format_gets_labels_and_causes(serve, body, headers):
    async with serve() as client:
        before = await ask(client, "POST", "/predict", data=body, headers=headers)
        answer = await ask(client, "POST", "/points", data=body, headers=headers)
        after = await ask(client, "POST", "/predict", data=body, headers=headers)
        assert after == answer | {"distances": [0, 0], "scores": [0, 0]}
        assert (await ask(client, "GET", "/clusters"))["points"] == 2
    assert (answer["accepted"], answer["rejected"], answer["labels"]) == (2, 1, [0, 1])
    assert answer["rejects"] == [{"row": 1, "cause": "column 'x': 'far' is not a number."}]
    assert (before["labels"], before["distances"]) == ([-1, -1], [None, None])


async def test_scores_come_when_asked_for_and_again_with_a_retry(serve):
    model = sc.IncrementalKMedian(3)
    step = model.update(POINTS, scores=True)
    asking = {"json": POINTS[600:].tolist(), "headers": {"Idempotency-Key": "second"}}
    async with serve() as client:
        assert "scores" not in await post(client, POINTS[:600])
        await ask(client, "POST", "/points?scores=maybe", status=400, **asking)
        answer = await ask(client, "POST", "/points?scores=true", **asking)
    async with serve() as client:
        assert await ask(client, "POST", "/points?scores=true", **asking) == answer
        predicted = await ask(client, "POST", "/predict", json=POINTS.tolist())
    assert answer["scores"] == step.scores[600:].tolist()
    assert answer["distances"] == step.distances[600:].tolist()
    assert predicted["scores"] == model.score(POINTS).tolist()


async def test_a_retry_counts_once_also_at_the_same_time_and_after_a_restart(serve, monkeypatch):
    named = {"headers": {"Idempotency-Key": "first"}}
    async with serve() as client:
        answers = await asyncio.gather(*(post(client, POINTS, **named) for _ in range(5)))
    async with serve() as client:
        answers.append(await post(client, POINTS, **named))
        await post(client, POINTS[:9], status=422, **named)
        monkeypatch.setattr(idempotency, "MAX_DETAIL_BYTES", 100)
        await post(client, POINTS[:9], headers={"Idempotency-Key": "second"})
        assert (await post(client, POINTS, **named))["labels"] is None
        assert (await ask(client, "GET", "/clusters"))["points"] == 1009
    assert [one["labels"] for one in answers] == [
        sc.IncrementalKMedian(3).update(POINTS).labels.tolist()
    ] * 6


async def test_a_full_queue_answers_429_and_takes_nothing_of_it(serve, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_HELD_BODIES", 1)
    stuck, released = asyncio.Event(), asyncio.Event()

    async def slow(_):
        stuck.set()
        await released.wait()

    async with serve(sinks=[FunctionSink(slow)]) as client:
        first = asyncio.create_task(post(client, POINTS[:1]))
        await stuck.wait()
        async with client.post("/points", data=b"5,5") as response:
            assert (response.status, response.headers["Retry-After"]) == (429, "1")
        released.set()
        await first
        assert (await ask(client, "GET", "/clusters"))["points"] == 1


async def test_a_consumer_starts_from_the_clusters_and_resumes_without_a_gap(serve):
    consumer = Consumer()
    async with serve() as client:
        await post(client, POINTS[:20])
        snapshot = await ask(client, "GET", "/clusters")
    consumer.centers = {one["id"]: one["center"] for one in snapshot["clusters"]}
    consumer.seq = snapshot["seq"] + 1
    async with serve() as client:
        async with client.get(
            "/events", headers={"Last-Event-ID": str(snapshot["seq"])}
        ) as response:
            assert response.headers["Streamclust-State"] == snapshot["id"]
            await post(client, POINTS[20:])
            for event in await read_events(response, len(EVENTS) - consumer.seq):
                consumer.apply(event)
        async with client.get("/events") as response:
            assert await read_events(response, len(EVENTS)) == EVENTS
        final = await ask(client, "GET", "/clusters")
    assert consumer.centers == {one["id"]: one["center"] for one in final["clusters"]}


async def test_a_stalled_reader_holds_nobody_up_and_is_told_that_it_is_behind(serve, monkeypatch):
    monkeypatch.setattr(backlog, "KEPT_SEGMENTS", 2)
    wide = np.random.default_rng(0).random((30, 50, 500))
    async with (
        serve(sc.IncrementalFacilityLocation(1e-6)) as client,
        client.get("/events") as stalled,
        client.get("/events", read_bufsize=1 << 20) as keen,
    ):
        for batch in wide:
            await ask(client, "POST", "/points", data=msgpack.packb(batch.tolist()))
            assert [event["center"] for event in await read_events(keen, 50)] == batch.tolist()
        await ask(client, "GET", "/events?after=0", 410)
        assert (await stalled.read()).splitlines()[-3] == b"event: behind"


async def test_solves_run_on_a_snapshot_beside_the_stream_and_within_a_cap(serve, monkeypatch):
    release, begun = threading.Event(), []

    def slow(path, instance, k):
        begun.append(k)
        release.wait()
        return {"weight": instance.weights.sum()}

    monkeypatch.setattr(queries, "_solved", slow)
    monkeypatch.setattr(solver, "MAX_WAITING", 0)
    async with serve() as client:
        await post(client, POINTS[:10])
        first = asyncio.create_task(ask(client, "GET", "/plan?k=2"))
        await until(lambda: begun)
        await post(client, POINTS[10:])
        await ask(client, "GET", "/tree?k=2", 429)
        release.set()
        assert (await first)["weight"] == 10


async def test_keys_pick_the_model(serve):
    async with serve(sc.Keyed(sc.TrackingKMedian(2)), Request(key="city")) as client:
        await ask(client, "POST", "/points", data=b"city,x,y\nA,0,0\nA,9,9\nB,9,9\n")
        assert (await ask(client, "GET", "/medians?k=5&key=B"))["centers"] == [[9, 9]]
        labels = await ask(client, "POST", "/predict", data=b"city,x,y\nA,8,8\nB,8,8\nC,8,8\n")
        assert labels["labels"] == [1, 0, -1]
        await ask(client, "GET", "/medians?k=5", 400)
        await ask(client, "GET", "/clusters?key=C", 404)


async def test_a_key_is_found_in_either_unicode_form(serve):
    async with serve(sc.Keyed(sc.TrackingKMedian(2)), Request(key="city")) as client:
        await ask(client, "POST", "/points", data="city,x,y\ne\u0301,0,0\n\u00e9,9,9\n".encode())
        for key in ("e\u0301", "\u00e9"):
            clusters = (await ask(client, "GET", f"/clusters?key={key}"))["clusters"]
            assert [one["key"] for one in clusters] == ["\u00e9"] * 2
            labels = await ask(client, "POST", "/predict", data=f"city,x,y\n{key},8,8\n".encode())
            assert labels["labels"] == [1]


async def test_the_metrics_count_what_happened(serve):
    async with serve(sinks=[FunctionSink(id)]) as client:
        await post(client, POINTS)
        await ask(client, "POST", "/points", json=[{"x": None, "y": 1}])
        text = await (await client.get("/metrics")).text()
    families = text_string_to_metric_families(text)
    found = {
        one.name.removeprefix("streamclust_"): one.value
        for each in families
        for one in each.samples
    }
    step = (model := sc.IncrementalKMedian(3)).update(POINTS)
    live = model.clusters()
    held = live.centers[np.searchsorted(live.ids, model.resolve(step.labels))]
    assert (found["points_accepted_total"], found["points_rejected_total"]) == (1000, 1)
    assert found["phase"] == sum(event.type == "phase" for event in step.events)
    assert found["cost"] == pytest.approx(np.linalg.norm(POINTS - held, axis=1).sum(), rel=0.15)
    assert (found["clusters"], found["queue_depth_bytes"], found["sink_lag"]) == (len(live), 0, 0)
    assert found["checkpoint_age_seconds"] > 0


async def test_every_answer_is_as_openapi_describes_it(serve):
    async def check(method, path, status, query="", **options):
        operation = described["paths"][path][method]
        assert {part.split("=")[0] for part in query.split("&") if part} <= {
            one["name"] for one in operation["parameters"]
        }
        async with client.request(method, f"{path.format(id=0)}?{query}", **options) as response:
            assert response.status == status, (path, query)
            schema = operation["responses"][str(status)]["content"][response.content_type]["schema"]
            if "properties" in schema:
                jsonschema.validate(await response.json(), schema | {"additionalProperties": False})

    async with serve() as client:
        described = await ask(client, "GET", "/openapi.json")
        await check("get", "/medians", 409, "k=2")
        await check("get", "/demand", 200)
        for path, operations in described["paths"].items():
            [(method, operation)] = operations.items()
            if path in ("/counts", "/surges"):  # These need their flags.
                await check(method, path, 400)
                continue
            query = "k=2" * any(one["name"] == "k" for one in operation["parameters"])
            status = 400 if method == "delete" else 200  # That needs --latest.
            await check(method, path, status, query, data=LINES if method == "post" else None)
            await ask(client, "PUT", path.format(id=0), 405)
        await check("post", "/predict", 200, "n=3&scores=false", data=LINES)
        await check("get", "/clusters", 200, "centers=false")
        await ask(client, "GET", "/nothing", 404)
        for query in ("", "k=0", "k=two", "k=201", "k=2&key=a"):
            await check("get", "/tree", 400, query)
        await check("get", "/events", 400, "after=x")
        await check("get", "/events", 409, "after=99")
        await check("post", "/points", 400, data=b"")
        await check("post", "/points", 400, data=b"a,b,c\n1,2,3\n")
        await check(
            "post",
            "/points",
            400,
            data=b'[{"x": 1, "y": 2}, {"x"',
            headers={"Content-Type": "application/json"},
        )
        await check("post", "/points", 415, data=gzip.compress(LINES))
        assert (await ask(client, "GET", "/clusters"))["points"] == 2


async def test_what_was_answered_survives_a_kill_under_load(start):
    command = ("run", "--k", 3, "--http", "127.0.0.1:0", "--state", "state")
    waiting, answered = set(range(400)), []

    async def send(client, numbers):
        for number in numbers:
            await post(client, POINTS[:50], headers={"Idempotency-Key": str(number)})
            waiting.discard(number)
            answered.append(number)
            if len(answered) == 100:
                process.kill()

    for _ in range(2):
        process = start(*command)
        async with aiohttp.ClientSession(f"http://127.0.0.1:{process.port('http')}") as client:
            if answered:
                await post(client, POINTS[:50], headers={"Idempotency-Key": str(answered[-1])})
                assert (await ask(client, "GET", "/clusters"))["points"] >= 50 * len(answered)
            await asyncio.gather(
                *(send(client, sorted(waiting)[at::8]) for at in range(8)), return_exceptions=True
            )
            if not waiting:
                assert (await ask(client, "GET", "/clusters"))["points"] == 50 * 400
    assert not waiting
    process.terminate()
    assert process.status() == 0


async def test_medians_takes_a_planners_limits(serve):
    async with serve() as client:
        await post(client, POINTS)
        held = await ask(client, "GET", "/medians?k=4&capacity=260&outliers=0.01")
        near = await ask(client, "GET", "/medians?max_distance=15")
        chosen = await ask(client, "GET", "/medians?k=auto&max_k=9")
        short = await ask(client, "GET", "/medians?k=2&capacity=100", status=400)
        for wrong in ("medians?capacity=1", "medians?k=2&outliers=x", "plan?k=2&capacity=9"):
            await ask(client, "GET", f"/{wrong}", status=400)
    assert (max(held["weights"]), held["left_out"]) == pytest.approx((260, 10))
    assert np.linalg.norm(POINTS[:, None] - near["centers"], axis=2).min(axis=1).max() <= 15
    assert chosen["silhouettes"][0]["k"] == chosen["k"]
    assert "Use at least 10" in short["error"]


@pytest.mark.parametrize("length", [3, 8])
@pytest.mark.parametrize("write", [list, str])
async def test_both_routes_refuse_a_vector_of_another_length(serve, length, write):
    async with serve() as client:
        await ask(client, "POST", "/points", json=[{"embedding": write([1.5] * 4)}])
        for path in ("/points", "/predict"):
            answer = await ask(client, "POST", path, json=[{"embedding": write([1.5] * length)}])
            [reject] = answer["rejects"]
            assert f"has {length}" in reject["cause"]
            assert " 4" in reject["cause"]


async def test_the_nearest_clusters_and_one_cluster_can_be_asked_for(serve):
    (model := sc.IncrementalKMedian(3)).update(POINTS)
    merged = next(event["cluster"] for event in EVENTS if event["type"] == "merge")
    async with serve() as client:
        await post(client, POINTS)
        answer = await ask(client, "POST", "/predict?n=2&scores=false", json=POINTS[:1].tolist())
        ids, apart = model.predictor().nearest(POINTS[:1], 2)
        assert answer["nearest"] == [{"ids": ids[0].tolist(), "distances": apart[0].tolist()}]
        assert "scores" not in answer
        one = await ask(client, "GET", f"/clusters/{merged}")
        assert [one["id"]] == model.resolve([merged])
        del one["center"]
        assert one in (await ask(client, "GET", "/clusters?centers=false"))["clusters"]
        for name in ("99999", "x", "-1"):
            await ask(client, "GET", f"/clusters/{name}", status=404)
