"""`Description`: what a model knows of each live cluster, and its forms for people and programs."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamclust.core.dataframes import Names
from streamclust.core.times import format_time
from streamclust.display import tables
from streamclust.display.maps import Map
from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.offline.demand import Demand


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """The live clusters, in the order of their ids. An index that is not known is -1.

    Attributes:
        weights: What joined each cluster on arrival, as `clusters()` gives it.
        served: The weight that is now nearest to each centre.
        mean_distances: Of that weight.
        radii: The distance that holds 95% of it.
        opened: The index of the point that opened the cluster.
        last_seen: The index of the last point that joined it.
        growth: Its share of the latest fifth of the weight, over its share of all. It is NaN
            where chance could explain it.
        exemplars: The indices of up to 5 real points near the centre, the nearest first.

    >>> import streamclust as sc
    >>> model = sc.IncrementalFacilityLocation(facility_cost=10)
    >>> _ = model.update([[0, 0], [0, 1], [0, 2], [50, 0]])
    >>> about = model.describe()
    >>> about.served, about.radii, about.opened
    (array([3., 1.]), array([2., 0.]), array([0, 3]))
    """

    ids: Ints
    centers: Floats
    weights: Floats
    served: Floats
    mean_distances: Floats
    radii: Floats
    opened: Ints
    last_seen: Ints
    growth: Floats
    exemplars: list[Ints]
    _times: Times | None = field(default=None, kw_only=True)  # by cluster: opened, last seen
    _record_ids: dict[int, str] = field(default_factory=dict, kw_only=True)  # by index
    _demand: Demand | None = field(default=None, kw_only=True)
    _names: Names = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Description of {len(self):,} clusters that serve {self.served.sum():,.6g}>"

    def to_pandas(self) -> Any:
        """Return a data frame with a row for each cluster."""
        return tables.as_frame(tables.with_axes(self._columns(), self._axes(), self.centers))

    def plot(self, ax: Any = None) -> Any:
        """Draw the demand, the centres and their radii, and return the matplotlib figure."""
        if self._demand is None:
            raise InputError("There are no clusters to draw yet.")
        metric, weights = self._demand.metric, self._demand.weights
        points, order = metric.restore(self._demand.places()), np.argsort(-self.served)
        centers, ids = self.centers[order], self.ids[order].tolist()
        return Map(metric, self._axes(), points, weights, centers, ids, self.radii[order]).plot(ax)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        if self._demand and self._demand.metric.name != "haversine":
            raise AttributeError("Only clusters under the haversine metric are places on a map.")
        rows = as_rows(self)
        return tables.as_features([row.pop("center") for row in rows], rows)

    def _repr_html_(self) -> str:
        columns = self._columns()
        if self.centers.shape[1] <= tables.MOST_COORDINATES:
            columns = tables.with_axes(columns, self._axes(), self.centers)
        return tables.as_html(f"{len(self):,} clusters.", columns)

    def _axes(self) -> list[str]:
        metric = self._demand.metric.name if self._demand else None
        return tables.axis_names(self._names, metric, self.centers.shape[1])

    def _columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {
            "id": self.ids,
            "weight": self.weights,
            "served": self.served,
            "mean_distance": self.mean_distances,
            "radius": self.radii,
            "opened": self.opened,
            "last_seen": self.last_seen,
            "growth": self.growth,
            "exemplars": [indices.tolist() for indices in self.exemplars],
        }
        if self._times is not None and not np.isnat(self._times).all():
            columns |= {"opened_time": self._times[:, 0], "last_seen_time": self._times[:, 1]}
        if ids := self._record_ids:
            columns["exemplar_ids"] = [list(map(ids.get, each)) for each in columns["exemplars"]]
        return columns


def as_rows(about: Description, has_times: bool = False) -> list[dict[str, Any]]:
    """Return each cluster as JSON has it. What is not known is None."""
    columns = about._columns()  # noqa: SLF001
    rows = []
    for at, center in enumerate(about.centers.tolist()):
        row: dict[str, Any] = {"id": None, "center": center} | {
            name: _as_json(name, column[at]) for name, column in columns.items()
        }
        ids = row.pop("exemplar_ids", [None] * len(row["exemplars"]))
        row["exemplars"] = [
            {"index": index} | ({} if id_ is None else {"id": id_})
            for index, id_ in zip(row["exemplars"], ids, strict=True)
        ]
        for name in ("opened_time", "last_seen_time") if has_times else ():
            row.setdefault(name, None)
        rows.append(row)
    return rows


def _as_json(name: str, value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else format_time(value)
    if isinstance(value, list):
        return value
    is_unknown = math.isnan(value) or (name in ("opened", "last_seen") and value < 0)
    return None if is_unknown else value.item()
