"""Descriptions and scores on the command line, and in a notebook."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex

import streamclust as sc
from tests.streams import blobs, json_lines, write_csv

POINTS = blobs(1, 6000)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize("labels", ["labels.csv", "labels.jsonl"])
def test_run_and_label_give_the_librarys_distances_and_scores(cli, tmp_path, labels):
    write_csv(tmp_path / "in.csv", POINTS)
    assert (
        cli("run", "in.csv", "--k", 3, "--state", "s", "--labels", labels, "--scores").status == 0
    )
    model = sc.IncrementalKMedian(3)
    step = model.update(POINTS, scores=True)
    rows = rows_of(labels) if labels.endswith("csv") else json_lines(Path(labels).read_text())
    assert [float(row["distance"]) for row in rows] == step.distances.tolist()
    assert [float(row["score"]) for row in rows] == step.scores.tolist()
    assert cli("label", "s", "in.csv", "--scores", "--out", "out.csv").status == 0
    assert [float(row["score"]) for row in rows_of("out.csv")] == model.score(POINTS).tolist()
    assert "--labels" in cli("run", "in.csv", "--k", 3, "--scores").err


def test_scores_that_an_older_csv_has_no_column_for_are_not_dropped_in_silence(cli, tmp_path):
    flags = "--k", 3, "--state", "s", "--labels", "labels.csv"
    cli("run", write_csv(tmp_path / "a.csv", POINTS[:50]), *flags)
    assert (
        "score" in cli("run", write_csv(tmp_path / "b.csv", POINTS[50:99]), *flags, "--scores").err
    )


def test_embeddings_read_as_topics(cli, tmp_path):
    vectors = np.random.default_rng(0).normal(np.eye(8)[np.arange(9000) % 2] * 30)
    records = (
        {"text": f"{('lost card', 'late, refund')[n % 2]} {n}", "embedding": vector}
        for n, vector in enumerate(vectors.tolist())
    )
    (tmp_path / "in.jsonl").write_text("".join(json.dumps(one) + "\n" for one in records))
    cli("run", "in.jsonl", "--k", 2, "--track", "--id", "text", "--state", "s")
    for cluster in json.loads(cli("show", "s", "--json").out)["clusters"]:
        topic = "lost card" if cluster["center"][0] > 9 else "late, refund"
        assert [one["id"] for one in cluster["exemplars"]] == [
            f"{topic} {one['index']}" for one in cluster["exemplars"]
        ]
        assert len(cluster["exemplars"]) == 5
    table = cli("show", "s").out
    assert "lost card" in table
    assert "embedding.0" not in table


def test_show_leads_with_what_is_served_and_exports_it(cli, tmp_path):
    timed = np.column_stack([POINTS, 1.7e9 + 60 * np.arange(len(POINTS))])
    write_csv(tmp_path / "in.csv", timed, "lat,lon,at")
    cli("run", "in.csv", "--k", 3, "--time", "at", "--state", "s")
    table = cli("show", "s", "--out", "c.csv", "--plot", "c.png").out
    assert table.splitlines()[3].split()[:5] == ["cluster", "served", "radius", "age", "trend"]
    assert " km " in table
    assert Path("c.png").read_bytes().startswith(b"\x89PNG")
    about, facts = sc.load("s").describe(), json.loads(cli("show", "s", "--json").out)
    assert [float(row["radius"]) for row in rows_of("c.csv")] == about.radii.tolist()
    assert facts["clusters"][0]["opened_time"].startswith("2023-11-")
    cli("show", "s", "--out", "c.json"), cli("show", "s", "--out", "c.geojson")
    assert json.loads(Path("c.json").read_text()) == facts
    assert json.loads(Path("c.geojson").read_text()) == about.__geo_interface__
    assert cli("show", "s", "--out", "c.txt").status == 2


@pytest.mark.slow
async def test_run_sync_works_inside_a_running_loop_and_load_opens_its_state(tmp_path):
    path = write_csv(
        tmp_path / "in.csv", np.column_stack([POINTS, np.arange(6000) % 2]), "x,y,city"
    )
    report = sc.run_sync(path, sc.IncrementalKMedian(3), state=tmp_path / "s", key="city")
    keyed = sc.load(tmp_path / "s")
    assert report.accepted == keyed.points == 6000
    assert keyed["1.0"].describe().to_pandas().columns[:3].tolist() == ["id", "x", "y"]
    with pytest.raises(sc.InputError):
        sc.run_sync(tmp_path / "absent.csv", sc.IncrementalKMedian(3))
    with pytest.raises(sc.StateError, match="no state"):
        sc.load(tmp_path / "absent")


def test_a_solution_predicts_and_shows_itself():
    best = sc.medians(sc.Instance.from_points(POINTS[:500], np.full(500, 2)), 3)
    assert best.predict(POINTS[:500]).tolist() == best.labels.tolist()
    assert best.weights.tolist() == (2 * np.bincount(best.labels)).tolist()
    assert best.to_pandas()[["x0", "x1"]].to_numpy().tolist() == best.centers.tolist()
    assert best._repr_html_().count("<tr>") == 4
    assert len(best.plot().axes[0].texts) == 3
    on_roads = sc.medians(sc.Instance.from_matrix([[0, 9], [9, 0], [1, 9]]), 1)
    assert on_roads.to_pandas().to_dict("records") == [{"center": 0, "index": 0, "weight": 3}]
    with pytest.raises(sc.SettingsError, match="no coordinates"):
        on_roads.predict([[0, 0]])


def test_a_map_across_the_antimeridian_has_even_ticks_and_neighbours_of_different_colours():
    ring = np.column_stack([np.zeros(20), (np.linspace(60, 290, 20) + 180) % 360 - 180])
    figure = sc.medians(sc.Instance.from_points(ring, metric="haversine"), 20).plot()
    figure.draw_without_rendering()
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert labels[labels.index("180°") - 1 :][:3] == ["120°E", "180°", "120°W"]
    colours = list(map(to_hex, figure.axes[0].collections[0].get_facecolors()))
    assert all(map(str.__ne__, colours, colours[1:]))


@pytest.mark.parametrize(
    ("command", "flag", "name"),
    [
        *((("show", "s"), "--out", name) for name in ("a.csv", "a.json", "a.geojson")),
        *((("medians", "s", "--k", 2), "--out", name) for name in ("a.csv", "a.json", "a.geojson")),
        (("plan", "s", "--k", 2), "--out", "a.csv"),
        (("show", "s"), "--plot", "a.png"),
        (("tree", "s", "--k", 2), "--plot", "a.svg"),
        *((("label", "s", "in.csv", "--scores"), "--out", name) for name in ("a.csv", "a.jsonl")),
    ],
)
def test_a_foreign_file_is_backed_up_and_an_earlier_answer_is_replaced(cli, command, flag, name):
    cli("run", write_csv(Path("in.csv"), POINTS[:50], "lat,lon"), "--k", 2, "--state", "s")
    Path(name).write_text("my notes\n")
    for _ in range(2):
        assert cli(*command, flag, name).status == 0
    backups = [path for path in Path().glob("a.*") if path.name != name]
    assert [path.read_text() for path in backups] == ["my notes\n"]
