"""The benchmark's own arithmetic, and its tables on generated streams."""

import gzip
import json
import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from replay.benchmark import costs, machine, page, streams, timing
from replay.benchmark.command import main
from replay.benchmark.peers import meyerson
from replay.benchmark.peers.projection import project
from replay.benchmark.table import Table, at_least, at_most

pytestmark = pytest.mark.slow

POINTS = 200
DEGREE_KM = 111.19508


def write_streams(folder, names, metric="haversine", best=1e9):
    points = np.random.default_rng(0).normal([40, -74], 0.1, (POINTS, 2))
    rows = "lat,lon,label\n" + "".join(f"{lat},{lon},a\n" for lat, lon in points.tolist())
    reference = {
        "points": POINTS,
        "metric": metric,
        "k_median": {"5": best, "20": best, "100": best},
        "facility_location": {"facility_cost": 50.0, "total": best, "facilities": 5},
    }
    (folder / "streams").mkdir(exist_ok=True)
    for name in names:
        (folder / "streams" / f"{name}.csv.gz").write_bytes(gzip.compress(rows.encode()))
    (folder / "streams" / "reference.json").write_text(json.dumps(dict.fromkeys(names, reference)))
    return points


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def peers():
    pytest.importorskip("sklearn")
    pytest.importorskip("betulars")


def test_haversine_gives_known_distances():
    here = np.array([[0, 0], [0, 179.5], [90, 10], [0, 0], [60, 0]])
    there = np.array([[1, 0], [0, -179.5], [0, 70], [0, 180], [60, 180]])
    expected = DEGREE_KM * np.array([1, 1, 90, 180, 60])
    assert costs.distances(here, there, "haversine") == pytest.approx(expected)


def test_a_point_pays_for_its_holder_even_when_another_centre_is_nearer():
    points, centers = np.array([[3.0, 4], [6, 8]]), np.array([[0.0, 0], [6, 8]])
    assert costs.held_cost(points, np.array([7, 7]), np.array([7, 9]), centers, "euclidean") == 15
    assert costs.nearest_cost(points, centers, "euclidean") == 5


def test_nearest_cost_agrees_with_scipy_across_blocks():
    points = np.random.default_rng(0).normal(size=(2 * costs.BLOCK_POINTS + 5, 4))
    expected = cdist(points, points[:9]).min(axis=1).sum()
    assert costs.nearest_cost(points, points[:9], "euclidean") == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_meyerson_agrees_with_the_rule_applied_point_by_point(seed, monkeypatch):
    monkeypatch.setattr(meyerson, "BLOCK_POINTS", 64)
    points, price = np.random.default_rng(9).integers(0, 12, (500, 2)).astype(float), 20.0
    opened, total = [], 0.0
    for point, draw in zip(points, np.random.default_rng(seed).random(500), strict=True):
        distance = min((math.dist(point, facility) for facility in opened), default=math.inf)
        if draw < distance / price:
            opened.append(point)
            total += price
        else:
            total += distance
    assert meyerson.meyerson(points, price, "euclidean", seed) == pytest.approx(
        (total, len(opened))
    )


@pytest.mark.parametrize(("middle", "width"), [((40, -74), 2), ((0, 180), 3)])
def test_projection_keeps_short_distances_and_can_be_undone(middle, width):
    points = np.random.default_rng(0).normal(middle, 0.2, (100, 2))
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    flat = project(points, "haversine")
    assert flat.points.shape == (100, width)
    assert flat.restore(flat.points) == pytest.approx(points)
    assert costs.distances(flat.points, flat.points[0], "euclidean") == pytest.approx(
        costs.distances(points, points[0], "haversine"), rel=0.01
    )


def test_jobs_are_timed_in_turn():
    calls = []
    timing.median_seconds({name: lambda name=name: calls.append(name) for name in "ab"}, rounds=2)
    assert "".join(calls) == "ababab"


def test_a_row_is_met_only_if_all_its_checks_are():
    table = Table("t", "Title", ["Row", "Cost", "Speed"], "Note.")
    table.add("good", at_most(1.2, 1.2), at_least(2, 1))
    table.add("rounds to the limit", at_most(1.2001, 1.2), at_least(2, 1))
    table.add("not a number", at_most(1, 1.2), at_least(math.nan, 1))
    verdicts = [line.split("|")[-2].strip() for line in table.markdown().splitlines()[2:5]]
    assert verdicts == ["yes", "**no**", "**no**"]
    assert not table.met


def test_unpaired_markers_are_refused():
    with pytest.raises(page.MarkerError):
        page.with_table("<!-- begin t -->\nprose", Table("t", "Title", ["Row"], ""), "")


def test_variables_that_change_timings_are_reported(monkeypatch):
    monkeypatch.setenv("OPENBLAS_L2_SIZE", "1048576")
    assert "OPENBLAS_L2_SIZE=1048576" in machine.describe()


def test_the_cache_survives_damage_and_follows_the_file(tmp_path):
    points = write_streams(tmp_path, ["city"], "euclidean")
    assert np.array_equal(streams.load(tmp_path, "city").points, points)
    (cached,) = (tmp_path / "cache").rglob("*.npy")
    cached.write_bytes(cached.read_bytes()[:300])
    assert np.array_equal(streams.load(tmp_path, "city").points, points)
    (tmp_path / "streams" / "city.csv.gz").write_bytes(gzip.compress(b"x\n" + b"1\n" * POINTS))
    assert streams.load(tmp_path, "city").points.shape == (POINTS, 1)


@pytest.mark.usefixtures("peers")
def test_every_table_prints(tmp_path, capsys):
    write_streams(tmp_path, ["kddcup99"])
    main([str(tmp_path), "--quick", "cost", "facilities"])
    write_streams(tmp_path, ["uber_nyc", "quakes_socal", "skin", "kddcup99"])
    main([str(tmp_path), "--quick", "speed", "memory"])
    printed = capsys.readouterr().out
    assert printed.count("\n| -") == 6
    assert printed.count("| kddcup99") == 7
    assert "Measured on" in printed


def test_write_replaces_only_the_tables_that_ran(tmp_path):
    write_streams(tmp_path, ["city"])
    path = tmp_path / "page.md"
    others = "<!-- end facilities -->\nafter\n<!-- begin speed -->kept<!-- end speed -->\n"
    path.write_text(f"before\n<!-- begin facilities -->stale{others}")
    assert main([str(tmp_path), "facilities", "--write", str(path)]) == 0
    text = path.read_text("utf-8")
    assert text.startswith("before\n<!-- begin facilities -->\n\nStream | ")
    assert "≤" not in text
    assert text.endswith(others)
    assert "stale" not in text


def test_a_missed_target_sets_the_exit_status(tmp_path, capsys):
    write_streams(tmp_path, ["city"], best=1.0)
    assert main([str(tmp_path), "facilities"]) == 1
    assert "missed in: facilities" in capsys.readouterr().err


@pytest.mark.parametrize(("topic", "cause"), [("facilities", "reference.json"), ("x", "no table")])
def test_a_wrong_call_says_why(tmp_path, capsys, topic, cause):
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path), topic])
    assert cause in capsys.readouterr().err
