"""The state of one model: its settings, counts and arrays. Its policy and its parts change it."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.dataframes import Names
from streamclust.core.times import format_moment
from streamclust.kernels.arrays import Floats, Ints, Records
from streamclust.metrics import metric_named
from streamclust.offline.demand import Demand, demand_in
from streamclust.online.explain.predictor import Predictor
from streamclust.online.history.archive import Archive
from streamclust.online.kernel.gate import OPEN_GATE
from streamclust.online.kernel.merging import new_phases
from streamclust.online.kernel.opening import LEDGER
from streamclust.online.stored.revisions import LATEST
from streamclust.online.surges.alarms import Alarms
from streamclust.online.table import changes, facilities
from streamclust.online.table.changes import Change
from streamclust.online.table.lineage import Lineage
from streamclust.online.timeline.clock import NEVER, EventClock, clock_for
from streamclust.online.timeline.schedule import Timeline
from streamclust.summary.micro_clusters import Summary
from streamclust.summary.sample import Sample


class Totals(NamedTuple):
    """A model in a few numbers, over all its keys."""

    clusters: int
    phase: int  # the highest
    cost: float  # an estimate of weight times distance, with each point at its own cluster
    too_late: int  # points that weighed nothing because of their time
    held: int = 0


class BaseState:
    """What a model has with or without keys."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings, self.metric = settings, metric_named(settings["metric"])
        self.points = self.seq = 0  # taken so far, and of the next event
        self.width: int | None = None  # the number of coordinates, once a point has come
        self.names: Names = None  # of the first data frame's columns
        self.holds_points = "window" in settings
        self.late_points = self.over_limit = 0  # that were not held, for their time or their number
        self.clock, self.alarms = clock_for(settings), Alarms()
        self.lock = threading.RLock()  # Every operation and public call holds it. Keys share it.

    def __getstate__(self) -> dict[str, Any]:
        """Ray's workers get a pickled blank operator."""
        return vars(self) | {"lock": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, lock=threading.RLock())

    @property
    def time_now(self) -> str | None:
        """The time of an event that no point has caused."""
        return format_moment(self.clock.now) if self.clock and self.clock.now != NEVER else None

    @property
    def expected_width(self) -> int | None:
        """The number of coordinates, if a point or a built centre has told it."""
        built = self.settings["built"]
        return len(built[0]) if built else self.width


