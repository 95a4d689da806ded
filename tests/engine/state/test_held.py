"""`--scale`: the same clusters as on a table that was divided beforehand."""

import asyncio
import json
import urllib.request

import numpy as np
import pytest

import streamclust as sc
from streamclust.engine.state import held

pytestmark = pytest.mark.slow


@pytest.fixture
def points():
    """Three groups in the first column, under noise in a second with much larger units."""
    random = np.random.default_rng(0)
    groups = random.integers(0, 3, 1500)
    return np.column_stack([groups + random.normal(0, 0.03, 1500), random.normal(0, 900, 1500)])


def write(path, points):
    path.write_text("a,b\n" + "".join(f"{a},{b}\n" for a, b in points.tolist()))


def labels_in(path):
    return [json.loads(line)["cluster"] for line in path.read_text().splitlines()]


def divided(points, factors):
    model = sc.IncrementalKMedian(6)
    return model, model.update(points / factors).labels.tolist()


@pytest.mark.parametrize("size", [1, 333, 5000])
async def test_auto_takes_the_first_thousand_points_in_any_batches(points, size, tmp_path):
    async def batches():
        for start in range(0, len(points), size):
            yield points[start : start + size]
            await asyncio.sleep(0)

    model, factors = sc.IncrementalKMedian(6), points[:1000].std(axis=0)
    await sc.run(batches(), model, scale="auto", labels=tmp_path / "labels.jsonl")
    plain, labels = divided(points, factors)
    assert labels_in(tmp_path / "labels.jsonl") == labels
    assert model.clusters().centers == pytest.approx(plain.clusters().centers * factors)
    copy = sc.from_bytes(model.to_bytes())
    assert copy.predict(points).tolist() == plain.predict(points / factors).tolist()
    best = sc.medians(plain.summary(), 3)
    assert sc.medians(copy.summary(), 3).centers == pytest.approx(best.centers * factors)


def test_given_numbers_are_kept_and_used_by_label_and_replay(cli, points, tmp_path):
    write(tmp_path / "in.csv", points)
    done = cli("run", "in.csv", "--k", 6, "--scale", "B=4096", "--state", "s", "--record", "r")
    assert json.loads(done.out.splitlines()[0])["center"] == pytest.approx(points[0], rel=1e-14)
    assert "spreads" not in done.err
    plain, _ = divided(points, [1, 4096])
    assert cli("label", "s", "in.csv", "--out", "out.jsonl").status == 0
    assert labels_in(tmp_path / "out.jsonl") == plain.predict(points / [1, 4096]).tolist()
    assert cli("replay", "r", "--verify").status == 0
    assert cli("run", "in.csv", "--k", 6, "--state", "s").status == 0
    refused = cli("run", "in.csv", "--k", 6, "--state", "s", "--scale", "b=2")
    assert "scale was B=4096, not b=2" in refused.err


def test_a_short_first_file_fixes_the_scale_for_later_runs_and_replay(cli, points, tmp_path):
    write(tmp_path / "one.csv", points[:100])
    write(tmp_path / "two.csv", points[100:])
    flags = "--k", 6, "--scale", "auto", "--state", "s", "--record", "r", "--labels", "l.jsonl"
    assert [cli("run", name, *flags).status for name in ("one.csv", "two.csv")] == [0, 0]
    assert labels_in(tmp_path / "l.jsonl") == divided(points, points[:100].std(axis=0))[1]
    assert cli("replay", "r", "--verify").status == 0


@pytest.mark.parametrize("flags", [("--shards", 2), ("--key", "k")])
def test_shards_and_keys_share_one_scale(cli, points, tmp_path, flags):
    rows = (f"{a},{b},k{row % 2}\n" for row, (a, b) in enumerate(points.tolist()))
    (tmp_path / "in.csv").write_text("a,b,k\n" + "".join(rows))
    assert cli("run", "in.csv", "--k", 9, "--scale", "auto", "--state", "s", *flags).status == 0
    shown = json.loads(cli("show", "s", "--json").out)
    assert shown["scale"] == pytest.approx(points[:1000].std(axis=0))
    firsts = np.array([cluster["center"][0] for cluster in shown["clusters"]])
    assert np.abs(firsts - firsts.round()).max() < 0.2


def test_held_points_survive_a_kill_and_a_stop(start, points, tmp_path):
    flags = "--k", 6, "--scale", "auto", "--state", "s", "--labels", "l.jsonl"
    for part, is_killed in zip(np.split(points, [400, 800]), (True, False, False), strict=True):
        daemon = start("run", "--http", "127.0.0.1:0", *flags)
        url, body = f"http://127.0.0.1:{daemon.port('http')}/points", json.dumps(part.tolist())
        with urllib.request.urlopen(url, body.encode()) as response:
            assert json.load(response)["labels"] == [-1] * len(part)
        daemon.kill() if is_killed else daemon.terminate()
        daemon.status()
    assert labels_in(tmp_path / "l.jsonl") == divided(points, points[:1000].std(axis=0))[1]


async def test_repeats_end_the_wait(monkeypatch):
    monkeypatch.setattr(held, "MAX_RECORDS", 10)
    records = [{"n": n, "a": n**2} for n in (1, 2, 3, *[1] * 7, 50, 60)]
    model = sc.IncrementalKMedian(9)
    await sc.run(records, model, columns=["a"], unique="n", scale="auto")
    assert sc.medians(model.summary(), 1).cost == pytest.approx(6095 / np.std([1, 4, 9]), rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--scale", "a=0"), "positive numbers"),
        (("--scale", "a"), "positive numbers"),
        (("--scale", "c=2"), "'c', which is no coordinate"),
        (("--scale", "auto", "--metric", "cosine"), "the metric here is cosine"),
    ],
)
def test_a_wrong_scale_is_refused(cli, points, tmp_path, flags, message):
    write(tmp_path / "in.csv", points)
    done = cli("run", "in.csv", "--k", 3, *flags)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_two_wide_columns_are_warned_of(cli, tmp_path):
    np.savetxt(tmp_path / "in.csv", np.random.default_rng(0).normal(0, [40, 1, 30], (50, 3)))
    assert "--scale auto" in cli("run", "in.csv", "--k", 3).err


def test_medians_scales_a_file_and_its_candidates(cli, points, tmp_path):
    write(tmp_path / "in.csv", points)
    write(tmp_path / "sites.csv", sites := np.array([[1, -900], [0, 0], [1, 0], [2, 0], [1, 900]]))
    flags = "--k", 3, "--scale", "b=1e5", "--candidates", "sites.csv", "--json"
    found = json.loads(cli("medians", "in.csv", *flags).out)
    assert sorted(found["centers"]) == sites[1:4].tolist()
    gaps = (points[:, None] - sites[1:4]) / [1, 1e5]
    assert found["cost"] == pytest.approx(np.linalg.norm(gaps, axis=2).min(axis=1).sum())
