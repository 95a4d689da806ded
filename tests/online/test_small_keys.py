"""Keys that share compact arrays give what a model of their own would, to the bit."""

import numpy as np
import pytest

import streamclust as sc
from streamclust.online.model import internal
from streamclust.online.operations import Keys, Points
from streamclust.online.stored.keys import pack_operator
from tests.streams import blobs

MODELS = {
    "k-median": lambda: sc.IncrementalKMedian(3),
    "on the globe": lambda: sc.IncrementalKMedian(9, metric="haversine", bidder="randomized"),
    "a small summary": lambda: sc.IncrementalKMedian(2, metric="manhattan", summary_size=100),
    "facilities": lambda: sc.IncrementalFacilityLocation(40.0),
    "many facilities": lambda: sc.IncrementalFacilityLocation(0.5, metric="sqeuclidean"),
}


def stream(seed, count=7000):
    """Keys of very different sizes, with repeated points, and weights that are sometimes 0."""
    random = np.random.default_rng(seed)
    points = blobs(seed, count, centers=6).clip(-80, 80)
    points[::3] = points[::3].round()
    keys = np.minimum(random.geometric(0.4, count), 9).astype(str)
    times = np.datetime64("2026-01-01", "us") + np.arange(count) * 1000
    return points, keys, random.choice([0, 1, 1, 2.5], count), times


def is_small(keyed, key):
    return internal(keyed).store.packed()[key][0] == 0


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("size", [37, 7000])
def test_each_key_is_its_own_model(name, size):
    points, keys, weights, times = stream(size)
    keyed, steps = sc.Keyed(MODELS[name]()), []
    for start in range(0, len(points), size):
        rows = slice(start, start + size)
        steps.append(keyed.update(points[rows], keys[rows], weights[rows], times[rows]))
        if start % 50 == 0:
            keyed = sc.from_bytes(keyed.to_bytes())
    assert (is_small(keyed, "1"), is_small(keyed, "8")) == (False, name != "many facilities")
    totals, alone = internal(keyed).totals(), []
    for key in keyed:
        own = keys == key
        step = (model := MODELS[name]()).update(points[own], weights[own], times[own])
        assert (np.concatenate([one.labels for one in steps])[own] == step.labels).all()
        assert (np.concatenate([one.distances for one in steps])[own] == step.distances).all()
        events = [event.to_dict() for one in steps for event in one.events if event.key == key]
        assert [event | {"seq": 0} for event in events] == [
            event.to_dict() | {"seq": 0, "key": key} for event in step.events
        ]
        assert keyed[key].to_bytes() == model.to_bytes()
        alone.append(internal(model).totals())
    assert totals.clusters == sum(one.clusters for one in alone)
    assert totals.cost == pytest.approx(sum(one.cost for one in alone))


def test_what_is_stored_depends_on_no_batch_query_or_score():
    points, keys, weights, _ = stream(1)
    whole, asked = (sc.Keyed(sc.IncrementalKMedian(3)) for _ in range(2))
    expected = whole.update(points, keys, weights, scores=True).scores
    for start in range(0, len(points), 500):
        rows, scores = slice(start, start + 500), start > 3000
        step = asked.update(points[rows], keys[rows], weights[rows], scores=scores)
        assert not scores or (step.scores == expected[rows]).all()
        asked["2"].describe()
    plain = sc.Keyed(sc.IncrementalKMedian(3))
    plain.update(points, keys, weights)
    assert whole.to_bytes() == asked.to_bytes() == plain.to_bytes()


def test_a_keys_model_follows_its_key_and_can_be_updated_itself():
    keyed = sc.Keyed(sc.IncrementalKMedian(2))
    keyed.update([[0, 0]], ["a"])
    model = keyed["a"]
    keyed.update([[5, 5]], ["a"])
    assert model.points == 2
    keyed["a"].update([[9, 9]])
    assert len(sc.from_bytes(keyed.to_bytes())["a"].clusters()) == 3


def test_points_too_close_to_be_told_apart_go_to_an_operator():
    points = np.array([[1.0], [1e-200], [2e-200], [3.0]] * 20)
    keyed, model = sc.Keyed(sc.IncrementalKMedian(1)), sc.IncrementalKMedian(1)
    keyed.update(points, ["a"] * len(points))
    model.update(points)
    assert keyed["a"].to_bytes() == model.to_bytes()


def test_a_small_key_keeps_its_records_ids():
    points, keyed, model = (
        blobs(3, 300),
        sc.Keyed(sc.IncrementalKMedian(2)),
        sc.IncrementalKMedian(2),
    )
    keys, weights = Keys(np.zeros(300, np.int64), ["a"]), np.arange(300.0) % 3
    for each in (keyed, model):
        internal(each).apply(
            Points(points, weights, None, keys, lambda rows: [f"r{row}" for row in rows])
        )
    restored = sc.from_bytes(keyed.to_bytes())
    assert is_small(restored, "a")
    assert pack_operator(internal(restored["a"])) == pack_operator(internal(model))


def test_more_opens_than_the_log_holds_are_all_reported():
    count = 3000
    keys = np.tile(np.arange(count), 3)
    step = sc.Keyed(sc.IncrementalKMedian(2)).update(np.arange(3.0 * count)[:, None], keys)
    assert [(event.key, event.cluster, event.center) for event in step.events] == [
        (str(key), row // count, (float(row),)) for row, key in enumerate(keys)
    ]
