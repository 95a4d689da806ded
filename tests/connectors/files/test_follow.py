import asyncio
import contextlib

import pytest

import streamclust as sc
from streamclust_connectors.files import follow as following
from tests.connectors.files.simulation import ROTATIONS, Life, rotate
from tests.processes import until
from tests.streams import json_lines

pytestmark = pytest.mark.slow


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


def write_points(path, *numbers):
    append(path, "".join(f'{{"x": {number}, "y": 0}}\n' for number in numbers))


def points(*numbers):
    return [(number, 0) for number in numbers]


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.filename == "follow.py"]


@pytest.fixture
def log(tmp_path):
    (tmp_path / "logs").mkdir(0o755)
    return tmp_path / "logs" / "p.jsonl"


@pytest.mark.parametrize("source", ["logs", "logs/p.jsonl", "logs/*.jsonl"])
@pytest.mark.parametrize("kind", ROTATIONS)
async def test_logrotate_makes_no_record_count_twice_or_never(follow, log, kind, source, caplog):
    write_points(log, *range(10))
    async with follow(log.parents[1] / source) as has:
        await has(*points(*range(10)))
        rotate(log, kind, 1)
        write_points(log, *range(10, 20))
        await has(*points(*range(20)))
    for count, start in enumerate((20, 25), 2):  # two rotations while no run is watching
        write_points(log, *range(start, start + 5))
        rotate(log, kind, count)
    write_points(log, *range(30, 40))
    async with follow(log.parents[1] / source) as has:
        await has(*points(*range(40)))
    assert warnings_in(caplog) == []


async def test_files_that_were_rotated_before_the_first_run_stay_unread(follow, log):
    write_points(log, 1)
    rotate(log, "delaycompress")
    write_points(log, 2)
    async with follow(log) as has:
        await has(*points(2))
        write_points(log.with_name("p.jsonl.1"), 3)  # A slow writer has yet to let go of it.
        await has(*points(2, 3))
        rotate(log, "delaycompress")
        write_points(log, 4)
        await has(*points(2, 3, 4))


@pytest.mark.parametrize(
    ("lost", "left", "words"),
    [("p.jsonl.2", (1, 3, 4), "no rotated copy"), ("p.jsonl.1", (1, 2, 4), "numbered 1 are gone")],
)
async def test_a_rotated_file_that_is_gone_gets_a_warning(follow, log, caplog, lost, left, words):
    write_points(log, 1)
    async with follow(log) as has:
        await has(*points(1))
    for number in (2, 3):
        write_points(log, number)
        rotate(log, "create")
    write_points(log, 4)
    log.with_name(lost).unlink()
    async with follow(log) as has:
        await has(*points(*left))
    [warning] = warnings_in(caplog)
    assert words in warning


async def test_a_copy_that_lacks_the_last_lines_read_is_not_read_again(follow, log):
    write_points(log, *range(8))
    copied = log.read_text()
    write_points(log, 8)
    async with follow(log) as has:
        await has(*points(*range(9)))
    log.with_name("p.jsonl.1").write_text(copied)
    log.write_text("")
    write_points(log, 9)
    async with follow(log) as has:
        await has(*points(*range(10)))


async def test_late_files_and_old_ones_that_grow_are_read(follow, log, caplog):
    write_points(log, 1)
    async with follow(log.parent) as has:
        await has(*points(1))
        append(late := log.with_name("a.jsonl"), '{"x": 2, "y": 0}\n{"x": 4')
        await has(*points(1, 2))
        write_points(log, 3)
        await has(*points(1, 2, 3))
        append(late, ', "y": 0}\n')
        await has(*points(1, 2, 3, 4))
    assert warnings_in(caplog) == []


async def test_files_that_begin_alike_are_told_apart(follow, log):
    header = "x,y," + "wide" * 2000 + "\n"
    append(log.with_name("b.csv"), header + "1,0,a\n")
    async with follow(log.parent) as has:
        await has(*points(1))
        log.with_name("b.csv").unlink()
        append(log.with_name("a.csv"), header + "2,0,a\n")
        await has(*points(1, 2))


async def test_a_folder_may_be_read_whole_and_followed_in_turn(follow, log, tmp_path):
    async def whole():
        return (
            await sc.run(log.parent, sc.IncrementalKMedian(50), (), tmp_path / ".state")
        ).accepted

    write_points(log, 1)
    assert await whole() == 1
    for number in (2, 4):
        write_points(log, number)
        async with follow(log.parent) as has:
            await has(*points(*range(2, number + 1, 2)))
        write_points(log, number + 1)
        assert await whole() == 1


@pytest.mark.parametrize("seed", range(4))
def test_each_record_counts_once_through_a_life_of_mishaps(tmp_path, seed):
    labelled, written = Life(tmp_path, seed).live()
    assert labelled == written
