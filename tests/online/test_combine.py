import datetime
import json

import numpy as np
import pytest

import streamclust as sc
from tests.streams import METRICS, blobs, distances, write_csv

POINTS = blobs(1, 6000, centers=12)


def fed(model, points, **columns):
    model.update(points, **columns)
    return model


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("kind", [sc.IncrementalKMedian, sc.TrackingKMedian])
def test_merged_shards_answer_like_all_the_points(metric, kind):
    shards = [
        fed(kind(4, metric=metric, summary_size=256), part) for part in np.array_split(POINTS, 8)
    ]
    before, merged = shards[0].to_bytes(), sc.merge(shards)
    answer, best = (
        sc.medians(merged.summary(), 6),
        sc.medians(sc.Instance.from_points(POINTS[::2], None, metric), 6),
    )
    found, least = (
        distances(POINTS, one.centers, metric).min(axis=1).sum() for one in (answer, best)
    )
    assert found <= 1.015 * least
    assert answer.cost == pytest.approx(found, rel=0.1)
    assert merged.points == pytest.approx(merged.clusters().weights.sum()) == 6000
    assert shards[0].to_bytes() == before
    assert (
        sc.from_bytes(merged.to_bytes()).update(POINTS * 1.1).events
        == merged.update(POINTS * 1.1).events
    )


def test_an_older_model_fades_up_to_the_newer_one():
    hour = datetime.timedelta(hours=1)
    models = [
        fed(sc.IncrementalKMedian(2, half_life=hour), [[at]], times=[7200 * at]) for at in (0, 1)
    ]
    (merged := sc.merge(models)).update([[2]], times=[3 * 3600])
    assert sorted(merged.clusters().weights) == pytest.approx([0.125, 0.5, 1])


def test_keyed_models_merge_key_by_key():
    models = [
        fed(sc.Keyed(sc.IncrementalKMedian(2)), POINTS[:4], keys=list(keys))
        for keys in ("aabb", "bccc")
    ]
    merged = sc.from_bytes(sc.merge(models).to_bytes())
    assert {key: merged[key].clusters().weights.sum() for key in merged} == {"a": 2, "b": 3, "c": 3}


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (sc.IncrementalKMedian(2, metric="cosine"), "metric"),
        (fed(sc.IncrementalKMedian(2), [[1, 2, 3]]), "width"),
        (sc.Keyed(sc.IncrementalKMedian(2)), "all with keys"),
    ],
)
def test_models_that_do_not_fit_are_refused(other, cause):
    with pytest.raises(sc.SettingsError, match=cause):
        sc.merge([fed(sc.IncrementalKMedian(2), POINTS[:9]), other])


def test_the_command_makes_a_state_that_answers_and_runs_on(cli, tmp_path):
    for day in "abc":
        write_csv(tmp_path / f"{day}.csv", POINTS["abc".index(day) :: 30], "lat,lon")
        cli("run", f"{day}.csv", "--k", 3, "--state", day)
    assert cli("merge", "a", "b", "--state", "both").status == 0
    assert cli("run", "c.csv", "--k", 3, "--state", "both").status == 0
    for command in ("medians", "plan", "tree"):
        assert json.loads(cli(command, "both", "--k", 4, "--json").out)["total_weight"] == 600
    assert "already" in cli("merge", "a", "c", "--state", "both").err
    assert "twice" in cli("merge", "a", "a", "--state", "new").err
