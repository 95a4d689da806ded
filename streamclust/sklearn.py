"""Clusterers for scikit-learn. They need the `sklearn` extra."""

import abc
import numbers
import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from streamclust.core.dataframes import Names, by_name, holds_vectors, names_of, warn_of_columns
from streamclust.core.geoframes import geometry_of
from streamclust.core.points import check_arrays
from streamclust.core.sparse import Rows, dense_blocks
from streamclust.errors import InputError, SettingsError
from streamclust.events import Event
from streamclust.kernels.arrays import Floats, Ints
from streamclust.metrics import Metric
from streamclust.online import threshold
from streamclust.online.facility_location import IncrementalFacilityLocation
from streamclust.online.model import Model, check_points, internal
from streamclust.online.table.numbering import Numbering
from streamclust.online.tracking import TrackingKMedian

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data
except ImportError as error:
    raise ImportError(
        "This needs scikit-learn 1.6 or later: pip install 'streamclust[sklearn]'"
    ) from error

__all__ = ["FacilityLocation", "KMedian", "ThresholdClustering"]

DEFAULT_RADIUS = 0.5  # as for DBSCAN and Birch
_PARAMETERS = {"k": "n_clusters", "seed": "random_state"}  # by the model's name for each


def _weighted_sum(distances: Floats, weights: Any) -> float:
    """A row of no weight adds nothing, even at the infinite distance of a model with no cluster."""
    weights = np.asarray(1.0 if weights is None else weights)
    return float((np.where(weights == 0, 0.0, distances) * weights).sum())


