import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamclust import bidding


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
