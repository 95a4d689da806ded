import csv
import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import streamclust as sc
from streamclust.decoding.selection.conditions import Condition
from streamclust.decoding.selection.hashing import hash_texts
from streamclust.decoding.selection.selection import Selection
from streamclust.decoding.values import arrow_arrays


def records(count=3000):
    random = np.random.default_rng(1)
    return [
        {
            "lat": float(random.integers(-80, 80)),
            "lon": float(random.integers(-170, 170)),
            "serial": int(random.integers(count // 2)),
            "kind": str(random.choice(["quake", "blast", "ice quake"])),
            "mag": None if random.random() < 0.05 else round(float(random.normal(2)), 1),
            "felt": bool(random.random() < 0.5),
            "at": f"2024-01-{random.integers(1, 29):02}T00:00:00",
        }
        for _ in range(count)
    ]


def as_csv(rows):
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_feature(row):
    geometry = {"type": "Point", "coordinates": [row["lon"], row["lat"]]}
    return {"type": "Feature", "geometry": geometry, "properties": row}


def save(rows, path):
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(pa.Table.from_pylist(rows), path)
    elif path.suffix == ".geojson":
        features = list(map(as_feature, rows))
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    elif path.suffix == ".csv":
        path.write_text(as_csv(rows))
    else:
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


async def taken(source, **options):
    labels, model = [], sc.IncrementalKMedian(3, metric="haversine")
    report = await sc.run(source, model, labels=labels.append, **options)
    return [label["row"] for label in labels], report


CONDITIONS = {
    "kind=ice quake": lambda row: row["kind"] == "ice quake",
    "kind!=blast": lambda row: row["kind"] != "blast",
    "kind<ice": lambda row: row["kind"] == "blast",
    "mag>=2.5": lambda row: row["mag"] is not None and row["mag"] >= 2.5,
    "mag = 2": lambda row: row["mag"] == 2,
    "mag!=2": lambda row: row["mag"] != 2,
    "mag=": lambda row: row["mag"] is None,
    "felt=true": lambda row: row["felt"],
    "felt=0": lambda row: not row["felt"],
    "lat<10": lambda row: row["lat"] < 10,
    "serial<=99": lambda row: row["serial"] <= 99,
    "at>2024-01-20": lambda row: row["at"] > "2024-01-21",
}


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet", "geojson"])
@pytest.mark.slow
async def test_where_takes_exactly_the_records_that_meet_it(tmp_path, suffix):
    path = save(rows := records(), tmp_path / f"points.{suffix}")
    for condition, holds in CONDITIONS.items():
        found, report = await taken(path, where=condition)
        assert found == [at for at, row in enumerate(rows) if holds(row)], condition
        assert (report.skipped, report.rejected) == (len(rows) - len(found), 0)


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet", "geojson"])
@pytest.mark.parametrize("unique", ["serial", "kind,lat", "mag,kind"])
@pytest.mark.slow
async def test_unique_takes_the_first_copy_that_passes(tmp_path, suffix, unique):
    rows, first = records(), {}
    for at, row in enumerate(rows):
        if row["felt"] and row["lon"] > -100:
            first.setdefault(tuple(row[name] for name in unique.split(",")), at)
    path = save(rows, tmp_path / f"points.{suffix}")
    found, report = await taken(path, unique=unique, where=["felt=true", "lon>-100"])
    assert (found, report.skipped) == (list(first.values()), len(rows) - len(first))


async def test_a_record_is_known_again_in_another_format_and_source(tmp_path):
    rows = records()
    paths = [save(rows, tmp_path / name) for name in ("a.csv", "b.jsonl", "c.parquet")]
    _, report = await taken([*paths, rows[:5]], unique="serial")
    assert report.accepted == len({row["serial"] for row in rows})


async def test_a_bad_copy_does_not_hide_a_good_one_and_a_skipped_one_is_no_reject():
    rows = [
        {"id": "a", "lat": 1, "lon": 2, "ok": 1},
        {"id": "b", "lat": 99, "lon": 2, "ok": 1},
        {"id": "b", "lat": 9, "lon": 2, "ok": 1},
        {"id": "", "lat": 9, "lon": 2, "ok": 1},
        {"type": "ping"},
    ]
    found, report = await taken(rows, unique="id", where="ok=1")
    assert (found, report.rejected, report.skipped) == ([0, 2], 2, 1)


async def test_a_header_that_fails_the_condition_is_still_a_header(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "lat,lon,ok\n" + "1,2,1\n3,4,0\n" * 99 + "lon,ok,lat\n" + "2,1,1\n4,0,3\n" * 99
    )
    _, report = await taken(path, where="ok=1")
    assert (report.accepted, report.skipped, report.rejected) == (198, 198, 0)
    assert np.allclose(report.model.clusters().centers, [[1, 2]])


def test_the_column_of_unique_is_no_coordinate(cli, tmp_path):
    (tmp_path / "a.csv").write_text("x,y,serial\n1,2,7\n3,4,8\n")
    assert "columns x, y with" in cli("run", "a.csv", "--k", 1, "--unique", "serial").err


@pytest.mark.parametrize("flags", [("--where", "magn>2"), ("--unique", "magn")])
def test_a_mistyped_column_of_a_table_is_refused(cli, tmp_path, flags):
    run = cli("run", save(records(20), tmp_path / "a.csv"), "--k", 1, *flags)
    assert (run.status, "there is no column 'magn'" in run.err) == (2, True)


async def test_a_column_that_no_record_has_gets_a_warning(caplog):
    await taken(records(200), where="knd!=blast")
    assert caplog.text.count("no record so far has a column 'knd'") == 1


@pytest.mark.parametrize(
    ("condition", "cell", "holds"),
    [
        ("id=9007199254740993", 9007199254740992, False),
        ("id=9007199254740993", "9007199254740993", True),
        ("zip='01234'", "1234", False),
        ("zip=01234", "1234", True),
        ("url=a=b", "a=b", True),
        ("n>9", "10", True),
        ("n>9", "many", False),
        ("n<9", None, False),
    ],
)
def test_the_value_decides_how_cells_are_compared(condition, cell, holds):
    assert Condition(condition).holds(cell) == holds


@pytest.mark.parametrize(
    ("condition", "event", "record", "passes"),
    [
        ("event=quake", "quake", {}, True),
        ("event=quake", "ping", {"event": "quake"}, False),
        ("event=quake", None, {"event": "quake"}, True),
        ("event=quake", None, {}, False),
        ("event=message", None, {}, True),
        ("event!=ping", None, {"event": "ping"}, False),
        ("event!=ping", None, {}, True),
    ],
)
def test_event_means_a_server_sent_events_type_if_it_has_one(condition, event, record, passes):
    rest = Selection([Condition(condition)], None, "").for_event(event)
    assert bool(rest and rest.passes(record, None)) == passes


def test_hashes_tell_similar_texts_apart_and_never_change():
    texts = [f"{n:0{width}}" for width in (6, 9, 17) for n in range(100_000)] + ["", "\0", "\0\0"]
    assert len(np.unique(hash_texts(arrow_arrays.strings(texts), "id"))) == len(texts)
    assert hash_texts(arrow_arrays.strings(["us7000abcd"]), "id").tolist() == [18009393340305583414]
