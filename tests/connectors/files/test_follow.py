import asyncio
import contextlib

import pytest

import streamclust as sc
from streamclust_connectors.files import follow as following
from tests.processes import until
from tests.streams import json_lines


@pytest.fixture(autouse=True)
def hasty(monkeypatch):
    monkeypatch.setattr(following, "GRACE_SECONDS", 0.05)
    monkeypatch.setattr(following, "LISTING_SECONDS", 0.01)


@pytest.fixture
def follow(tmp_path):
    """Follow a path. Every distinct point opens a cluster, so the events list the points."""
    seen = []

    @contextlib.asynccontextmanager
    async def call(path):
        async def has(*points):
            await until(lambda: len(seen) >= len(points) or task.done())
            assert not task.done(), task.result()
            assert seen == list(points)

        model, stop = sc.IncrementalKMedian(50), asyncio.Event()
        sinks, state = [lambda event: seen.append(event.center)], tmp_path / ".state"
        task = asyncio.create_task(sc.run(path, model, sinks, state, follow=True, stop=stop))
        try:
            yield has
        finally:
            stop.set()
        assert (await task).rejected == 0

    return call


def append(path, text):
    with path.open("a") as file:
        file.write(text)


async def test_a_half_written_line_waits_for_its_end_across_a_restart(follow, tmp_path):
    async with follow(path := tmp_path / "feed.csv") as has:
        append(path, "x,y\n1,2\n3,")
        await has((1, 2))
        append(path, "4\n5,6")
        await has((1, 2), (3, 4))
    append(path, "0\n")
    async with follow(path) as has:
        await has((1, 2), (3, 4), (5, 60))


@pytest.mark.parametrize("header", ["", "y,x\n"])
async def test_rotation_loses_nothing_and_keeps_the_columns(follow, tmp_path, header):
    append(path := tmp_path / "feed.csv", "id,x,y\n7,1,2\n")
    async with follow(path) as has:
        await has((1, 2))
        append(path.rename(tmp_path / "feed.csv.1"), "7,3,4\n")
        append(path, header + ("6,5\n" if header else "7,5,6\n"))
        await has((1, 2), (3, 4), (5, 6))


async def test_rotation_between_two_runs_loses_nothing(follow, tmp_path):
    append(path := tmp_path / "feed.jsonl", "[1, 2]\n")
    async with follow(path) as has:
        await has((1, 2))
    append(path.rename(tmp_path / "feed.old"), "[3, 4]")
    append(path, "[5, 6]\n")
    async with follow(path) as has:
        await has((1, 2), (3, 4), (5, 6))


@pytest.mark.parametrize("text", ["5,6\n", "5.000000000,6.000000000\n"])
async def test_a_truncated_file_is_read_from_its_start(follow, tmp_path, text):
    append(path := tmp_path / "feed.csv", "x,y\n1,2\n3,4\n")
    async with follow(path) as has:
        await has((1, 2), (3, 4))
        path.write_text(text)
        await has((1, 2), (3, 4), (5, 6))
    path.write_text("7,8\n")
    async with follow(path) as has:
        await has((1, 2), (3, 4), (5, 6), (7, 8))


async def test_a_followed_folder_moves_on_to_each_later_file(follow, tmp_path):
    append(tmp_path / "part2.csv", "1,2\n")
    async with follow(tmp_path) as has:
        await has((1, 2))
        append(tmp_path / "part10.csv", "5,6\n")
        append(tmp_path / "part3.csv", "3,4")
        await has((1, 2), (3, 4), (5, 6))
    append(tmp_path / "part10.csv", "7,8\n")
    async with follow(tmp_path) as has:
        await has((1, 2), (3, 4), (5, 6), (7, 8))


@pytest.mark.parametrize("source", ["parts", "parts/*.csv"])
def test_a_folder_or_pattern_is_read_in_order_and_only_once(cli, tmp_path, source):
    (tmp_path / "parts").mkdir()
    for name, text in {"10.csv": "3,3\n", "9.csv": "2,2\n", ".hidden.csv": "0,0\n"}.items():
        append(tmp_path / "parts" / name, text)
    command = ("run", source, "--k", 9, "--state", "state")
    assert [event["center"] for event in json_lines(cli(*command).out)] == [[2, 2], [3, 3]]
    append(tmp_path / "parts" / "11.csv", "4,4\n")
    assert [event["center"] for event in json_lines(cli(*command).out)] == [[4, 4]]
