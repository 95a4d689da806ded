"""The server reports the points that weighed nothing because of their time."""

import datetime

import streamclust as sc
from streamclust.decoding.schema.layout import Request
from tests.server.asking import ask


async def test_points_too_late_are_in_the_metrics_and_the_clusters(serve):
    model = sc.Keyed(sc.IncrementalKMedian(2, half_life=datetime.timedelta(hours=1)))
    rows = (
        b"city,at,x,y\n" + b"A,2099-01-01,0,0\n" * 5 + b"A,2024-01-01,1,1\nB,2024-01-01,1,1\n" * 3
    )
    async with serve(model, Request(key="city", time="at")) as client:
        await ask(client, "POST", "/points", data=rows)
        assert (await ask(client, "GET", "/clusters"))["too_late"] == 3
        text = await (await client.get("/metrics")).text()
    assert "streamclust_points_too_late_total 3.0" in text.splitlines()
