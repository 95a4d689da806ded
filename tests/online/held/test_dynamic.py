"""`DynamicKMedian` holds what a plain dictionary would, and its clusters weigh just that."""

import logging
import pickle
from datetime import timedelta

import numpy as np
import pytest

import streamclust as sc
from streamclust.online.policies import dynamic
from streamclust.river import KMedian
from tests.streams import METRICS, blobs, distances

START = 1_700_000_000
WINDOWS = {"time": timedelta(seconds=100), "points": 25, "none": None}


class Dictionary:
    """The plain rule. A record is a point or None, a weight, a time and an index."""

    def __init__(self, window):
        self.window, self.now, self.count, self.records = window, -np.inf, 0, {}

    def update(self, id_, point, weight, time):
        self.count += 1
        self.advance(time)
        if id_ not in self.records or self.records[id_][2] <= time:
            record = tuple(point), weight, time, self.count
            if self.is_inside(record):
                self.records[id_] = record

    def remove(self, id_):
        if self.records.get(id_, [None])[0]:
            self.records[id_] = None, 0, self.now, self.count

    def advance(self, time):
        self.now = max(self.now, time)
        self.records = {id_: one for id_, one in self.records.items() if self.is_inside(one)}

    def is_inside(self, record):
        if isinstance(self.window, timedelta):
            return record[2] > self.now - self.window.total_seconds()
        return not self.window or record[3] > self.count - self.window

    def held(self):
        return {id_: one[:3] for id_, one in self.records.items() if one[0]}


def as_dictionary(model):
    held = model.held()
    seconds = held.times.astype("datetime64[s]").astype(int)
    rows = zip(map(tuple, held.points), held.weights, seconds, strict=True)
    return dict(zip(held.ids, rows, strict=True))


def check_clusters(model, k, live=None):
    held, clusters = model.held(), model.clusters()
    metric = model.settings["metric"]
    if len(clusters) and len(held):
        apart = distances(held.points, clusters.centers, metric)
        slots = np.searchsorted(clusters.ids, held.labels)
        np.testing.assert_allclose(apart[np.arange(len(held)), slots], apart.min(axis=1), atol=1e-4)
        np.testing.assert_allclose(
            clusters.weights, np.bincount(slots, held.weights, len(clusters))
        )
    if k and metric != "cosine":  # Several points have one direction.
        assert len(clusters) == min(k, len({tuple(one) for one in held.points[held.weights > 0]}))
    if live is not None:
        assert live == dict(zip(clusters.ids.tolist(), map(tuple, clusters.centers), strict=True))


def follow(live, events):
    for event in events:
        assert (event.cluster in live) == (event.type != "open")
        if event.type in ("open", "move"):
            live[event.cluster] = event.center
        else:
            del live[event.cluster]
    return events


def random_operations(seed, count=120):
    random, now = np.random.default_rng(seed), START
    names = [*range(20), *(f"vehicle {'x' * at}é" for at in range(20))]
    for kind in random.choice(["update", "remove", "advance"], count, p=[0.6, 0.3, 0.1]):
        size = random.integers(1, 12)
        ids = [names[at] for at in random.integers(len(names), size=size)]
        now += int(random.choice([0, 1, 20, 90] if kind != "advance" else [5, 60, 500]))
        if kind == "update":
            times = now - random.choice([0, 0, 0, 3, 50, 150], size)
            points = random.integers(1, 3 + seed % 3 * 15, (size, 2)).astype(float)
            yield kind, (points, random.choice([0, 0.1, 1, 1e12], size), times, ids)
        else:
            yield kind, (ids if kind == "remove" else now,)


