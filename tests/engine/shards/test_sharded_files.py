"""Shards in this process. `test_cluster` shows that Ray gives the same."""

import datetime
import gzip
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import streamclust as sc
from streamclust.decoding import file_reader
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Request
from streamclust.engine.log.entries import digest_in
from streamclust.engine.shards import file_plan, file_tasks
from streamclust.engine.state import run_state
from streamclust.online.model import internal
from tests.streams import Consumer, blobs, distances, json_lines, write_csv

POINTS = blobs(1, 6000, centers=9)
RUN = ("run", "parts", "--k", 4, "--events", "events.jsonl", "--checkpoint-every", "0.001ms")


@pytest.fixture(autouse=True)
def parts(tmp_path, monkeypatch):
    monkeypatch.setattr(file_plan, "RECORDS_PER_TURN", 700)
    (tmp_path / "parts").mkdir()
    for at, part in enumerate(np.split(POINTS, [900, 3000])):
        path = write_csv(tmp_path / "parts" / f"{at}.csv", part)
        path.write_text(path.read_text() + "bad,row\n")


@pytest.mark.parametrize("shards", [1, 2, 7])
def test_shards_count_each_record_once_through_a_crash(cli, tmp_path, monkeypatch, shards):
    assert "no labels" in cli(*RUN, "--shards", shards, "--state", "whole").err
    events, consumer = (tmp_path / "events.jsonl").read_text(), Consumer(cap=8)
    for event in json_lines(events):
        consumer.apply(event)
    shown = json.loads(cli("show", "whole", "--json").out)
    assert (shown["points"], shown["rejected"]) == (6000, 3)
    assert {one["id"]: one["center"] for one in shown["clusters"]} == consumer.centers
    best = json.loads(cli("medians", "whole", "--k", 9, "--json").out)
    assert best["cost"] == pytest.approx(
        distances(POINTS, best["centers"], "euclidean").min(1).sum(), 0.02
    )
    monkeypatch.setattr(file_reader, "PIECE_BYTES", 5000)
    apply, calls = run_state.State.apply, iter(range(99))
    with monkeypatch.context() as crashing:
        crashing.setattr(
            run_state.State, "apply", lambda *a, **k: apply(*a, **k) if next(calls) < 1 else 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            cli(*RUN, "--shards", shards, "--state", "cut")
    for _ in range(2):
        assert cli(*RUN, "--shards", shards, "--state", "cut").status == 0
        assert (tmp_path / "events.jsonl").read_text() == events
    assert json.loads(cli("show", "cut", "--json").out) | {"id": 0} == shown | {"id": 0}
    assert f"shards was {shards}" in cli(*RUN, "--shards", 3, "--state", "cut").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--shards 2 --labels l.csv", "no labels"),
        ("--shards 2 --strict", "no --strict"),
        ("--shards 2 --key x", "no --key"),
        ("--shards 2 --speed 2", "no --speed"),
        ("--shards 2 --record r.rec", "no --record"),
        ("--shards 2 --half-life 100", "no --half-life in points"),
        ("--shards 2 --unique x", "only --records and --start"),
        ("--shards 0", "at least 1"),
        ("--shards 2 demo://city", "whole files"),
        ("--ray 127.0.0.1:1", "--key or --shards"),
        ("--workers 2", "--ray"),
        ("--shards 2 --ray 127.0.0.1:1", "pip install 'streamclust[ray]'"),
    ],
)
def test_a_wrong_call_gets_one_line(cli, monkeypatch, flags, cause):
    monkeypatch.setitem(sys.modules, "ray", None)
    result = cli(*RUN, *flags.split())
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert cause in result.err


def test_a_setting_that_shards_do_not_know_is_refused_by_name():
    model = sc.IncrementalKMedian(2)
    internal(model).state.settings["brand_new"] = 3
    with pytest.raises(sc.SettingsError, match="no --brand-new"):
        sc.run_sync("points.csv", model, shards=2)


@pytest.fixture
def small_parts(monkeypatch):
    """Returns the number of records that each task has decoded."""
    monkeypatch.setattr(file_reader, "PIECE_BYTES", 3000)
    for name, value in (("MIN_PART_BYTES", 999), ("MAX_PART_BYTES", 999), ("MIN_SPLIT_BYTES", 1)):
        monkeypatch.setattr(file_plan, name, value)
    run, counts = file_tasks.FileTasks.run, []

    def counting(self, task):
        report, digest = run(self, task)
        counts.append(digest.points if digest else 0)
        return report, digest

    monkeypatch.setattr(file_tasks.FileTasks, "run", counting)
    return counts


