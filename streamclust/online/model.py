"""What every operator shares: checking points, numbering events, answering queries, and storage."""

import abc
import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core import envelope
from streamclust.core.arguments import whole_number
from streamclust.core.dataframes import Names, by_name
from streamclust.core.points import checked, unit_weights
from streamclust.core.times import as_times, format_time
from streamclust.errors import SettingsError
from streamclust.events import Event, numbered
from streamclust.kernels.arrays import Floats, Ints, Times, frozen
from streamclust.kernels.geometry import WIDE
from streamclust.metrics import metric_named
from streamclust.offline.demand import Demand, demand_in
from streamclust.offline.instance import Instance, instance_of
from streamclust.online.rule import Rule
from streamclust.online.table import facilities
from streamclust.online.table.lineage import Lineage
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.fading import Clock, HalfLife, Stretch, checked_half_life
from streamclust.summary.sites import Summary, SummarySize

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
    _phase = 0

    def __init__(
        self, metric: str, seed: int, summary_size: SummarySize, half_life: HalfLife, **own: Any
    ) -> None:
        self._metric = metric_named(metric)
        self._seed = whole_number("seed", seed, least=0)
        if summary_size not in ("auto", None):
            summary_size = whole_number("summary_size", summary_size, least=MIN_SUMMARY_SIZE)
        shared = {"metric": metric, "seed": self._seed, "summary_size": summary_size}
        half_life = checked_half_life(half_life)
        if half_life and own.get("preset") == "paper":
            raise SettingsError(
                "The papers don't cover forgetting, so preset='paper' takes no half_life."
            )
        self._settings: dict[str, Any] = own | shared | {"half_life": half_life}
        self._clock = Clock(half_life) if half_life else None
        self._width: int | None = None  # The summary and the rule exist once this is known.
        self._names: Names = None  # of the first data frame's columns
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
        """Take an (n, d) array or a table. A bad point raises a `ValueError` and changes nothing.

        `times` are datetimes, ISO 8601 text or seconds since 1970.
        """
        table, masses, names = self._checked(points, weights)
        step = self._update(table, masses, None if times is None else as_times(times, len(table)))
        self._names = names
        return step

    def _checked(
        self, points: ArrayLike, weights: ArrayLike | None
    ) -> tuple[Floats, Floats, Names]:
        table, names = by_name(points, self._names, self._metric)
        return (*checked(table, weights, self._metric, self._width), names)

    def _update(self, points: Floats, weights: Floats, times: Times | None) -> Step:
        step, seq, first = Step(np.empty(len(points), np.int64), []), self._seq, self._points
        for row, changes in self._take(points, weights, times, step.labels):
            time = None if times is None else format_time(times[row])
            step.events.extend(numbered(changes, seq + len(step.events), first + row, time))
        return step

    def _take(
        self, points: Floats, weights: Floats, times: Times | None, labels: Ints
    ) -> list[tuple[int, list[Change]]]:
        """Fill in the labels, and return the rows that changed something, with their changes."""
        if not len(points):
            return []
        stretches = self._stretches(weights, times)
        if self._width is None:
            self._start(points.shape[1])
        embedded, done, caused = self._metric.embed(points), 0, []
        changes: list[Change] = []
        for half_lives, stop, masses, growths in stretches:
            changes += self._fade(half_lives) if half_lives else []
            while done < stop:
                # What a tick has changed goes out with the events of the point that caused it.
                done = self._serve(embedded, masses, labels, done, done + 1 if changes else stop)
                if changes := changes + self._settle():
                    _present(changes, labels[done - 1 : done], growths[done - 1])
                    caused.append((done - 1, changes))
                    self._seq, changes = self._seq + len(changes), []
        self._points += len(points)
        return caused

    def _stretches(self, weights: Floats, times: Times | None) -> Iterable[Stretch]:
        if self._clock:
            return self._clock.stretches(weights, times)
        return [Stretch(0.0, len(weights), weights, unit_weights(len(weights)))]

    def clusters(self) -> Clusters:
        """Return a copy of the live clusters."""
        if self._width is None:
            return Clusters(np.empty(0, np.int64), np.empty((0, 0)), np.empty(0))
        table = self._rule.table
        stats = table.stats[: facilities.live(table)]
        centers = self._metric.restore(table.centers[: len(stats)])
        return Clusters(stats["id"].copy(), centers, stats["weight"] / self._growth)

    def resolve(self, ids: ArrayLike) -> Ints:
        """Return the live cluster that now holds each earlier id, or -1 if it has closed."""
        return self._lineage.resolve(ids, self.clusters().ids, self._announced)

    def predict(self, points: ArrayLike) -> Ints:
        """Return the id of the live cluster nearest to each point, or -1 if there is none."""
        table = self._checked(points, None)[0]
        if self._width is None or not len(table):
            return np.full(len(table), -1)
        return facilities.label(self._rule.table, self._metric.space, self._metric.embed(table))

    def summary(self) -> Instance:
        """Return a snapshot of the demand: the summary's sites, as weighted points."""
        if self._width is None:
            return Instance(np.empty((0, 0)), np.empty(0), self._metric.name)
        return instance_of(self._demand(), self._names)

    def _demand(self) -> Demand:
        scale = 1 / self._growth
        if self._summary.sites.tally["paid"] > 0:
            # Sampled weights are right on average. The clusters know the exact total.
            scale = self.clusters().weights.sum() / self._summary.stats["weight"].sum()
        return demand_in(self._summary, self._metric, scale)

    def _absorb(self, demand: Demand, width: int, count: int) -> list[Event]:
        """Take sites that stand for `count` points. Their events' indices are spread over those."""
        if self._width is None:
            self._start(width)
        assert isinstance(self._rule, TunedRule)
        # Sites come sorted by place, which is the worst order for opening clusters.
        order = np.random.default_rng([self._seed, self._points]).permutation(len(demand))
        points, weights = frozen(demand.means[order]), frozen(demand.weights[order])
        labels, done, events = np.empty(len(order), np.int64), 0, list[Event]()
        self._rule.set_blur(demand.blur[order])
        while done < len(order):
            done = self._serve(points, weights, labels, done, len(order))
            index = self._points + (done - 1) * count // len(order)
            events += numbered(self._settle(), self._seq + len(events), index)
        self._rule.set_blur(np.empty(0))
        self._points, self._seq = self._points + count, self._seq + len(events)
        return events

    def to_bytes(self) -> bytes:
        """Return the whole state as msgpack, for `from_bytes`."""
        return envelope.seal("model", self._dump())

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        stored = envelope.unseal("model", data)
        type(self).__init__(self, **settings_from(stored["settings"]))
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
        self._rule.table.tally["next_id"] = self._announced
        self._width = width

    def _widen(self, width: int) -> None:
        """Add coordinates, which are 0 for all the points so far. No distance changes."""
        if self._width is not None:
            stored = self._dump()
            stored["width"] = width
            for part in (stored["summary"], stored["table"]):
                for name in part.keys() & {"means", "centers", "cores", "anchors", "pivots"}:
                    wanted = min(width, WIDE) if name in ("anchors", "pivots") else width
                    part[name] = np.pad(part[name], [(0, 0), (0, wanted - part[name].shape[1])])
            self._load(stored)

    def _remade(self, **changes: Any) -> Self:
        """Return a new model of this kind, with some of the settings changed."""
        return type(self)(**self._settings | changes)

    def _count_from(self, points: int, ids: int) -> None:
        self._points, self._announced = points, ids

    @property
    def _live(self) -> int:
        return 0 if self._width is None else facilities.live(self._rule.table)

    @property
    def _cost(self) -> float:
        """An estimate of weight times distance, with each point at the cluster that holds it."""
        if not self._live:
            return 0.0
        cost = self._rule.table.stats["cost"][: self._live].sum()
        return float(cost * self._metric.unit / self._growth)

    @property
    def _growth(self) -> float:
        return self._clock.growth if self._clock else 1.0

    def _serve(self, points: Floats, weights: Floats, labels: Ints, start: int, stop: int) -> int:
        return self._rule.serve(points[:stop], weights[:stop], labels[:stop], start)

    @abc.abstractmethod
    def _fade(self, half_lives: float) -> list[Change]:
        """Let some time pass, and return the changes."""

    def _closings(self, ids: list[int]) -> list[Change]:
        for cluster in ids:
            self._lineage.retire(cluster, -1, facilities.live(self._rule.table))
        return [{"type": "close", "cluster": cluster} for cluster in ids]

    def _placed(self, kind: str, row: int) -> Change:
        table = self._rule.table
        center = self._metric.restore(table.centers[row : row + 1])[0]
        return {
            "type": kind,
            "cluster": int(table.stats["id"][row]),
            "center": tuple(center.tolist()),
        }

    def _settle(self) -> list[Change]:
        """Finish the point at which the rule stopped, and return the changes that it caused."""
        table = self._rule.table
        count, next_id, _ = table.tally.item()
        if next_id == self._announced:
            return []
        self._announced = next_id
        return [self._placed("open", count - 1), *self._merges("radius")]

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
            "settings": stored_settings(self._settings),
            "clock": self._clock and self._clock.dump(),
            "ids": self._announced,
            "width": self._width,
            "names": self._names,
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
        self._points, self._seq, self._announced = stored["points"], stored["seq"], stored["ids"]
        self._names = stored["names"] and tuple(stored["names"])
        if self._clock:
            self._clock.load(stored["clock"])
        if stored["width"] is not None:
            self._start(stored["width"])
            self._lineage = Lineage(stored["lineage"])
            self._summary.load(stored["summary"])
            self._rule.table = facilities.load(stored["table"], self._summary.means.shape[1])
            self._rule.load(stored["rule"])


def _present(changes: list[Change], label: Ints, growth: float) -> None:
    """Put amounts in today's weight, and let the point's label follow the merges that it caused."""
    for change in changes:
        if change["type"] == "merge":
            change["weight"] = float(change["weight"] / growth)
            if change["cluster"] == label[0]:
                label[0] = change["into"]
        elif change["type"] == "phase":
            change["bound"] = float(change["bound"] / growth)


def stored_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings as JSON or msgpack can hold them."""
    if isinstance(half_life := settings["half_life"], datetime.timedelta):
        return settings | {"half_life": {"seconds": half_life.total_seconds()}}
    return settings


def settings_from(stored: dict[str, Any]) -> dict[str, Any]:
    if isinstance(half_life := stored["half_life"], dict):
        return stored | {"half_life": datetime.timedelta(**half_life)}
    return stored
