"""The driver keeps its side of the protocol, for a part that it has never heard of."""

import numpy as np
import pytest

import streamclust as sc
from streamclust.online import driver
from streamclust.online.keys.pool import can_pool
from streamclust.online.model import internal
from streamclust.online.parts.protocol import Part
from tests.streams import blobs, feed


class Witness(Part):
    """Follows the clusters, and the weights of the micro-clusters, from what it is told alone."""

    settings = ("witness",)

    def __init__(self, state):
        super().__init__(state)
        self.live, self.stops, self.rows, self.places = set(), [], 0, []

    @classmethod
    def is_wanted(cls, state):
        return True

    def horizon(self, run):
        return 100 - self.rows % 100

    def observe(self, run, start):
        self.rows += run.done - start
        self.stops.append(self.rows)

    def note_changes(self, run, row, changes):
        for change in changes:
            if change["type"] in ("open", "merge", "close"):
                self.live ^= {change["cluster"]}

    def note_micro_clusters(self, places):
        self.places.append((places, self.state.summary.stats["weight"].copy()))


@pytest.fixture
def witnessed(monkeypatch):
    return lambda: monkeypatch.setattr(driver, "PARTS", [*driver.PARTS, Witness])


@pytest.mark.parametrize(
    "make",
    [
        lambda: sc.IncrementalKMedian(4, max_clusters=5, half_life=200, outliers=0.05),
        lambda: sc.TrackingKMedian(4, summary_size=64),
        lambda: sc.IncrementalFacilityLocation(30, preset="paper"),
    ],
)
def test_a_part_hears_of_every_row_and_cluster_and_changes_nothing(witnessed, make):
    points = blobs(1, 1500)
    expected = make().update(points).events
    witnessed()
    model = make()
    assert feed(model, points, 333)[1] == expected
    witness = internal(model).part(Witness)
    assert set(range(100, 1501, 100)) <= set(witness.stops)
    assert witness.live == set(model.clusters().ids.tolist())


def test_a_part_hears_where_each_micro_cluster_goes(witnessed):
    witnessed()
    operator = internal(model := sc.IncrementalKMedian(2, summary_size=16))
    points, weights = blobs(2, 16), 2.0 ** np.arange(16)
    model.update(points, weights)
    [(places, merged)] = operator.part(Witness).places
    assert len(merged) < 16
    assert np.bincount(places, weights).tolist() == merged.tolist()


def test_a_new_part_or_setting_is_neither_pooled_nor_sharded(witnessed):
    plain = internal(sc.IncrementalKMedian(2))
    assert can_pool(plain, 2)
    assert not can_pool(plain.blank(brand_new=1), 2)
    witnessed()
    model = sc.IncrementalKMedian(2)
    assert not can_pool(internal(model), 2)
    with pytest.raises(sc.SettingsError, match="no --witness"):
        sc.run_sync("points.csv", model, shards=2)