def awkward_csv(seed, count=1500):
    """Quoted line breaks, some before what looks like a record, and bad rows and a new header."""
    random = np.random.default_rng(seed)
    notes = ["plain", '"a\nb"', '"a\n-7,-7,""b""\nc"', '"' + "long\n" * 60 + '"', '"x,y"']
    rows = [f"{at},{at % 7},{random.choice(notes)}\n" for at in range(count)]
    for at in random.integers(400, count, 6):
        rows[at] = random.choice(["1,oops,\n", "\n", '3,4,"stray\n', "1,2\n"])
    return (
        "x,y,note\n" + "".join(rows) + "note,y,x\n" + "".join(f"n,{at},-1\n" for at in range(400))
    )


def write_table(path, count=1800):
    xs = np.where(np.arange(count) % 500 == 499, np.nan, np.arange(count))
    if path.suffix == ".npy":
        np.save(path, np.c_[xs, np.arange(count) % 7])
    elif path.suffix == ".parquet":
        table = pa.table({"x": xs, "y": np.arange(count) % 7})
        pyarrow.parquet.write_table(table, path, row_group_size=100)
    else:
        rows = (json.dumps({"x": x, "y": 1, "z": "a\nb"}).replace("NaN", '"?"') for x in xs)
        path.write_text("\n".join(rows))


def assert_read_as_a_whole(path, model, rejects, columns=("x", "y")):
    points, expected, row = [], [], 0
    for batch in Decoder(Request(columns=columns)).file(path):
        points += batch.points.tolist()
        expected += [
            (f"in {path}, record {row + one.row}: {one.cause}", one.line) for one in batch.rejects
        ]
        row += len(batch)
    summary = model.summary()
    found = np.repeat(summary.points, summary.weights.astype(int), axis=0)
    assert sorted(found.tolist()) == sorted(points)
    assert [(one["cause"], one["line"]) for one in json_lines(rejects.read_text())] == expected
    assert len(expected) > 1


@pytest.mark.parametrize("name", ["0.csv", "1.csv", "2.csv", "a.jsonl", "a.parquet", "a.npy"])
@pytest.mark.slow
def test_a_split_file_gives_the_points_and_rejects_of_a_whole_one(tmp_path, small_parts, name):
    path, rejects = tmp_path / name, tmp_path / "rejects.jsonl"
    if is_csv := path.suffix == ".csv":
        path.write_text(awkward_csv(int(path.stem)))
    else:
        write_table(path)
    columns = None if path.suffix == ".npy" else ("x", "y")
    sc.run_sync(path, model := sc.IncrementalKMedian(3), shards=5, columns=columns, rejects=rejects)
    assert_read_as_a_whole(path, model, rejects, columns)
    assert len(small_parts) > 10
    assert is_csv or sum(small_parts) == model.points  # Nothing was decoded twice.


def test_a_split_file_is_known_again_when_it_grows_moves_or_changes(tmp_path, small_parts):
    path, rejects = tmp_path / "a.csv", tmp_path / "rejects.jsonl"
    options = {"shards": 4, "columns": ("x", "y"), "state": tmp_path / "state", "rejects": rejects}
    text = awkward_csv(3)
    for stop in (text.index("\n900,") + 1, len(text), len(text)):
        path.write_text(text[:stop])
        sc.run_sync(path, model := sc.IncrementalKMedian(3), **options)
    assert_read_as_a_whole(path, model, rejects)
    (packed := tmp_path / "b.csv.gz").write_bytes(gzip.compress(f"{text}n,5,5\n".encode()))
    path.unlink()
    assert sc.run_sync(packed, sc.IncrementalKMedian(3), **options).accepted == 1
    packed.write_text(text.replace("\n1400,", "\n1401,") + "n,5,5\n")
    with pytest.raises(sc.InputError, match="has changed"):
        sc.run_sync(packed, sc.IncrementalKMedian(3), **options)


