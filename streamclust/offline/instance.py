"""A fixed problem: weighted customers, and what it costs to serve them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core.dataframes import Names, by_name
from streamclust.core.points import MAX_WEIGHT, check_arrays
from streamclust.core.sparse import dense_copy, is_sparse
from streamclust.display.tables import axis_names
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.metrics import Metric, metric_named
from streamclust.offline.demand import Demand

MAX_COST = 1e200


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """An immutable problem. Make one with `from_points`, `from_matrix` or a model's `summary()`.

    The fields that don't apply are None: `points` and `metric` for a matrix, and `costs` for
    points. The constructor, and so `dataclasses.replace`, checks them as those two methods do.
    """

    points: Floats | None
    weights: Floats
    metric: str | None
    candidates: Floats | None = None
    costs: Floats | None = None
    opening_costs: Floats | None = None
    _demand: Demand | None = field(default=None, init=False)
    _names: Names = field(default=None, init=False)
    _is_summary: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        if self.costs is None and self.points is not None:
            how = self.metric or "euclidean", self.candidates, self.opening_costs
            checked = self.from_points(self.points, self.weights, *how)
        elif self.costs is not None and self.points is self.candidates is None and not self.metric:
            checked = self.from_matrix(self.costs, self.weights, self.opening_costs)
        else:
            raise SettingsError(
                "An Instance has either points or costs. See from_points and from_matrix."
            )
        vars(self).update(vars(checked))

    @classmethod
    def from_points(
        cls,
        points: ArrayLike,
        weights: ArrayLike | None = None,
        metric: str = "euclidean",
        candidates: ArrayLike | None = None,
        opening_costs: ArrayLike | None = None,
    ) -> "Instance":
        """Centres may lie anywhere, or only on the `candidates`, each with its opening cost."""
        measure = metric_named(metric)
        points, names = by_name(points, None, measure)
        rows, masses = check_arrays(points, weights, measure)
        instance = instance_from(dense_copy(rows), frozen(masses.copy()), measure, names)
        if candidates is not None:
            return instance.with_candidates(candidates, opening_costs)
        if opening_costs is not None:
            raise SettingsError("opening_costs are those of the candidates, so give these too.")
        return instance

    @classmethod
    def from_matrix(
        cls,
        costs: ArrayLike,
        weights: ArrayLike | None = None,
        opening_costs: ArrayLike | None = None,
    ) -> "Instance":
        """`costs` has a row for each customer and a column for each site, per unit of weight.

        A cost that is infinite or missing (None, NaN or masked) means that the site cannot reach
        the customer.
        """
        given = _as_matrix(costs)
        reachable = given < np.inf
        amounts("costs", np.where(reachable, given, 0.0), None)
        matrix = frozen(np.where(reachable, given, np.inf))
        customers, sites = matrix.shape
        masses = amounts("weights", 1.0 if weights is None else weights, customers, MAX_WEIGHT)
        opening = None if opening_costs is None else amounts("opening_costs", opening_costs, sites)
        if len(rows := find_unreached(matrix, masses)):
            row, value = rows[0], "NaN" if np.isnan(given[rows[0], 0]) else "infinite"
            frame: Any = costs
            name = repr(str(frame.index[row])) if hasattr(frame, "iloc") else row
            raise InputError(
                f"No site reaches customer {name}: costs[{row}, 0] is {value}, and its row has no "
                "finite cost. Give it one, or a weight of 0."
            )
        return _unchecked(weights=masses, costs=matrix, opening_costs=opening)

    def with_candidates(
        self, candidates: ArrayLike, opening_costs: ArrayLike | None = None
    ) -> "Instance":
        """Return the same points, with centres allowed only on the candidates."""
        sites = check_places(self, "candidates", candidates)
        if not len(sites):
            raise InputError("There are no candidates.")
        opening = None
        if opening_costs is not None:
            opening = amounts("opening_costs", opening_costs, len(sites))
        return _unchecked(**vars(self) | {"candidates": sites, "opening_costs": opening})

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        if self.costs is not None:
            return "<Instance of {} customers and {} facilities>".format(*self.costs.shape)
        sites = "" if self.candidates is None else f" and {len(self.candidates)} candidates"
        return f"<Instance of {len(self)} {self.metric} points{sites}>"


class _PrivateFields(NamedTuple):
    """The fields of an `Instance` that the package needs, and that users are not promised."""

    demand: Demand | None
    names: Names
    is_summary: bool


def _private_fields(instance: Instance) -> _PrivateFields:
    """Read the private fields, here alone: a method of `Instance` for this would be public."""
    return _PrivateFields(instance._demand, instance._names, instance._is_summary)  # noqa: SLF001


def _as_matrix(costs: Any) -> Floats:
    if is_sparse(costs):
        raise InputError(
            "A sparse matrix leaves open whether an absent cost is 0 or unreachable. "
            "Give a dense array, with inf where a site cannot reach a customer."
        )
    if hasattr(costs, "iloc"):  # numpy cannot convert pandas' own missing value.
        costs = costs.astype(object).where(costs.notna(), np.nan)
    try:
        matrix: Floats = np.ma.filled(np.ma.asarray(costs, np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError("costs must be an array of numbers.") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"costs must be customers x facilities, not the shape {matrix.shape}.")
    return np.asarray(matrix)


def find_unreached(costs: Floats, weights: Floats) -> Ints:
    """Return the customers that have some weight and no finite cost."""
    return np.flatnonzero(np.isinf(costs.min(axis=1)) & (weights > 0))


def total_cost(instance: Instance, distances: Floats) -> float:
    """Return the sum of weight times distance. A customer without weight need not be reached."""
    return float((instance.weights * np.where(instance.weights > 0, distances, 0.0)).sum())


def check_places(instance: Instance, name: str, places: ArrayLike) -> Floats:
    """Return a user's places, such as candidates, as an array that fits the instance."""
    if instance.points is None or instance.metric is None:
        raise SettingsError(f"A cost matrix has no coordinates, so it takes no {name}.")
    width = instance.points.shape[1] if len(instance.points) else None
    try:
        metric = metric_named(instance.metric)
        table = by_name(places, _private_fields(instance).names, metric)[0]
        return dense_copy(check_arrays(table, None, metric, width)[0])
    except InputError as error:
        raise InputError(f"In the {name}: {error}") from None