@pytest.mark.parametrize("window", WINDOWS.values(), ids=WINDOWS)
@pytest.mark.parametrize(("seed", "metric"), list(enumerate([*METRICS, "euclidean"])))
def test_any_operations_leave_what_a_dictionary_holds(window, seed, metric):
    model, plain, live = sc.DynamicKMedian(5, window, metric=metric), Dictionary(window), {}
    single, events, single_events = sc.DynamicKMedian(5, window, metric=metric), [], []
    for at, (kind, arguments) in enumerate(random_operations(seed)):
        events += follow(live, getattr(model, kind)(*arguments).events)
        if kind == "advance":
            plain.advance(*arguments)
            single_events += single.advance(*arguments).events
        for row in zip(*arguments, strict=True) if kind != "advance" else ():
            getattr(plain, kind)(row[-1], *row[:-1])
            single_events += getattr(single, kind)(*([one] for one in row)).events
        assert as_dictionary(model) == plain.held()
        check_clusters(model, 5, live)
        if at % 7 == 0:
            model.describe(), model.score([[1, 2]]), model.summary()
            model = pickle.loads(pickle.dumps(model))
    assert events == single_events
    assert [event.seq for event in events] == list(range(len(events)))
    assert model.to_bytes() == single.to_bytes()
    follow(live, model.remove(model.held().ids).events)
    assert not live
    assert len(model.clusters()) == len(model.describe()) == len(model.summary().weights) == 0


def test_a_large_set_gives_the_same_in_any_batches_and_after_a_restart():
    points, ids = blobs(1, 30_000, centers=12), np.random.default_rng(0).integers(9000, size=30_000)
    points[15_000:] += 30
    whole, parts = sc.DynamicKMedian(6, 20_000), sc.DynamicKMedian(6, 20_000)
    step, steps = whole.update(points, ids=ids, scores=True), []
    for start in range(0, len(points), 1777):
        parts = sc.from_bytes(parts.to_bytes())
        steps.append(parts.update(points[start:][:1777], ids=ids[start:][:1777], scores=True))
    assert step.events == [event for one in steps for event in one.events]
    for name in ("labels", "scores"):
        assert (getattr(step, name) == np.concatenate([getattr(one, name) for one in steps])).all()
    check_clusters(whole, 6)
    cost = whole.predict(whole.held().points, return_distance=True)[1].sum()
    assert cost < 1.15 * sc.medians(whole.summary(), 6).cost
    np.testing.assert_allclose(whole.describe().served, whole.clusters().weights)


def steady(count=600, **settings):
    model = sc.DynamicKMedian(3, timedelta(seconds=300), **settings)
    model.update(blobs(0, count), times=START + np.arange(count))
    return model, START + count


@pytest.mark.parametrize("lead", [75 * 365 * 86_400, 3600])
def test_one_stray_time_does_not_empty_the_window(lead, caplog):
    model, now = steady()
    model.update(blobs(1, 3), times=[now + lead, now, now + 1])
    assert len(model.held()) == 301
    assert "far ahead" in caplog.text
    model.advance(now + 301)
    assert len(model.held()) == 0


def test_a_real_gap_empties_it_and_keeps_the_first_points_after_it():
    model, now = steady()
    before = set(model.clusters().ids)
    step = model.update(blobs(1, 6), times=now + 10**6 + np.arange(6))
    assert (model.held().points == blobs(1, 6)).all()
    assert model.held().times[0] == np.datetime64(now + 10**6, "s")
    assert not before - {event.cluster for event in step.events}


@pytest.mark.parametrize("first", [0, 600])
def test_a_clock_that_was_misled_is_set_back(first, caplog):
    model, now = steady(first)
    model.update(blobs(1, 40), times=np.full(40, 4 * 10**9))
    model.update(blobs(2, 500), times=now + np.arange(500))
    assert (model.held().points == blobs(2, 500)[200:]).all()
    assert "misled the clock" in caplog.text


def test_a_file_that_runs_newest_first_holds_its_first_rows(caplog):
    model = sc.DynamicKMedian(3, timedelta(days=400))
    with caplog.at_level(logging.WARNING):
        model.update(blobs(0, 100), times=START - np.arange(100) * 365 * 86_400)
    assert (model.held().points == blobs(0, 100)[:2]).all()
    assert "too late" in caplog.text


