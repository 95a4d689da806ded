import dataclasses
import datetime
import pickle

import numpy as np
import pytest

import streamclust as sc
from tests.streams import blobs

POINTS = blobs(1, 900)
KEYS = np.random.default_rng(1).choice(["a", "../b", "", "é"], 900, p=[0.6, 0.3, 0.09, 0.01])
HOUR = datetime.timedelta(hours=1)


@pytest.mark.parametrize(
    "operator",
    [
        lambda: sc.IncrementalKMedian(3, metric="haversine", seed=4),
        lambda: sc.TrackingKMedian(3, half_life=50),
        lambda: sc.IncrementalFacilityLocation(50.0, half_life=HOUR),
    ],
)
def test_each_key_gets_what_it_would_alone_in_any_batches(operator):
    times, whole, pieces, events = (
        30.0 * np.arange(900),
        sc.Keyed(operator()),
        sc.Keyed(operator()),
        [],
    )
    step = whole.update(POINTS, KEYS, times=times)
    for part in (slice(start, start + 7) for start in range(0, 900, 7)):
        events += pieces.update(POINTS[part], KEYS[part], times=times[part]).events
        pieces = sc.from_bytes(pieces.to_bytes())
    assert (events, pieces.to_bytes()) == (step.events, whole.to_bytes())
    assert [event.seq for event in events] == list(range(len(events)))
    for key in pickle.loads(pickle.dumps(whole)):
        own = (alone := operator()).update(POINTS[key == KEYS], times=times[key == KEYS])
        assert whole[key].to_bytes() == alone.to_bytes()
        assert (step.labels[key == KEYS] == own.labels).all()
        ours = [event for event in events if event.key == key]
        assert [
            dataclasses.replace(one, seq=at, key=None) for at, one in enumerate(ours)
        ] == own.events


def test_a_key_that_has_faded_is_dropped_and_never_reuses_an_id():
    keyed, opened = sc.Keyed(sc.IncrementalKMedian(2, half_life=HOUR), max_keys=2), []
    for day, key in enumerate("abcdea"):
        hours = 24 * day + np.arange(24)
        events = keyed.update(POINTS[:24], [key] + ["steady"] * 23, times=3600 * hours).events
        opened += [(event.key, event.cluster) for event in events if event.type == "open"]
        assert [event.type for event in events if event.key == key] == ["open", "close"]
        assert list(keyed) == ["steady"]
    assert len(set(opened)) == len(opened)


def test_a_key_too_many_changes_nothing():
    (keyed := sc.Keyed(sc.IncrementalKMedian(2), max_keys=2)).update(POINTS[:1], [1])
    before = keyed.to_bytes()
    with pytest.raises(sc.InputError, match="Row 2: the key '3' is new"):
        keyed.update(POINTS[:3], [1, 2, 3])
    assert keyed.to_bytes() == before
