import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import streamclust as sc
from streamclust.core import sparse as blocks
from streamclust.sklearn import KMedian

DENSE = np.random.default_rng(0).poisson(0.4, (300, 12))
WEIGHTS, TIMES, KEYS = np.arange(300) % 4 + 1, np.arange(300) * 60.0, np.arange(300) % 3


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 500)


@pytest.mark.parametrize(
    "kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, sparse.dok_matrix]
)
def test_a_sparse_matrix_gives_what_its_dense_form_does(kind):
    def results(points):
        model, keyed = sc.IncrementalKMedian(3, half_life=90), sc.Keyed(sc.IncrementalKMedian(2))
        steps = model.update(points, WEIGHTS, TIMES), keyed.update(points, KEYS, WEIGHTS, TIMES)
        fitted = KMedian(3).fit(points, sample_weight=WEIGHTS)
        arrays = [model.predict(points), sc.Instance.from_points(points).points, fitted.labels_]
        arrays += [fitted.transform(points), *(step.labels for step in steps)]
        return [each.tolist() for each in arrays], [s.events for s in steps], fitted.score(points)

    assert results(kind(DENSE)) == results(DENSE)


def test_a_bad_row_in_a_late_block_changes_nothing():
    points, model = DENSE.astype(float), sc.IncrementalKMedian(3)
    points[290, 4] = np.nan
    with pytest.raises(ValueError, match="Row 290: coordinate 4 is NaN"):
        model.update(sparse.csr_array(points))
    assert model.to_bytes() == sc.IncrementalKMedian(3).to_bytes()


def test_the_whole_matrix_is_never_dense(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 50_000)
    points, model = sparse.csr_array((10_000, 500)), sc.IncrementalKMedian(2, summary_size=16)
    model.update(points[:10])
    model.predict(points[:10])
    tracemalloc.start()
    model.update(points)
    model.predict(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 500 * 8 / 10


@pytest.mark.slow
def test_too_large_a_matrix_is_told_how_to_shrink():
    for take in (sc.IncrementalKMedian(2).update, sc.Instance.from_points, KMedian().fit):
        with pytest.raises(ValueError, match="TruncatedSVD"):
            take(sparse.eye(9, 1 << 20))
    with pytest.raises(ValueError, match="summary"):
        sc.Instance.from_points(sparse.csr_array((100_000, 10_000)))
