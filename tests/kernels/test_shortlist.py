"""The float32 shortlist finds what the plain search finds, to the bit, or says that it can't."""

import numba
import numpy as np
import pytest

import streamclust as sc
from streamclust.kernels import geometry, shortlist
from tests.streams import blobs, feed


@numba.njit
def both_searches(short, centers, blocks, points, rows, slots, squares):
    shortlist.fill(short, centers, len(centers), 0)
    shortlist.search(short, centers, len(centers), points, rows, slots[0], squares[0])
    for at, row in enumerate(rows):
        found = geometry.nearest(geometry.EUCLIDEAN, blocks, len(centers), points[row])
        slots[1, at], squares[1, at] = found


def share_that_is_sure(centers, points):
    rows, short = np.arange(len(points))[::-1].copy(), shortlist.new_shortlist(*centers.shape)
    slots, squares = np.zeros((2, len(rows) + 16), np.int64), np.zeros((2, len(rows) + 16))
    both_searches(short, centers, geometry.as_blocks(centers), points, rows, slots, squares)
    sure = np.flatnonzero(slots[0, : len(rows)] >= 0)
    assert (slots[0, sure] == slots[1, sure]).all()
    assert (squares[0, sure] == squares[1, sure]).all()
    return len(sure) / len(rows)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 7, 34, 130, 768])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e9, 1), (0, 1e-100), (1e90, 1e85)])
def test_nearly_every_point_is_settled_at_any_offset_and_scale(width, offset, unit):
    random = np.random.default_rng(width)
    for count in (2, 5, 6, 41):
        centers, points = (random.normal(offset, unit, (n, width)) for n in (count, 203))
        assert share_that_is_sure(centers, points) > 0.9


@pytest.mark.parametrize("width", [2, 33, 384])
@pytest.mark.parametrize("far", [0, 1e4])
def test_near_ties_are_never_settled_wrongly(width, far):
    random = np.random.default_rng(0)
    centers = random.normal(size=(17, width))
    centers[0] += far  # the origin
    pairs = np.array([(4, 5), (9, 10), (15, 16), (1, 16)] * 1000)  # across tiles and blocks
    lean = random.choice([-1, 0, 1], (4000, 1)) * 10.0 ** random.uniform(-15, -1, (4000, 1))
    points = centers[pairs[:, 0]] * (0.5 + lean) + centers[pairs[:, 1]] * (0.5 - lean)
    assert share_that_is_sure(centers, points) < 0.95


def test_what_overflows_or_underflows_is_left_in_doubt():
    centers = np.array([[0.0, 0], [1, 0], [0, 1]])
    assert share_that_is_sure(centers, np.array([[1e100, 1e60], [-1e39, 1e39]])) == 0
    assert share_that_is_sure(centers * 1e-200, centers * 1e-200) == 0


@pytest.mark.parametrize(
    ("metric", "width"), [("haversine", 2), ("euclidean", 20), ("cosine", 300)]
)
def test_float32_and_float64_give_the_same_result(metric, width):
    points = blobs(4, 3001, width=width, centers=9).clip(-80, 80).astype(np.float32)
    single, double = (sc.IncrementalKMedian(6, metric=metric, summary_size=64) for _ in range(2))
    step = single.update(points)
    labels, events = feed(double, points.astype(float), 7)  # too few at once for a strip
    assert (step.labels == labels).all()
    assert (step.events, single.to_bytes()) == (events, double.to_bytes())


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_float32_row_is_named_and_changes_nothing(bad):
    points, model = np.ones((2000, 200), np.float32), sc.IncrementalKMedian(2)
    points[1999, 7] = bad
    with pytest.raises(sc.InputError, match="Row 1999: coordinate 7"):
        model.update(points)
    assert model.points == 0
