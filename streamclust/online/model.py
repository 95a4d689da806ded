"""What every operator shares: checking points, numbering events, answering queries, and storage."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from streamclust import packing
from streamclust.arguments import whole_number
from streamclust.arrays import Floats, Ints, Times
from streamclust.events import Event, numbered
from streamclust.metrics import metric_named
from streamclust.offline.demand import demand_in
from streamclust.offline.instance import Instance, instance_of
from streamclust.online import facilities
from streamclust.online.lineage import Lineage
from streamclust.online.rule import Rule
from streamclust.points import checked
from streamclust.summary import Summary, SummarySize
from streamclust.times import as_times, format_time

MIN_SUMMARY_SIZE = 16

Change = dict[str, Any]


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """The cluster that each point joined on arrival, and the events that the points caused."""

    labels: Ints
    events: list[Event]


@dataclass(frozen=True, slots=True, eq=False)
class Clusters:
    """The live clusters, in the order of their ids."""

    ids: Ints
    centers: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.ids)


class Model(abc.ABC):
    """An operator and its state. It is not safe to call from two threads at once."""

    _kind: ClassVar[str]

    def __init__(self, metric: str, seed: int, summary_size: SummarySize, **own: Any) -> None:
        self._metric = metric_named(metric)
        self._seed = whole_number("seed", seed, least=0)
        if summary_size not in ("auto", None):
            summary_size = whole_number("summary_size", summary_size, least=MIN_SUMMARY_SIZE)
        shared = {"metric": metric, "seed": self._seed, "summary_size": summary_size}
        self._settings: dict[str, Any] = own | shared
        self._width: int | None = None  # The summary and the rule exist once this is known.
        self._points = self._seq = self._announced = 0
        self._lineage = Lineage([])

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return dict(self._settings)

    @property
    def points(self) -> int:
        """How many points the model has taken."""
        return self._points

    def update(
        self, points: ArrayLike, weights: ArrayLike | None = None, times: ArrayLike | None = None
    ) -> Step:
        """Take an (n, d) array of points. One bad point raises a `ValueError` and changes nothing.

        `times` are datetimes, ISO 8601 text or seconds since 1970.
        """
        table, masses = checked(points, weights, self._metric, self._width)
        return self._update(table, masses, None if times is None else as_times(times, len(table)))

    def _update(self, points: Floats, weights: Floats, times: Times | None) -> Step:
        labels = np.empty(len(points), np.int64)
        events: list[Event] = []
        if not len(points):
            return Step(labels, events)
        if self._width is None:
            self._start(points.shape[1])
        embedded = self._metric.embed(points)
        done = 0
        while done < len(points):
            done = self._rule.serve(embedded, weights, labels, done)
            if changes := self._settle():
                for change in changes:
                    if change["type"] == "merge" and change["cluster"] == labels[done - 1]:
                        labels[done - 1] = change["into"]
                time = None if times is None else format_time(times[done - 1])
                events += numbered(changes, self._seq, self._points + done - 1, time)
                self._seq += len(changes)
        self._points += len(points)
        return Step(labels, events)

    def clusters(self) -> Clusters:
        """Return a copy of the live clusters."""
        if self._width is None:
            return Clusters(np.empty(0, np.int64), np.empty((0, 0)), np.empty(0))
        table = self._rule.table
        stats = table.stats[: facilities.live(table)]
        centers = self._metric.restore(table.centers[: len(stats)])
        return Clusters(stats["id"].copy(), centers, stats["weight"].copy())

    def resolve(self, ids: ArrayLike) -> Ints:
        """Return the live cluster that now holds each earlier id. -1 stays -1."""
        return self._lineage.resolve(ids, self.clusters().ids, self._announced)

    def predict(self, points: ArrayLike) -> Ints:
        """Return the id of the live cluster nearest to each point, or -1 if there is none."""
        table, _ = checked(points, None, self._metric, self._width)
        if self._width is None or not len(table):
            return np.full(len(table), -1)
        return facilities.label(self._rule.table, self._metric.space, self._metric.embed(table))

    def summary(self) -> Instance:
        """Return a snapshot of the demand: the summary's sites, as weighted points."""
        if self._width is None:
            return Instance(np.empty((0, 0)), np.empty(0), self._metric.name)
        scale = 1.0
        if self._summary.sites.tally["paid"] > 0:
            # Sampled weights are right on average. The clusters know the exact total.
            scale = self.clusters().weights.sum() / self._summary.stats["weight"].sum()
        return instance_of(demand_in(self._summary, self._metric, scale))

    def to_bytes(self) -> bytes:
        """Return the whole state as msgpack, for `from_bytes`."""
        return packing.seal("model", self._dump())

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        stored = packing.unseal("model", data)
        type(self).__init__(self, **stored["settings"])
        self._load(stored)

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._settings.items())
        return f"{type(self).__name__}({', '.join(given)})"

    @abc.abstractmethod
    def _new_rule(self, summary: Summary) -> Rule: ...

    def _start(self, width: int) -> None:
        metric, size = self._metric, self._settings["summary_size"]
        self._summary = Summary(metric.space, metric.embedded_width(width), size, self._seed)
        self._rule = self._new_rule(self._summary)
        self._width = width

    def _settle(self) -> list[Change]:
        """Finish the point at which the rule stopped, and return the changes that it caused."""
        table = self._rule.table
        count, next_id, _ = table.tally.item()
        if next_id == self._announced:
            return []
        self._announced = next_id
        center = self._metric.restore(table.centers[count - 1 : count])[0]
        opened = {"type": "open", "cluster": next_id - 1, "center": tuple(center.tolist())}
        return [opened, *self._merges("radius")]

    def _merges(self, reason: str) -> list[Change]:
        table = self._rule.table
        count, _, merged = table.tally.item()
        changes = []
        for cluster, into, weight in table.merges[:merged].tolist():
            self._lineage.retire(cluster, into, count)
            changes.append(
                {
                    "type": "merge",
                    "cluster": cluster,
                    "into": into,
                    "weight": weight,
                    "reason": reason,
                }
            )
        table.tally["merged"] = 0
        return changes

    def _dump(self) -> dict[str, Any]:
        stored: dict[str, Any] = {
            "kind": self._kind,
            "settings": self._settings,
            "width": self._width,
            "points": self._points,
            "seq": self._seq,
        }
        if self._width is not None:
            stored |= {
                "lineage": self._lineage.dump(),
                "summary": self._summary.dump(),
                "table": facilities.dump(self._rule.table),
                "rule": self._rule.dump(),
            }
        return stored

    def _load(self, stored: dict[str, Any]) -> None:
        self._points, self._seq = stored["points"], stored["seq"]
        if stored["width"] is not None:
            self._start(stored["width"])
            self._lineage = Lineage(stored["lineage"])
            self._summary.load(stored["summary"])
            self._rule.table = facilities.load(stored["table"], self._summary.means.shape[1])
            self._rule.load(stored["rule"])
            self._announced = stored["table"]["next_id"]
