import contextlib

import pytest

import streamclust as sc
from tests.streams import json_lines


@pytest.mark.parametrize("rotation", ["move", "empty"])
@pytest.mark.parametrize("state", [None, "state"])
async def test_a_rotated_file_is_started_afresh(tmp_path, rotation, state):
    path, model = tmp_path / "labels.csv", sc.IncrementalKMedian(9)
    state = state and tmp_path / state

    class Two(sc.Source):
        async def read(self, inlet):
            for point in ([1, 1], [2, 2]):
                await inlet.put(inlet.decoder.objects([point]))

    async with contextlib.aclosing(sc.stream(Two(), model, state, labels=path)) as steps:
        await anext(steps)
        assert path.read_text() == "row,cluster\n0,0\n"
        path.rename(tmp_path / "old") if rotation == "move" else path.write_text("")
        await anext(steps)
    assert path.read_text() == "row,cluster\n1,1\n"


async def test_a_file_rotated_between_runs_gets_only_new_events(tmp_path):
    path = tmp_path / "events.jsonl"
    await sc.run([[1, 1]], sc.IncrementalKMedian(9), [path], tmp_path / "state")
    path.rename(tmp_path / "old")
    await sc.run([[2, 2]], sc.IncrementalKMedian(9), [path], tmp_path / "state")
    assert [event["seq"] for event in json_lines(path.read_text())] == [1]