def demand_of(instance: Instance) -> Demand | None:
    """Return the points as the solvers take them, or None for a cost matrix."""
    return _private_fields(instance).demand


def is_summary(instance: Instance) -> bool:
    """Return whether each point is a micro-cluster, whose weight can be split among centres."""
    demand, _, is_marked = _private_fields(instance)  # A pickle of release 0.1.0 has no mark.
    return is_marked or bool(demand and demand.variance.any())


def axes_of(instance: Instance) -> list[str]:
    """Return the names of the coordinates."""
    width = 0 if instance.points is None else instance.points.shape[1]
    return axis_names(_private_fields(instance).names, instance.metric, width)


def instance_from(points: Floats, weights: Floats, metric: Metric, names: Names = None) -> Instance:
    """Return the instance of some checked points, which it keeps without a copy."""
    demand = Demand(metric, metric.embed(points), weights, frozen(np.zeros(len(points))))
    return _unchecked(
        points=points, weights=weights, metric=metric.name, _demand=demand, _names=names
    )


def instance_of(demand: Demand, names: Names = None, is_summary: bool = True) -> Instance:
    points = frozen(demand.metric.restore(demand.places()))
    public = {"points": points, "weights": demand.weights, "metric": demand.metric.name}
    return _unchecked(**public, _demand=demand, _names=names, _is_summary=is_summary)


def empty_instance(metric: Metric) -> Instance:
    """Return the summary of a model that has had no point."""
    return _unchecked(points=np.empty((0, 0)), weights=np.empty(0), metric=metric.name)


def _unchecked(**fields: Any) -> Instance:
    instance = object.__new__(Instance)
    vars(instance).update({"points": None, "metric": None} | fields)
    return instance


def amounts(name: str, values: Any, count: int | None, most: float = MAX_COST) -> Floats:
    """Return a copy of numbers that aren't negative. With a `count`, one number stands for all."""
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if count is not None:
        if array.shape not in ((), (count,)):
            raise InputError(f"{name} must be {count} numbers, not the shape {array.shape}.")
        array = np.broadcast_to(array, count)
    if not (valid := (array >= 0) & (array <= most)).all():
        place = np.unravel_index(np.argmin(valid), array.shape)
        value = array[place]
        cause = "NaN" if np.isnan(value) else "negative" if value < 0 else f"above {most:g}"
        raise InputError(f"{name}[{', '.join(map(str, place))}] is {cause}: {value:g}.")
    return frozen(array)