class _Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """The base of the scikit-learn estimators: it fits, predicts and scores with a `Model`."""

    random_state: Any
    _vector_names: Names = None

    @property
    def cluster_ids_(self) -> Ints:
        """The id in `model_` of each label."""
        check_is_fitted(self)
        ids = self.model_.clusters().ids
        return ids[np.argsort(self._order([], ids, afresh=False))]

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Start afresh, and take the rows in order. It equals `partial_fit` in any batches."""
        return self._fit(X, sample_weight, afresh=True)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Take more rows. `labels_` and `inertia_` are then those of these rows.

        Parameters that `set_params` has changed since the first rows raise a `ValueError`.
        """
        return self._fit(X, sample_weight, afresh=not hasattr(self, "model_"))

    def predict(self, X: Any) -> Ints:
        """Return the position in `cluster_centers_` of each row's nearest centre."""
        return self._served(self._checked(X))[0]

    def transform(self, X: Any) -> Floats:
        """Return each row's distance to each centre."""
        points, metric = self._checked(X), internal(self.model_).state.metric
        centers = metric.embed(self.cluster_centers_)
        return np.vstack([metric.matrix(block, centers) for block in self._embedded(points)])

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the sum of weight times distance to the nearest centre, negated."""
        return -_weighted_sum(self._served(self._checked(X))[1], sample_weight)

    def score_samples(self, X: Any) -> Floats:
        """Return how typical each row is, from -1 to 0: `model_.score`, negated.

        As everywhere in scikit-learn, a lower score is more unusual.
        """
        points = self._checked(X)
        return -self.model_.score(points)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "cluster_centers_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @abc.abstractmethod
    def _new_model(self, seed: int) -> Model: ...

    def _order(self, events: list[Event], ids: Ints, afresh: bool) -> Ints:
        """Return the position of each live cluster in `cluster_centers_`."""
        return np.arange(len(ids))

    def _number_centers(self, model: Model, events: list[Event], afresh: bool) -> Floats:
        """Return the centres, each in the row of its cluster's number."""
        live = model.clusters()
        if not len(live):
            raise InputError("Every sample weight is zero.")
        return live.centers[np.argsort(self._order(events, live.ids, afresh))]

    def _fit(self, X: Any, weights: Any, afresh: bool) -> Self:
        model = self._new_model(self._seed()) if afresh else self._unchanged_model()
        points = self._validated(X, internal(model).state.metric, afresh)
        if isinstance(weights, numbers.Real):
            weights = np.full(points.shape[0], weights)
        events = model.update(points, weights).events
        if afresh and weights is not None and not np.asarray(weights).any():
            raise InputError("Every sample weight is zero.")
        self.cluster_centers_: Floats = self._number_centers(model, events, afresh)
        self.model_: Model = model
        self._n_features_out = len(self.cluster_centers_)
        self.labels_, distances = self._served(points)
        self.inertia_ = _weighted_sum(distances, weights)
        return self

    def _unchanged_model(self) -> Model:
        """Return `model_`, unless the parameters are no longer the ones that it was made with."""
        used = self.model_.settings
        is_drawn = isinstance(self.random_state, np.random.RandomState)
        asked = self._new_model(used["seed"] if is_drawn else self._seed()).settings
        if changed := [name for name in asked if asked[name] != used[name]]:
            name = changed[0]
            raise SettingsError(
                f"{_PARAMETERS.get(name, name)} was {used[name]!r} for the earlier rows, and "
                f"partial_fit cannot change it to {asked[name]!r}. Set it back, or call fit to "
                "start afresh."
            )
        return self.model_

    def _seed(self) -> int:
        if self.random_state is None or isinstance(self.random_state, numbers.Integral):
            return int(self.random_state or 0)
        return int(check_random_state(self.random_state).randint(2**31))

    def _validated(self, rows: Any, metric: Metric, reset: bool) -> Rows:
        if (geometry := geometry_of(rows)) is not None:
            rows = by_name(geometry, None, metric)[0]
        elif holds_vectors(rows):
            rows, names = by_name(rows, None if reset else self._vector_names, metric)
            if reset:
                self._vector_names = names
            rows = check_arrays(rows, None, metric)[0]
        elif reset and (columns := names_of(rows)):
            warn_of_columns(list(map(str, columns)), metric)
        return validate_data(
            self, rows, reset=reset, accept_sparse="csr", dtype=np.float64, order="C"
        )

    def _checked(self, X: Any) -> Rows:
        check_is_fitted(self)
        operator = internal(self.model_)
        return check_points(operator, self._validated(X, operator.state.metric, reset=False))[0]

    def _embedded(self, points: Rows) -> Iterator[Floats]:
        return (
            internal(self.model_).state.metric.embed(block) for _, block in dense_blocks(points)
        )

    def _served(self, points: Rows) -> tuple[Ints, Floats]:
        metric = internal(self.model_).state.metric
        centers = metric.embed(self.cluster_centers_)
        parts = [metric.assign(block, centers) for block in self._embedded(points)]
        labels, distances = map(np.concatenate, zip(*parts, strict=True))
        return labels, distances