def test_a_removed_point_is_not_in_the_bytes():
    model = sc.DynamicKMedian(2)
    model.update([[0, 0], [0, 1], [77.125, 3], [77.5, 4]], times=[1, 2, 3, 4], ids=list("abcd"))
    model.update([[55.123456, 55.654321]], [1e6], [5], ["Jane's phone"])
    assert np.float64(55.123456).tobytes() in model.to_bytes()
    model.remove(["Jane's phone"])
    assert np.float64(55.123456).tobytes() not in model.to_bytes()
    assert b"Jane" not in model.to_bytes()


def test_built_centres_stay_and_outliers_pull_no_centre():
    model = sc.DynamicKMedian(3, 2000, outliers=0.02, built=[[-50, 0]])
    random = np.random.default_rng(0)
    points = random.normal(size=(6000, 2)) + [[0, 0], [20, 0]] * 3000
    points[::100] = random.uniform(1e3, 1e5, (60, 2))
    labels = model.update(points, ids=range(6000)).labels
    np.testing.assert_allclose(np.sort(model.clusters().centers[:, 0]), [-50, 0, 20], atol=0.5)
    assert (labels[2000::100] == -1).all()
    assert (labels == -1).mean() <= 0.02
    check_clusters(model, None)
    model.remove(range(6000))
    assert model.clusters().weights.tolist() == [0]


def test_a_silent_key_drains_as_the_others_go_on():
    random, results = np.random.default_rng(0), []
    points, times = blobs(0, 900), START + np.arange(900)
    keys = np.where(np.arange(900) < 400, random.choice(["a", "b"], 900), "b")
    for size in (1, 900):
        keyed, events = sc.Keyed(sc.DynamicKMedian(3, timedelta(seconds=160))), []
        for start in range(0, 900, size):
            rows = slice(start, start + size)
            events += keyed.update(
                points[rows], keys[rows], times=times[rows], ids=range(900)[rows]
            ).events
            if size == 1 and start % 37 == 0:
                keyed = sc.from_bytes(keyed.to_bytes())
                for key in keyed:
                    inside = (keys == key) & (times <= times[start]) & (times > times[start] - 160)
                    assert list(keyed[key].held().ids) == np.flatnonzero(inside).tolist()
                    check_clusters(keyed[key], None)
        results.append(events)
    assert results[0] == results[1]
    assert list(keyed) == ["b"]
    keyed.remove([899, 898], ["b", "a"])
    assert len(keyed["b"].held()) == 159
    assert {event.type for event in keyed.advance(START + 2000).events} == {"close"}


def test_past_the_limit_new_points_are_refused(monkeypatch):
    monkeypatch.setattr(dynamic, "MAX_HELD", 10)
    model = sc.DynamicKMedian(2)
    with pytest.raises(ValueError, match="all but 2 points"):
        model.update(blobs(0, 12), ids=range(12))
    model.update([[1, 1]], ids=[3])
    assert sorted(model.held().ids) == list(range(10))


def test_what_cannot_work_is_refused_by_name():
    with pytest.raises(ValueError, match="half_life"):
        sc.DynamicKMedian(2, half_life=5)
    with pytest.raises(ValueError, match="window is a length of time"):
        sc.DynamicKMedian(2, timedelta(hours=1)).update([[0, 0]])
    with pytest.raises(ValueError, match="Row 1: an id is text or an integer"):
        sc.DynamicKMedian(2).update([[0], [1]], ids=[1, 2.5])
    with pytest.raises(ValueError, match="merge takes no"):
        sc.merge([steady()[0]])


def test_k_can_change_and_river_numbers_stay_below_it():
    model, now = steady()
    for k in (6, 2):
        model.retune(k=k)
        model.update([[1, 1]], times=[now])
        check_clusters(model, k)
    learner = KMedian(3, window=5)
    for at, (x, y) in enumerate(blobs(0, 200).tolist()):
        learner.learn_one({"x": x, "y": y} | ({"z": 1} if at > 100 else {}))
        assert set(learner.centers) == set(range(min(at + 1, 3)))
