"""Every fast way to the nearest centre gives what the plain one does."""

import pytest

import streamclust as sc
from streamclust.kernels import kdtree
from streamclust.online.model import internal
from tests.streams import METRICS, blobs, distances, feed


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(
    "operator",
    [
        lambda metric: sc.IncrementalKMedian(100, metric=metric, half_life=1000),
        lambda metric: sc.TrackingKMedian(130, metric=metric, summary_size=400),
    ],
)
@pytest.mark.slow
def test_the_kd_tree_changes_no_bit(monkeypatch, metric, operator):
    points = blobs(1, 12_000, centers=30).round(1) + 0.05  # on a grid, so that there are ties
    labels, events = feed(fast := operator(metric), points, 1000)
    assert internal(fast).state.table.near is not kdtree.NONE
    monkeypatch.setattr(kdtree, "MAX_WIDTH", 0)
    step = (plain := operator(metric)).update(points)
    assert (labels == step.labels).all()
    assert (events, fast.to_bytes()) == (step.events, plain.to_bytes())


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
def test_wide_points_join_their_nearest_centre_in_any_batches(metric):
    points = blobs(2, 1500, width=150, centers=12)
    whole, single = (sc.IncrementalKMedian(6, metric=metric, summary_size=100) for _ in range(2))
    step = whole.update(points)
    assert feed(single, points, 1)[1] == step.events
    assert sc.from_bytes(single.to_bytes()).to_bytes() == whole.to_bytes()
    live, settled = whole.clusters(), step.events[-1].index + 1
    nearest = live.ids[distances(points[settled:], live.centers, metric).argmin(axis=1)]
    assert (step.labels[settled:] == nearest).all()
    found = distances(points, sc.medians(whole.summary(), 12).centers, metric).min(axis=1).sum()
    assert found <= 1.02 * sc.medians(sc.Instance.from_points(points, None, metric), 12).cost