class KMedian(_Clusterer):
    """Exactly `n_clusters` clusters, or one for each distinct row if those are fewer, in one pass.

    A cluster keeps its number through `partial_fit`. `model_` is the `TrackingKMedian` behind it.

    Parameters
    ----------
    n_clusters : int
    metric : {"euclidean", "manhattan", "haversine", "cosine", "sqeuclidean"}
        For `haversine`, rows are latitude and longitude in degrees, and distances are km.
    half_life : float or None
        The number of rows over which weights halve.
    random_state : int, RandomState or None
        None is the seed 0.

    Examples
    --------
    >>> KMedian(n_clusters=2).fit_predict([[1, 2], [1, 4], [1, 0], [10, 2], [10, 4], [10, 0]])
    array([0, 0, 0, 1, 1, 1])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: str = "euclidean",
        half_life: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters, self.metric = n_clusters, metric
        self.half_life, self.random_state = half_life, random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Start afresh, and take the rows in order. It equals `partial_fit` in any batches."""
        super().fit(X, y, sample_weight)
        if (found := len(self.cluster_centers_)) < self.n_clusters:
            warnings.warn(
                f"Only {found} clusters were found, and n_clusters is {self.n_clusters}. "
                "X has too few distinct rows that carry weight.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def _new_model(self, seed: int) -> Model:
        return TrackingKMedian(
            self.n_clusters, metric=self.metric, half_life=self.half_life, seed=seed
        )

    def _order(self, events: list[Event], ids: Ints, afresh: bool) -> Ints:
        if afresh:
            self._numbering = Numbering()
        self._numbering.follow(events)
        return self._numbering.numbers(ids)


class FacilityLocation(_Clusterer):
    """As many clusters as pay for themselves, in one pass. They are numbered in order of age.

    `model_` is the `IncrementalFacilityLocation` behind it. The other parameters are `KMedian`'s.

    Parameters
    ----------
    facility_cost : float
        The price of one cluster, in weight times distance.
    """

    def __init__(
        self,
        facility_cost: float = 5.0,
        *,
        metric: str = "euclidean",
        half_life: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.facility_cost, self.metric = facility_cost, metric
        self.half_life, self.random_state = half_life, random_state

    def _new_model(self, seed: int) -> Model:
        return IncrementalFacilityLocation(
            self.facility_cost, metric=self.metric, half_life=self.half_life, seed=seed
        )


class ThresholdClustering(_Clusterer):
    """Clusters of the rows that are near enough, with no k, in one pass. Noise has the label -1.

    A cluster keeps its number through `partial_fit`, and no number is reused. One that has merged
    or closed keeps its last centre in `cluster_centers_`, and is never predicted again.
    `cluster_ids_` holds each number's id in `model_`, the `streamclust.ThresholdClustering` behind
    it. The other parameters are `KMedian`'s.

    Parameters
    ----------
    radius : float or None
        A row joins the nearest cluster within this distance. It is 0.5 without `similarity`.
    similarity : float or None
        A cosine similarity, in place of a radius.
    min_size : int
        A group becomes a cluster when it has this many rows.
    metric : str or None
        None is `cosine` with `similarity`, and otherwise `euclidean`.

    Examples
    --------
    >>> ThresholdClustering(radius=3, min_size=2).fit_predict([[0], [1], [50], [9], [10]])
    array([ 0,  0, -1,  1,  1])
    """

    def __init__(
        self,
        radius: float | None = None,
        *,
        similarity: float | None = None,
        min_size: int = 1,
        metric: str | None = None,
        half_life: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.radius, self.similarity, self.min_size = radius, similarity, min_size
        self.metric, self.half_life, self.random_state = metric, half_life, random_state

    @property
    def cluster_ids_(self) -> Ints:
        """The id in `model_` of each label."""
        check_is_fitted(self)
        return self._ids

    def transform(self, X: Any) -> Floats:
        """Return each row's distance to each row of `cluster_centers_`."""
        check_is_fitted(self)
        if not len(self.cluster_centers_):
            return np.empty((self._checked(X).shape[0], 0))
        distances: Floats = super().transform(X)
        return distances

    def _new_model(self, seed: int) -> Model:
        return threshold.ThresholdClustering(
            DEFAULT_RADIUS if self.radius is None and self.similarity is None else self.radius,
            similarity=self.similarity,
            min_size=self.min_size,
            metric=self.metric,
            half_life=self.half_life,
            seed=seed,
        )

    def _number_centers(self, model: Model, events: list[Event], afresh: bool) -> Floats:
        # A cluster that opened and merged within one call gets no number, so `fit` leaves no gaps.
        live = model.clusters()
        ids = np.sort(live.ids) if afresh else np.union1d(self._ids, live.ids)
        centers = np.empty((len(ids), self.n_features_in_))
        if not afresh:  # Ids only grow, so the new clusters come last.
            centers[: len(self.cluster_centers_)] = self.cluster_centers_
        if len(live):
            centers[np.searchsorted(ids, live.ids)] = live.centers
        self._ids: Ints = ids
        return centers

    def _served(self, points: Rows) -> tuple[Ints, Floats]:
        ids, distances = self.model_.predict(points, return_distance=True)
        return np.where(ids < 0, -1, np.searchsorted(self._ids, ids)), distances
