"""The bidders against the ratios of Chrobak, Kenyon, Noga and Young."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclust import bidding
from streamclust.errors import SettingsError


def paid(bids, threshold):
    return sum(bid for bid in bids if bid < threshold) + min(
        bid for bid in bids if bid >= threshold
    )


@settings(derandomize=True, database=None)
@given(st.lists(st.just(0.0) | st.floats(1e-9, 1e9), min_size=1, max_size=60))
def test_doubling_pays_at_most_four_times_the_threshold(universe):
    bids = bidding.doubling().bids(universe)
    assert set(bids) <= set(universe)
    assert all(paid(bids, threshold) <= 4 * threshold for threshold in universe)


def test_doubling_comes_close_to_four():
    assert paid(bidding.doubling().bids(range(1, 4097)), 1025) / 1025 > 3.99


@pytest.mark.parametrize("threshold", [1.0, 17.3, 900.0])
def test_the_randomized_bidder_pays_e_times_the_threshold_on_average(threshold):
    ratios = []
    for seed in range(4000):
        bidder = bidding.randomized(seed)
        ratios.append(sum(bidder.first_bid(threshold / math.e**i) for i in range(20)) / threshold)
    assert np.mean(ratios) == pytest.approx(math.e, rel=0.015)


def test_a_finite_universe_costs_the_randomized_bidder_no_more():
    universe = range(1, 60)
    every = [bidding.randomized(seed).bids(universe) for seed in range(1500)]
    assert all(np.mean([paid(bids, t) for bids in every]) <= 1.02 * math.e * t for t in universe)


@pytest.mark.parametrize("seed", range(5))
def test_a_finite_universe_gets_each_bid_rounded_down(seed):
    universe = np.random.default_rng(seed).lognormal(0, 4, 40).tolist()
    bidder = bidding.randomized(np.int64(seed), growth=np.int64(3))
    below = ([u for u in universe if u <= 3 ** (rung + bidder.offset)] for rung in range(-40, 40))
    assert bidder.bids(universe) == sorted({max(members) for members in below if members})


def test_a_universe_may_hold_the_least_and_the_largest_floats():
    assert bidding.doubling().bids([0, 5e-324, 1e308, 1.7e308]) == [0, 5e-324, 1.7e308]


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: bidding.doubling(1), "growth"),
        (lambda: bidding.doubling(1001), "growth"),
        (lambda: bidding.Bidder(2, offset=1), "offset"),
        (lambda: bidding.doubling().bids([math.inf]), "universe"),
        (lambda: bidding.randomized(seed=0.5), "seed"),
        (lambda: bidding.Bidder(2, offset=math.nan), "offset"),
        (lambda: bidding.doubling().first_bid(math.nan), "threshold"),
        (lambda: bidding.doubling().first_bid(math.inf), "threshold"),
        (lambda: bidding.doubling().bids([1, -1]), "universe"),
    ],
)
def test_a_wrong_call_is_refused_by_name(call, name):
    with pytest.raises(SettingsError, match=name):
        call()


def test_a_bid_that_equals_the_threshold_reaches_it():
    thresholds = [-1, 0, 0.125, 1, 1.001, 2.0**29, 1.7e308]
    bids = [0, 0, 0.125, 1, 2, 2.0**29, math.inf]
    assert [bidding.doubling().first_bid(threshold) for threshold in thresholds] == bids
    assert bidding.Bidder(4, offset=0.5).first_bid(2) == 2
    assert bidding.Bidder(1000).first_bid(2) == 1000
    assert bidding.randomized() == bidding.randomized(0, math.e)
