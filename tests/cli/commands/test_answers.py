import csv
import io
import json
from xml.etree import ElementTree

import numpy as np
import pytest

import streamclust as sc
from streamclust.cli import instances
from tests.streams import best_cost, blobs, distances, json_lines, write_csv

POINTS = blobs(3, 400, centers=4)


@pytest.fixture(autouse=True)
def state(cli, tmp_path):
    write_csv(tmp_path / "points.csv", POINTS, "lat,lon")
    cli("run", "points.csv", "--k", 3, "--state", "state")


def answer(cli, command):
    result = cli(*command.split(), "--json")
    assert result.status == 0, result.err
    return json.loads(result.out)


def cost_of(centers):
    return distances(POINTS, centers, "haversine").min(axis=1).sum()


@pytest.mark.parametrize("source", ["state", "points.csv"])
@pytest.mark.parametrize("command", ["medians", "plan", "tree"])
@pytest.mark.slow
def test_a_state_and_a_file_both_answer(cli, command, source):
    found = answer(cli, f"{command} {source} --k 5")
    assert len(found["centers"]) == 5
    assert found["cost"] == pytest.approx(cost_of(found["centers"]))
    assert f"{found['centers'][4][0]:.5f}" in cli(command, source, "--k", 5).out


def test_a_file_too_large_to_hold_goes_through_the_summary_and_says_so(cli, monkeypatch):
    whole = answer(cli, "medians points.csv --k 4")["cost"]
    monkeypatch.setattr(instances, "MAX_HELD_VALUES", 10)
    monkeypatch.setattr(instances, "SUMMARY_SIZE", 100)
    result = cli("medians", "points.csv", "--k", 4, "--json")
    assert "summary" in result.err
    assert cost_of(json.loads(result.out)["centers"]) <= 1.01 * whole


def test_candidates_are_named_priced_and_found_under_other_column_names(cli, tmp_path):
    rows = [f"={at},{lon},{lat},{1e9 * (at > 1)}" for at, (lat, lon) in enumerate(POINTS[::40])]
    (tmp_path / "sites.csv").write_text("\n".join(["name,Longitude,Latitude,rent", *rows]))
    found = answer(cli, "medians state --k 3 --candidates sites.csv --id name --out best.csv")
    optimum = best_cost(distances(POINTS, POINTS[::40], "haversine"), 3)
    assert found["lower_bound"] <= found["cost"] == pytest.approx(optimum)
    with (tmp_path / "best.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == [f"'={n}" for n in found["indices"]]
    priced = answer(cli, "medians state --candidates sites.csv --opening-cost rent --exact")
    assert sorted(priced["indices"]) == [0, 1]


def test_a_cost_matrix_names_its_sites_by_their_columns(cli, tmp_path):
    (tmp_path / "costs.csv").write_text("town,north,south,orders\na,1,9,1\nb,8,2,5\n")
    found = answer(cli, "plan costs.csv --matrix --weight orders --k 2 --plot curve.svg")
    assert (found["names"], found["costs"]) == (["south", "north"], [19, 11])


def test_a_plan_says_where_centres_stop_paying_and_starts_from_built_sites(cli, tmp_path):
    plan = answer(cli, "plan state --k 9")
    assert plan["suggested_k"] == 4
    assert plan["savings"][1:] == pytest.approx(-np.diff(plan["costs"]))
    assert answer(cli, "plan state --k 9 --facility-cost 1")["suggested_k"] == 9
    write_csv(tmp_path / "built.csv", np.array(plan["centers"][:2]), "lat,lon")
    later = answer(cli, "plan state --k 2 --built built.csv --plot built.png")
    assert later["cost_before"] == pytest.approx(plan["costs"][1])
    assert later["cost"] == pytest.approx(cost_of(plan["centers"][:2] + later["centers"]))


def test_geojson_puts_the_longitude_first(cli, tmp_path):
    found = answer(cli, "tree state --k 3 --out tree.geojson")
    features = json.loads((tmp_path / "tree.geojson").read_text())["features"]
    assert [feature["geometry"]["coordinates"][::-1] for feature in features] == found["centers"]
    assert [feature["properties"]["parent"] for feature in features] == found["parents"]


@pytest.mark.parametrize(
    ("command", "width", "k"), [("medians", 1, 2), ("tree", 5, 1), ("plan", 2, 3)]
)
def test_plots_are_drawn_in_any_dimension(cli, tmp_path, command, width, k):
    write_csv(tmp_path / "any.csv", blobs(1, 50, width), ",".join("abcde"[:width]))
    assert cli(command, "any.csv", "--k", k, "--plot", "any.svg").status == 0
    assert ElementTree.parse(tmp_path / "any.svg").getroot().tag.endswith("svg")


def test_label_keeps_every_row_and_no_cell_runs_as_a_formula(cli, tmp_path):
    (tmp_path / "new.csv").write_text('note,lon,lat\n=1+1,-3.5,-2\n"@a,b",x,1\n+ok,5,-7\n')
    result = cli("label", "state", "new.csv")
    header, *rows = csv.reader(io.StringIO(result.out))
    assert header == ["note", "lon", "lat", "cluster", "distance"]
    assert [row[:3] for row in rows] == [
        ["'=1+1", "-3.5", "-2"],
        ["'@a,b", "x", "1"],
        ["'+ok", "5", "-7"],
    ]
    assert rows[1][3:] == ["", ""]
    (model := sc.IncrementalKMedian(3, metric="haversine")).update(POINTS)
    assert int(rows[0][3]) == model.predict([[-2, -3.5]])[0]
    nearest = distances([[-7, 5]], model.clusters().centers, "haversine").min()
    assert float(rows[2][4]) == pytest.approx(nearest)


def test_label_can_use_the_best_k_centres(cli, tmp_path):
    cli("label", "state", "points.csv", "--k", 2, "--out", "labelled.jsonl")
    rows = json_lines((tmp_path / "labelled.jsonl").read_text())
    assert {row["cluster"] for row in rows} == {0, 1}
    best = answer(cli, "medians state --k 2")["cost"]
    assert sum(row["distance"] for row in rows) == pytest.approx(best)


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("medians state --k 0", 2, "at least 1"),
        ("medians state", 2, "--k"),
        ("plan empty --k 2", 1, "no state"),
        ("tree missing.csv --k 2", 1, "missing.csv"),
        ("medians nan.csv --matrix --k 1", 1, "line 3"),
        ("medians negative.csv --matrix --k 1", 1, "negative"),
        ("medians points.csv --k 2 --exact", 2, "Leave --exact out"),
        ("medians state --k 2 --plot map.gif", 2, ".png"),
        ("medians negative.csv --k 1 --out a.geojson", 2, "latitude"),
        ("medians points.csv --k 2 --out points.csv", 2, "overwrite"),
        ("medians state --k 2 --out nowhere/a.csv", 1, "cannot be written"),
        ("label state negative.csv", 2, "no column 'lat'"),
    ],
)
def test_a_mistake_gets_a_clear_error(cli, tmp_path, command, status, cause):
    (tmp_path / "empty").mkdir()
    (tmp_path / "nan.csv").write_text("a,b\n1,2\n3,NaN\n")
    (tmp_path / "negative.csv").write_text("a,b\n1,2\n3,-4\n")
    result = cli(*command.split())
    assert result.status == status
    assert cause in result.err.splitlines()[-1]
