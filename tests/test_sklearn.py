import copy
import pickle

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from streamclust.online.policies import tracking
from streamclust.sklearn import FacilityLocation, KMedian, ThresholdClustering
from tests.streams import METRICS, blobs, distances

POINTS = blobs(1, 2000)
CANNOT_APPLY = {
    f"check_sample_weight_equivalence_on_{kind}_data": "it shuffles the rows, and order matters"
    for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("ignore:.*(radius|similarity):UserWarning")
@parametrize_with_checks(
    [KMedian(), FacilityLocation(), ThresholdClustering()],
    expected_failed_checks=lambda _: CANNOT_APPLY,
)
def test_scikit_learns_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [KMedian(5), FacilityLocation(500.0)])
def test_fit_equals_partial_fit_in_any_batches(estimator):
    whole, pieces = copy.deepcopy(estimator).fit(POINTS), copy.deepcopy(estimator)
    for batch in np.array_split(POINTS, 17):
        pieces = pickle.loads(pickle.dumps(pieces.partial_fit(batch)))
    assert (pieces.cluster_centers_ == whole.cluster_centers_).all()
    assert (pieces.predict(POINTS) == whole.labels_).all()


@pytest.mark.parametrize("metric", METRICS)
def test_the_answers_agree_with_the_centres(metric, monkeypatch):
    model = KMedian(4, metric=metric).fit(POINTS, sample_weight=np.arange(2000))
    monkeypatch.setattr(tracking, "revise_centers", None)  # No question may cause a solve.
    expected = distances(POINTS, model.cluster_centers_, metric)
    assert model.transform(POINTS) == pytest.approx(expected, abs=1e-6)
    assert (model.predict(POINTS) == expected.argmin(axis=1)).all()
    assert set(model.labels_) == {0, 1, 2, 3}
    assert model.inertia_ == pytest.approx(expected.min(axis=1) @ np.arange(2000))


@pytest.mark.parametrize(
    ("estimator", "change"),
    [
        (KMedian(3), {"n_clusters": 5}),
        (KMedian(3), {"metric": "cosine"}),
        (KMedian(3), {"random_state": 4}),
        (KMedian(3, random_state=np.random.RandomState(1)), {"half_life": 50}),
        (FacilityLocation(500.0), {"facility_cost": 9.0}),
    ],
)
def test_partial_fit_refuses_changed_parameters_and_fit_takes_them(estimator, change):
    before = estimator.partial_fit(POINTS[:50]).partial_fit(POINTS[50:99]).model_.to_bytes()
    with pytest.raises(ValueError, match=f"^{next(iter(change))} was"):
        estimator.set_params(**change).partial_fit(POINTS)
    assert estimator.model_.to_bytes() == before
    assert estimator.fit(POINTS[:50]).partial_fit(POINTS[50:99]).model_.to_bytes() != before


def test_it_finds_the_irises_in_a_pipeline():
    flowers, kinds = load_iris(return_X_y=True)
    labels = make_pipeline(StandardScaler(), KMedian(3)).fit_predict(flowers)
    assert adjusted_rand_score(kinds, labels) > 0.55


def test_score_samples_is_lower_for_what_is_unusual():
    model = KMedian(3).fit(np.random.default_rng(0).normal(size=(2000, 2)))
    usual, unusual = model.score_samples([[0, 0], [20, 0]])
    assert -1 <= unusual < -0.99 < -0.8 < usual <= 0


def test_too_few_distinct_rows_get_the_usual_warning():
    with pytest.warns(ConvergenceWarning, match="Only 6 clusters"):
        KMedian(10).fit([[at % 6, 0] for at in range(30)])


def test_having_no_cluster_yet_is_no_error():
    model = ThresholdClustering(1.0, min_size=3).partial_fit([[0, 0], [0, 0]])
    assert (model.labels_.tolist(), model.cluster_centers_.shape) == ([-1, -1], (0, 2))
    assert model.transform([[0, 0]]).shape == (1, 0)
    assert model.partial_fit([[0, 0], [9, 9]]).labels_.tolist() == [0, -1]


def test_a_merge_renumbers_no_other_cluster():
    model = ThresholdClustering(1.0).partial_fit([[0.0], [1.1], [50.0]])
    model.partial_fit([[0.4], [0.8]] * 100 + [[90.0]])
    assert len(model.model_.clusters()) == 3
    assert model.predict([[50], [90], [70]]).tolist() == [2, 3, -1]
    assert model.cluster_centers_[2:].tolist() == [[50], [90]]
    survivor = model.cluster_ids_[model.predict([[0.55]])[0]]
    assert [model.model_.resolve(int(id_)) for id_ in model.cluster_ids_[:2]] == [survivor] * 2
