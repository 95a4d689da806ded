import contextlib
import shutil

import pytest

import streamclust as sc
from streamclust.connector import IterableSource
from tests.streams import json_lines

pytestmark = pytest.mark.slow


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


def append_points(path, ids):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        file.writelines(f'{{"x": {n}, "y": 1, "id": "{name}"}}\n' for n, name in enumerate(ids))


async def label(folder, source, name, state="state"):
    options = {"columns": ["x", "y"], "id": "id", "labels": folder / name}
    await sc.run(source, sc.IncrementalKMedian(9), (), state and folder / state, **options)


class Named(sc.Source):
    """Gives the first `count` of six records, under a name that may change."""

    replayable, identity = True, "six"

    def __init__(self, name, count):
        self.name, self._count = name, count

    async def read(self, inlet):
        for n in range(inlet.position or 0, self._count):
            batch = inlet.decoder.objects([{"x": n, "y": 1, "id": f"p{n}"}])
            batch.position = n + 1
            await inlet.put(batch)


@pytest.mark.parametrize("name", ["labels.csv", "labels.jsonl", "labels.msgpack"])
@pytest.mark.parametrize("is_rotated", [False, True])
@pytest.mark.parametrize("torn_bytes", [0, 3])
async def test_a_moved_file_that_is_ahead_holds_each_record_once(
    tmp_path, name, is_rotated, torn_bytes
):
    async def run(folder, count):
        await label(folder, [Named(folder.name, count), IterableSource([], "none")], name)

    old, new = tmp_path / "old", tmp_path / "moved"
    await run(old, 2)
    if is_rotated:
        (old / name).unlink()
        await run(old, 2)
    shutil.copytree(old, new)
    await run(old, 5)
    ahead = (old / name).read_bytes()
    (new / name).write_bytes(ahead[: len(ahead) - torn_bytes])
    await run(new, 6)
    held = (new / name).read_bytes()
    assert [held.count(b"p%d" % n) for n in range(6)] == [not is_rotated] * 2 + [1] * 4
    assert held.count(b"moved") == 1 + bool(torn_bytes)
    assert {path.name for path in new.iterdir()} == {name, "state"}


@pytest.mark.parametrize("state", [None, "new", "under way"])
@pytest.mark.parametrize("text", ["row,cluster,price\n1,2,3\n", "no newline"])
async def test_a_foreign_file_becomes_a_numbered_backup(tmp_path, caplog, state, text):
    await label(tmp_path, Named("a", 1), "other.csv", "under way")
    (tmp_path / "mine.csv").write_text(text)
    (tmp_path / "mine.csv.~1~").write_text("earlier")
    await label(tmp_path, Named("a", 2), "mine.csv", state)
    assert (tmp_path / "mine.csv.~1~").read_text() == "earlier"
    assert (tmp_path / "mine.csv.~2~").read_text() == text
    assert (tmp_path / "mine.csv").read_text().startswith("row,cluster,id\n")
    assert "mine.csv.~2~" in caplog.text


@pytest.mark.parametrize("name", ["out.csv", "out.jsonl", "out.msgpack"])
@pytest.mark.parametrize("topic", ["sinks", "labels", "rejects"])
async def test_only_a_run_without_a_state_replaces_earlier_output(tmp_path, name, topic):
    async def run(state):
        points = [[1, 1], [2, "x"]]
        await sc.run(points, sc.IncrementalKMedian(9), state=state, **{topic: tmp_path / name})
        return (tmp_path / name).read_bytes()

    first = await run(None)
    assert await run(None) == first
    assert not list(tmp_path.glob("*~"))
    assert await run(tmp_path / "mistyped") == first
    assert (tmp_path / f"{name}.~1~").read_bytes() == first


async def test_a_folders_labels_name_their_source_from_the_first_file(tmp_path):
    for name in "ab":
        append_points(tmp_path / "in" / f"{name}.jsonl", [name])
        await label(tmp_path, tmp_path / "in", "labels.csv")
    header, *rows = (tmp_path / "labels.csv").read_text().splitlines()
    assert header == "row,cluster,source,id"
    assert [row.split("/")[-1] for row in rows] == ["a.jsonl,a", "b.jsonl,b"]


async def test_a_csv_keeps_the_columns_of_its_header(tmp_path, caplog):
    a, b = tmp_path / "a.jsonl", tmp_path / "b.jsonl"
    append_points(a, ["a"])
    await label(tmp_path, a, "labels.csv")
    append_points(b, ["b"])
    await label(tmp_path, [a, b], "labels.csv")
    assert (tmp_path / "labels.csv").read_text() == "row,cluster,id\n0,0,a\n0,0,b\n"
    assert "no column for source" in caplog.text


async def test_unescaped_rows_left_ahead_by_the_first_release_are_passed_over(tmp_path):
    append_points(points := tmp_path / "a.jsonl", ["a"])
    await label(tmp_path, points, "labels.csv")
    append_points(points, ["=1+1", "=2+2"])
    with (tmp_path / "labels.csv").open("a") as file:
        file.write("1,0,=1+1\n")
    await label(tmp_path, points, "labels.csv")
    rows = (tmp_path / "labels.csv").read_text().splitlines()
    assert [row.split(",")[-1] for row in rows] == ["id", "a", "=1+1", "'=2+2"]


async def test_a_file_that_is_ahead_with_other_records_is_refused(tmp_path):
    await label(tmp_path, Named("a", 1), "labels.csv")
    with (tmp_path / "labels.csv").open("a") as file:
        file.write("1,1,other\n")
    with pytest.raises(sc.StateError, match="holds other records"):
        await label(tmp_path, Named("a", 2), "labels.csv")


async def test_a_sink_that_was_left_out_of_a_run_is_told_what_it_missed(tmp_path, caplog):
    await label(tmp_path, Named("a", 1), "a.csv")
    await label(tmp_path, Named("a", 2), "a.csv")
    assert "missed" not in caplog.text
    await label(tmp_path, Named("a", 4), "b.csv")
    assert "b.csv may have missed labels 0 to 1" in caplog.text
    await label(tmp_path, Named("a", 5), "a.csv")
    assert "a.csv may have missed labels 2 to 3" in caplog.text
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 4
