"""`--start newest` on followed files."""

import pytest

from tests.processes import until

pytestmark = pytest.mark.slow


@pytest.fixture
def follow(launch, tmp_path):
    """Start a run. Each of its first three points opens a cluster, so the events list them."""
    return lambda path: launch(path, follow=True, start="newest", state=tmp_path / ".state")


def append(path, text):
    with path.open("a") as file:
        file.write(text)


async def check(run, *points):
    await run.took(len(points))
    await run.stop()
    assert [tuple(event["center"]) for event in run.events] == list(points)
    assert not run.rejects


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("id,x,y\n7,8,9\n7,9,9\n", "7,10,2\n7,3,4\n"),
        ("id,x,y\n7,8,9\n7,1", "0,2\n7,3,4\n"),
        ("id,x,y\n", "7,10,2\n7,3,4\n"),
        ("id,x", ",y\n7,10,2\n7,3,4\n"),
        ("8,9\n", "10,2\n3,4\n"),
        ('{"x": 8, "y": 9}\n{"x": 1', '0, "y": 2}\n{"x": 3, "y": 4}\n'),
        ("", "x,y\n10,2\n3,4\n"),
    ],
)
@pytest.mark.parametrize("restarts", [False, True])
async def test_only_lines_that_end_after_the_start_count(old, new, restarts, follow, tmp_path):
    append(path := tmp_path / "feed", old)
    await (run := follow(path)).said("from its end")
    if restarts:
        await run.stop()
    append(path, new)
    await check(follow(path) if restarts else run, (10, 2), (3, 4))


async def test_a_later_file_is_read_whole_with_the_last_header(follow, tmp_path):
    (folder := tmp_path / "logs").mkdir()
    append(folder / "a.csv", "id,x,y\n7,8,9\n7,9,9\n")
    append(folder / "b.csv", "7,5,5\n")
    await (run := follow(folder)).said("from its end")
    append(folder / "c.csv", "7,1,2\n")
    await run.took(1)
    append(folder / "b.csv", "7,3,4\n")
    await check(run, (1, 2), (3, 4))


async def test_a_kill_before_the_first_record_skips_nothing(start, tmp_path):
    append(path := tmp_path / "feed.csv", "x,y\n8,9\n")
    command = ("run", path, "--follow", "--k", 3, "--start", "newest", "--state", "state")
    (process := start(*command)).said("from its end")
    process.kill()
    process.wait()
    append(path, "1,2\n")
    start(*command, "--events", events := tmp_path / "events.jsonl")
    assert "[1.0,2.0]" in (await until(lambda: events.exists() and events.read_text())).replace(
        " ", ""
    )
