import csv
import datetime
import io
import json

import numpy as np
import pytest

import streamclust as sc
from tests.streams import blobs, events_of, json_lines

POINTS = blobs(2, 600)
CITIES = np.array(["Oslo", "../Rome", "Oslo", "Lima"] * 150)
RUN = ("run", "trips.csv", "--k", 2, "--key", "city", "--time", "t", "--state", "state")


@pytest.fixture(autouse=True)
def write(tmp_path):
    def call(count):
        rows = enumerate(zip(CITIES[:count], POINTS.tolist(), strict=False))
        text = "".join(f"{city},{60 * at},{x!r},{y!r}\n" for at, (city, (x, y)) in rows)
        (tmp_path / "trips.csv").write_text("city,t,x,y\n" + text)

    call(600)
    return call


def test_a_keyed_run_resumes_records_and_answers_by_key(cli, write, tmp_path):
    flags = ("--track", "--half-life", "1h", "--record", "rec", "--labels", "labels.csv")
    write(250)
    first = cli(*RUN, *flags).out
    write(600)
    keyed = sc.Keyed(sc.TrackingKMedian(2, half_life=datetime.timedelta(hours=1)))
    expected = events_of(keyed, POINTS, keys=CITIES, times=60 * np.arange(600))
    assert json_lines(first + cli(*RUN, *flags).out) == expected
    assert cli("replay", "rec", "--verify").status == 0
    assert (
        (tmp_path / "labels.csv")
        .read_text()
        .startswith("row,cluster,key,time\n0,0,Oslo,1970-01-01T00:00:00Z\n1,0,../Rome,")
    )
    shown = json.loads(cli("show", "state", "--json").out)["clusters"]
    assert [one["center"] for one in shown if one["key"] == "Lima"] == keyed[
        "Lima"
    ].clusters().centers.tolist()
    assert "Oslo" not in cli("show", "state", "--key", "Lima").out
    best = json.loads(cli("medians", "state", "--k", 3, "--key", "Lima", "--json").out)
    assert best["cost"] == sc.medians(keyed["Lima"].summary(), 3).cost
    rows = list(csv.DictReader(io.StringIO(cli("label", "state", "trips.csv").out)))
    assert [int(row["cluster"]) for row in rows[3::4]] == keyed["Lima"].predict(
        POINTS[3::4]
    ).tolist()


def test_records_with_a_key_too_many_are_rejected_with_the_cause(cli, tmp_path):
    result = cli(*RUN, "--max-keys", 2, "--rejects", "rejects.jsonl", "--labels", "labels.jsonl")
    assert "450 points accepted, 150 rejected" in result.err
    rejects = json_lines((tmp_path / "rejects.jsonl").read_text())
    assert [reject["row"] for reject in rejects] == list(range(3, 600, 4))
    assert "'Lima' is new" in rejects[0]["cause"]
    assert [one["row"] for one in json_lines((tmp_path / "labels.jsonl").read_text())][:4] == [
        0,
        1,
        2,
        4,
    ]


async def test_run_takes_a_key_and_reports_the_models(tmp_path):
    report = await sc.run(
        tmp_path / "trips.csv", sc.IncrementalKMedian(2), key="city", columns="x,y"
    )
    assert [report.model[key].points for key in report.model] == [150, 150, 300]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("medians state --k 2", "Lima, Oslo"),
        ("show state --key Paris", "no key 'Paris'"),
        ("run trips.csv --k 2 --half-life 6h", "--time"),
        ("run trips.csv --k 2 --half-life soon", "6h"),
        ("run trips.csv --k 2 --half-life 0", "above 0"),
        ("run trips.csv --k 2 --track --max-clusters 3", "exactly"),
        ("run trips.csv --facility-cost 2 --track", "--k"),
        ("run trips.csv --k 2 --time t --state state", "key was city"),
    ],
)
def test_a_wrong_call_says_why(cli, command, cause):
    cli(*RUN)
    result = cli(*command.split())
    assert result.status == 2
    assert cause in result.err