class State(BaseState):
    """One model. It has its `summary`, `sample` and `table` once `start` has given it a width."""

    _predictor: tuple[object, Predictor] | None = None  # with what it was made for

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(settings)
        self.next_id = 0  # Every id below it has had its event.
        self.revision, self.built = LATEST, len(settings["built"] or ())
        self.retuned_from: dict[str, Any] | None = None  # the settings, until the next point
        self.lineage, self.timeline = Lineage([]), Timeline()
        self.stream_clock: EventClock | None = None  # for a key: that of all keys together
        self.radius = math.inf  # beyond which a point belongs to no cluster
        self.warned: set[str] = set()  # Keys share it.
        self.history: Archive | None = None
        self.ledger, self.phases, self.gate = np.zeros(1, LEDGER), new_phases(), OPEN_GATE

    def start(self, width: int) -> None:
        size, seed = self.settings["summary_size"], self.settings["seed"]
        embedded, is_lean = (
            self.metric.embedded_width(width),
            self.revision.samples_fewer_wide_points,
        )
        self.summary = Summary(self.metric.space, embedded, size, seed, is_lean)
        self.sample, self.table = Sample(embedded, seed), facilities.no_facilities(embedded)
        self.table.tally["next_id"], self.width = self.next_id, width

    def widen(self, width: int) -> None:
        self.summary.widen(width)
        self.sample.widen(width)
        self.table, self.width = facilities.widened(self.table, width), width

    @property
    def settings_in_force(self) -> dict[str, Any]:
        return self.retuned_from or self.settings

    @property
    def held_rows(self) -> int:
        return 0

    @property
    def too_late(self) -> int:
        return self.timeline.too_late + self.late_points

    @property
    def seen(self) -> int:
        """The number of points whose weight was not 0."""
        return int(self.ledger["seen"][0])

    @property
    def centers(self) -> Floats:
        """The live clusters' embedded centres. It is a view, as is `stats`."""
        return self.table.centers[: facilities.live(self.table)]

    @property
    def stats(self) -> Records:
        return self.table.stats[: facilities.live(self.table)]

    def clusters(self) -> tuple[Ints, Floats, Floats]:
        """Return the ids, centres and current weights of the live clusters."""
        if self.width is None:
            built = np.array(self.settings["built"]) if self.built else np.empty((0, 0))
            return self.next_id + np.arange(self.built), built, np.zeros(self.built)
        weights = self.stats["weight"] / self.timeline.growth
        return self.stats["id"].copy(), self.metric.restore(self.centers), weights

    def predictor(self) -> Predictor:
        """Return the live clusters, frozen. Only an event changes them."""
        made_for = self.seq, self.width, self.names, self.metric.scale
        if not self._predictor or self._predictor[0] != made_for:
            if self.width is None:
                ids, built, _ = self.clusters()
                centers = self.metric.embed(built) if len(ids) else built
            else:
                ids, centers = self.stats["id"].copy(), self.centers.copy()
            facts = self.metric, self.seq - 1, self.names, self.radius
            self._predictor = made_for, Predictor(ids, centers, *facts)
        return self._predictor[1]

    def predict(self, points: Any, return_distance: Any) -> Any:
        """Do what `Model.predict` says."""
        with self.lock:
            predictor = self.predictor()
        return predictor.predict(points, return_distance)

    def stored_demand(self) -> Demand:
        """Return a copy of the micro-clusters, with their weights as they are stored."""
        return demand_in(self.summary, self.metric)

    def demand(self) -> Demand:
        """Return a copy of the micro-clusters, with their current weights."""
        scale = 1 / self.timeline.growth
        if self.summary.arrays.tally["paid"] > 0:
            # Sampled weights are right on average. The clusters know the exact total.
            scale = self.clusters()[2].sum() / self.summary.stats["weight"].sum()
        return demand_in(self.summary, self.metric, scale)

    def totals(self) -> Totals:
        if self.width is None:
            return Totals(self.built, 0, 0.0, 0)
        cost = float(self.stats["cost"].sum() * self.metric.unit / self.timeline.growth)
        return Totals(len(self.stats), self.phases["phase"].item(), cost, self.too_late)

    def fade_clusters(self, half_lives: float, closes: bool) -> list[int]:
        """Return the ids of those that have faded away and closed, which are yet to be reported."""
        rows = np.flatnonzero(facilities.fade(table := self.table, half_lives) & closes)
        rows = rows[table.stats["is_built"][rows] == 0]
        ids: list[int] = table.stats["id"][rows].tolist()
        for row in rows[::-1].tolist():
            facilities.close(table, row)
        return ids

    def read_log(self, log: changes.Log) -> list[tuple[int, list[Change]]]:
        """Return what a kernel's rows have caused."""
        if not log.tally.item()[0]:
            return []
        caused, retired = changes.read(log, self.metric)
        for each in retired:
            self.lineage.retire(*each)
        self.next_id = self.table.tally.item()[1]
        return caused

    def report_center(self, kind: str, row: int) -> Change:
        table = self.table
        center = tuple(self.metric.restore(table.centers[row : row + 1])[0].tolist())
        return {"type": kind, "cluster": int(table.stats["id"][row]), "center": center}

    def report_merges(self, reason: str) -> list[Change]:
        table, merges = self.table, []
        count, _, merged = table.tally.item()
        for cluster, into, weight in table.merges[:merged].tolist():
            self.lineage.retire(cluster, into, count)
            change = {"type": "merge", "cluster": cluster, "into": into}
            merges.append(change | {"weight": weight, "reason": reason})
        table.tally["merged"] = 0
        return merges

    def report_closes(self, ids: list[int]) -> list[Change]:
        for cluster in ids:
            self.lineage.retire(cluster, -1, facilities.live(self.table))
        return [{"type": "close", "cluster": cluster} for cluster in ids]