@pytest.mark.parametrize("name", ["a.jsonl", "a.parquet"])
def test_a_split_file_carries_on_after_a_crash(cli, tmp_path, monkeypatch, small_parts, name):
    write_table(tmp_path / name)
    command = ("run", name, *RUN[2:], "--shards", 3, "--columns", "x,y")
    cli(*command, "--state", "whole")
    events, apply, calls = (
        (tmp_path / "events.jsonl").read_text(),
        run_state.State.apply,
        iter(range(9)),
    )
    with monkeypatch.context() as crashing:
        crashing.setattr(
            run_state.State, "apply", lambda *a: apply(*a) if next(calls) < 3 else 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            cli(*command, "--state", "cut")
    assert 0 < sc.load(tmp_path / "cut").points < 1797
    assert cli(*command, "--state", "cut").status == 0
    assert (tmp_path / "events.jsonl").read_text() == events
    (tmp_path / name).touch()
    assert "0 points accepted" in cli(*command, "--state", "cut").err
    assert sc.load(tmp_path / "cut").to_bytes() == sc.load(tmp_path / "whole").to_bytes()


def test_a_file_that_cannot_be_split_is_read_once_with_a_word(cli, tmp_path, small_parts):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress((tmp_path / "parts/2.csv").read_bytes()))
    assert cli("run", "a.csv.gz", "--k", 3, "--shards", 8).err.count("cannot be split") == 1
    assert sum(small_parts) == 3000


def test_the_operator_takes_one_small_digest_from_any_number_of_shards(
    tmp_path, monkeypatch, small_parts
):
    points, sizes, apply = blobs(2, 9000, centers=9), [], run_state.State.apply

    def noting(state, arrival, *more):
        sizes.append(len(digest_in(arrival.batch).demand))
        return apply(state, arrival, *more)

    monkeypatch.setattr(run_state.State, "apply", noting)
    sc.run_sync(
        write_csv(tmp_path / "a.csv", points), model := sc.IncrementalKMedian(9), shards=1000
    )
    assert len(small_parts) > 100
    assert (len(sizes), max(sizes) <= 2048, model.summary().weights.sum()) == (2, True, 9000)
    found = distances(points, sc.medians(model.summary(), 9).centers, "euclidean").min(1).sum()
    assert found < 1.01 * sc.medians(sc.Instance.from_points(points), 9).cost


@pytest.mark.parametrize("seconds", [300, 8000])
def test_a_half_life_in_time_fades_as_without_shards(tmp_path, seconds):
    """The demand moves halfway through, and a few points have a time far in the future."""
    points, times = blobs(3, 40_000, centers=3), 1.7e9 + np.arange(40_000)
    points[20_000:] += 500
    times[1000::3000] = 4e9
    np.savetxt(tmp_path / "a.csv", np.c_[points, times], "%.4f", ",", header="x,y,t", comments="")
    models = [sc.IncrementalKMedian(3, half_life=datetime.timedelta(seconds=seconds)) for _ in "ab"]
    for model, shards in zip(models, (None, 4), strict=True):
        sc.run_sync(tmp_path / "a.csv", model, time="t", shards=shards)
    plain, sharded = (model.clusters() for model in models)
    assert sharded.weights.sum() == pytest.approx(plain.weights.sum(), 0.002)
    old = [one.weights[one.centers[:, 0] < 250].sum() for one in (plain, sharded)]
    assert old[1] == pytest.approx(old[0], 0.01, 1e-6)


def test_a_state_that_the_first_release_stopped_halfway_repeats_its_events(
    cli, tmp_path, monkeypatch
):
    """That release made the sample in turns of 50 records, and `whole.jsonl` without a stop."""
    monkeypatch.setattr(file_plan, "RECORDS_PER_TURN", 50)
    shutil.copytree(
        Path(__file__).parents[3] / "replay/formats/1/shards", tmp_path, dirs_exist_ok=True
    )
    assert 0 < sc.load(tmp_path / "state").points < 400
    result = cli("run", "points.csv", "--k", 3, "--shards", 2, "--state", "state")
    assert (result.status, sc.load(tmp_path / "state").points) == (0, 400)
    whole = (tmp_path / "whole.jsonl").read_text()
    assert (tmp_path / "events.jsonl").read_text() + result.out == whole


def test_files_whose_names_differ_by_a_digit_each_get_their_warning(cli, tmp_path):
    for name in ("part1.csv", "part2.csv"):
        (tmp_path / name).write_text(f"name,x,y\n{name},1,2\nb,3,4\nTotal,4,6\n")
    said = cli("run", "part1.csv", "part2.csv", "--k", 2, "--shards", 2).err
    assert [said.count(f"part{at}.csv seems to end with") for at in (1, 2)] == [1, 1]
