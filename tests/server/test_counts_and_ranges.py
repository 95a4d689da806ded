"""`GET /counts`, and the ranges of the solvers' routes."""

from datetime import timedelta

import streamclust as sc
from streamclust.decoding.schema.layout import Request
from tests.server.asking import ask

TRIPS = "x,time\n0,2024-01-01T00:10Z\n0,2024-01-01T00:20Z\n9,2024-01-01T02:00Z\n"


async def test_counts_and_solves_follow_their_range(serve):
    model = sc.IncrementalKMedian(2, history=timedelta(days=1))
    async with serve(model, Request(time="time")) as client:
        assert (await ask(client, "GET", "/counts"))["starts"] == []
        await ask(client, "POST", "/points", data=TRIPS)
        assert await ask(client, "GET", "/counts?every=1h") == {
            "starts": [f"2024-01-01T0{hour}:00:00Z" for hour in range(3)],
            "ids": [0, 1],
            "weights": [[2, 0], [0, 0], [0, 1]],
        }
        assert (await ask(client, "GET", "/counts?every=1d"))["weights"] == [[2, 1]]
        for path in ("/medians", "/plan", "/tree"):
            for span, center in (("hours=0-1", 0), ("hours=2-3", 9), ("since=30m", 9)):
                assert (await ask(client, "GET", f"{path}?k=1&{span}"))["centers"] == [[center]]
        for wrong in ("every=x", "tz=Mars", "since=x", "hours=1-2"):
            await ask(client, "GET", f"/counts?{wrong}", 400)
        for wrong in ("days=sat", "hours=x", "tz=UTC"):
            await ask(client, "GET", f"/medians?k=1&{wrong}", 400)


async def test_a_run_without_history_says_so(serve):
    async with serve(None, Request(time="time")) as client:
        await ask(client, "POST", "/points", data=TRIPS)
        for path in ("/counts", "/medians?k=1&since=1h"):
            assert "history" in (await ask(client, "GET", path, 400))["error"]
