"""`--retune`, `--built` and `--outliers`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import streamclust as sc
from tests.streams import blobs, events_of, json_lines, write_csv

POINTS = blobs(1, 6000)
KEPT = "--state", "s", "--events", "events.jsonl"


def logged():
    return json_lines(Path("events.jsonl").read_text())


@pytest.fixture
def files(tmp_path):
    for name, part in zip("abc", np.split(POINTS, 3), strict=True):
        write_csv(tmp_path / f"{name}.csv", part)


def test_a_retune_is_offered_stored_and_recorded(cli, files):
    flags = *KEPT, "--record", "r.rec"
    cli("run", "a.csv", "--k", 3, *flags)
    refused = cli("run", "b.csv", "--k", 5, *flags)
    assert (refused.status, "--retune" in refused.err) == (2, True)
    assert "can change only" in cli("run", "b.csv", "--k", 5, "--seed", 1, "--retune", *flags).err
    assert "k is 5" in cli("run", "b.csv", "--k", 5, "--half-life", 900, "--retune", *flags).err
    assert cli("run", "c.csv", "--k", 5, "--half-life", 900, *flags).status == 0
    model = sc.IncrementalKMedian(3)
    expected = events_of(model, POINTS[:2000])
    model.retune(k=5, half_life=900)
    assert logged() == expected + events_of(model, POINTS[2000:])
    for _ in range(2):
        assert "Verified" in cli("replay", "r.rec", "--verify", "--state", "again").err
    other = cli("replay", "r.rec", "--k", 2).out
    assert json_lines(other) == events_of(sc.IncrementalKMedian(2), POINTS)


def test_a_retune_after_a_crash_waits_for_the_events_that_have_gone_out(cli, files):
    cli("run", "a.csv", "--k", 3, *KEPT)
    for name in ("checkpoint.msgpack", "checkpoint.older.msgpack"):
        shutil.copy(f"s/{name}", name)
    cli("run", "a.csv", "b.csv", "--k", 3, *KEPT)
    sent = logged()
    for name in (
        "checkpoint.msgpack",
        "checkpoint.older.msgpack",
    ):  # As if it had died before them.
        shutil.copy(name, f"s/{name}")
    assert cli("run", "a.csv", "b.csv", "c.csv", "--k", 6, "--retune", *KEPT).status == 0
    assert logged()[: len(sent)] == sent
    assert len(sc.load("s").clusters()) > 6


def test_built_centres_are_matched_by_name_and_kept_with_the_state(cli, files):
    Path("depots.csv").write_text("name,y,x\nNorth,50,1\nSouth,-50,2\n")
    flags = "--k", 4, "--track", "--built", "depots.csv", "--outliers", 0.01, "--state", "s"
    assert cli("run", "a.csv", *flags).status == cli("run", "b.csv", *flags).status == 0
    facts = json.loads(cli("show", "s", "--json").out)
    assert dict(zip(facts["columns"], facts["clusters"][0]["center"], strict=True)) == {
        "x": 1,
        "y": 50,
    }
    assert facts["settings"]["outliers"] == 0.01
    assert "built was 2 centres" in cli("run", "c.csv", "--k", 4, "--track", "--state", "s").err


def test_built_places_may_name_their_columns_otherwise(cli, tmp_path):
    write_csv(tmp_path / "trips.csv", POINTS[:200], "pickup_lat,pickup_lon")
    Path("depots.csv").write_text("Longitude,Latitude,bays\n11.5,48.1,7\n")
    first = json_lines(cli("run", "trips.csv", "--k", 2, "--built", "depots.csv").out)[0]
    assert (first["cluster"], first["center"]) == (0, [48.1, 11.5])
