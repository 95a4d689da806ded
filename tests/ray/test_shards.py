"""Shards in this process. `test_cluster` shows that Ray gives the same."""

import json
import sys

import numpy as np
import pytest

from streamclust.decoding import file_reader
from streamclust.engine.sources import shards
from streamclust.engine.state import run_state
from tests.streams import Consumer, blobs, distances, json_lines, write_csv

POINTS = blobs(1, 6000, centers=9)
RUN = ("run", "parts", "--k", 4, "--events", "events.jsonl", "--checkpoint-every", "0.001ms")


@pytest.fixture(autouse=True)
def parts(tmp_path, monkeypatch):
    monkeypatch.setattr(shards, "RECORDS_PER_TURN", 700)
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
            run_state.State, "apply", lambda *a, **k: apply(*a, **k) if next(calls) < 4 else 1 / 0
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
