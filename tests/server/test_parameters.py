"""No query parameter is ignored, and a key's answer has the key's own counts."""

import streamclust as sc
from streamclust.decoding.schema.layout import Request
from tests.server.asking import ask


async def test_an_unknown_or_doubled_parameter_is_refused(serve):
    async with serve() as client:
        assert "'key'" in (await ask(client, "GET", "/clusters?kye=a", 400))["error"]
        assert "twice" in (await ask(client, "GET", "/medians?k=1&k=2", 400))["error"]
        assert (
            "'scores'" in (await ask(client, "POST", "/points?score=1", 400, data="1,2"))["error"]
        )


async def test_a_key_has_its_own_count(serve):
    async with serve(sc.Keyed(sc.IncrementalKMedian(2)), Request(key="city")) as client:
        await ask(client, "POST", "/points", data="x,city\n1,a\n2,b\n3,b\n")
        assert (await ask(client, "GET", "/clusters?key=a"))["points"] == 1
        assert (await ask(client, "GET", "/clusters"))["points"] == 3


async def test_too_many_bad_lines_get_413(serve):
    async with serve() as client:
        await ask(client, "POST", "/points", data="1,2\n3,4\n")
        await ask(client, "POST", "/points", 413, data="1,2,3\n" * 300_000)
