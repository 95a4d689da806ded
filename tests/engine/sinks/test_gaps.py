"""A remote sink is told of exactly the records that it will never get."""

import re
import shutil

import pytest

import streamclust as sc
from streamclust.engine.sinks import backlog


class Collector(sc.RemoteSink):
    """Keeps the numbers of the events that it gets."""

    name = "collector"

    def __init__(self):
        self.numbers = []

    async def write(self, parcel):
        self.numbers += [record["seq"] for record in parcel.records()]


@pytest.mark.parametrize("is_new", [True, False])
@pytest.mark.parametrize("loss", ["trimmed", "folder", "middle", "last", "damaged"])
async def test_each_event_is_delivered_or_named_as_missed(
    tmp_path, monkeypatch, caplog, is_new, loss
):
    monkeypatch.setattr(backlog, "SEGMENT_BYTES", 1)
    monkeypatch.setattr(backlog, "KEPT_SEGMENTS", 2 if loss == "trimmed" else 99)
    sink = Collector()

    async def run(x, sinks):
        await sc.run([[x, 0]], sc.IncrementalFacilityLocation(1e-6), sinks, tmp_path)

    for x in range(9):
        await run(x, [] if x or is_new else [sink])
    segments = sorted((tmp_path / "events").iterdir())
    if loss == "folder":
        shutil.rmtree(tmp_path / "events")
    elif loss == "damaged":
        segments[2].write_bytes(b"junk")
    elif loss != "trimmed":
        segments[2 if loss == "middle" else -1].unlink()
    await run(9, [sink])
    gaps = re.findall(r"collector may have missed events (\d+) to (\d+)", caplog.text)
    missed = [number for first, last in gaps for number in range(int(first), int(last) + 1)]
    assert missed
    assert sorted(sink.numbers + missed) == list(range(10))
