"""What every operator shares: the loop over points, the clock, and turning changes into events.

A rule's kernel runs until the clusters change. The operator then *settles* that point in Python:
it reports the changes, and a subclass may end a phase or solve again.
"""

import abc
from typing import Any, ClassVar, Self

import numpy as np

from streamclust.core.dataframes import Names
from streamclust.core.points import unit_weights
from streamclust.core.times import format_time
from streamclust.events import Event, number_changes
from streamclust.kernels.arrays import Floats, Ints, Times, frozen
from streamclust.metrics import metric_named
from streamclust.offline.demand import Demand, demand_in
from streamclust.online.late_points import LateWarnings
from streamclust.online.paper.rule import PaperRule
from streamclust.online.protocol import Applied, Keys, Totals
from streamclust.online.rule import Rule
from streamclust.online.table import facilities
from streamclust.online.table.lineage import Lineage
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.fading import Clock, Stretch
from streamclust.summary.sites import Summary

# By preset.
RULES: dict[str, type[TunedRule | PaperRule]] = {"tuned": TunedRule, "paper": PaperRule}

Change = dict[str, Any]  # an event's fields, before it has its numbers


class Operator(abc.ABC):
    """The state of one model, which meets `Clusterer`. `start` creates `summary` and `rule`."""

    kind: ClassVar[str]
    stored_fields: ClassVar[tuple[str, ...]] = ()  # a subclass's own
    phase = 0

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings, self.metric = settings, metric_named(settings["metric"])
        self.rule_type: type[Rule] = RULES[settings.get("preset", "tuned")]
        self.clock = Clock(settings["half_life"]) if settings["half_life"] else None
        self.width: int | None = None
        self.names: Names = None
        self.points = self.seq = self.next_id = 0  # Every id below `next_id` has had its event.
        self.lineage = Lineage([])
        self._warnings = LateWarnings()

    def blank(self, **changes: Any) -> Self:
        blank = type(self)(self.settings | changes)
        blank.set_scale(self.metric.scale)
        return blank

    def set_scale(self, scale: tuple[float, ...] | None) -> None:
        self.metric = self.metric.scaled(scale)

    def start(self, width: int) -> None:
        size, seed = self.settings["summary_size"], self.settings["seed"]
        self.summary = Summary(self.metric.space, self.metric.embedded_width(width), size, seed)
        self.rule = self._new_rule()
        self.rule.table.tally["next_id"] = self.next_id
        self.width = width

    def widen(self, width: int) -> None:
        """Add coordinates, which are 0 for all the points so far. No distance changes."""
        if self.width is not None:
            table, stored = facilities.widened(self.rule.table, width), self.rule.dump()
            self.summary.widen(width)
            self.rule = self._new_rule()
            self.rule.table, self.width = table, width
            self.rule.load(stored)

    def apply(
        self, points: Floats, weights: Floats, times: Times | None, keys: Keys | None = None
    ) -> Applied:
        labels, events = np.empty(len(points), np.int64), list[Event]()
        seq, first, too_late = self.seq, self.points, self.too_late
        for row, changes in self.take(frozen(points), weights, times, labels):
            time = None if times is None else format_time(times[row])
            events += number_changes(changes, seq + len(events), first + row, time)
        if self.clock:
            self._warnings.note(self.clock.too_late_since(too_late), self.too_late)
        return Applied(labels, events, {})

    def take(
        self, points: Floats, weights: Floats, times: Times | None, labels: Ints
    ) -> list[tuple[int, list[Change]]]:
        """Fill in the labels, and return the rows that changed something, with their changes."""
        if not len(points):
            return []
        stretches = (
            self.clock.stretches(weights, times)
            if self.clock
            else [Stretch(0.0, len(weights), weights, unit_weights(len(weights)))]
        )
        if self.width is None:
            self.start(points.shape[1])
        embedded, done, caused = self.metric.embed(points), 0, []
        changes: list[Change] = []
        for half_lives, stop, masses, growths, _ in stretches:
            changes += self._fade(half_lives) if half_lives else []
            while done < stop:
                # What a tick has changed goes out with the events of the point that caused it.
                done = self._serve(embedded, masses, labels, done, done + 1 if changes else stop)
                if changes := changes + self._settle():
                    _finish_changes(changes, labels[done - 1 : done], growths[done - 1])
                    caused.append((done - 1, changes))
                    self.seq, changes = self.seq + len(changes), []
        self.points += len(points)
        return caused

    def absorb(self, demand: Demand, width: int, count: int) -> list[Event]:
        """Take another summary's sites. The events' indices are spread over its `count` points."""
        if self.width is None:
            self.start(width)
        # Sites come sorted by place, which is the worst order for opening clusters.
        order = np.random.default_rng([self.settings["seed"], self.points]).permutation(len(demand))
        points, weights = frozen(demand.means[order]), frozen(demand.weights[order])
        labels, done, events = np.empty(len(order), np.int64), 0, list[Event]()
        self.rule.set_blur(demand.blur[order])
        while done < len(order):
            done = self._serve(points, weights, labels, done, len(order))
            index = self.points + (done - 1) * count // len(order)
            events += number_changes(self._settle(), self.seq + len(events), index)
        self.rule.set_blur(np.empty(0))
        self.points, self.seq = self.points + count, self.seq + len(events)
        return events

    @property
    def growth(self) -> float:
        """What stored weights must be divided by to give current ones. See `summary.fading`."""
        return self.clock.growth if self.clock else 1.0

    @property
    def too_late(self) -> int:
        return self.clock.too_late if self.clock else 0

    def clusters(self) -> tuple[Ints, Floats, Floats]:
        """Return the ids, centres and weights of the live clusters."""
        if self.width is None:
            return np.empty(0, np.int64), np.empty((0, 0)), np.empty(0)
        table = self.rule.table
        stats = table.stats[: facilities.live(table)]
        centers = self.metric.restore(table.centers[: len(stats)])
        return stats["id"].copy(), centers, stats["weight"] / self.growth

    def demand(self) -> Demand:
        """Return a copy of the summary's sites, with their current weights."""
        scale = 1 / self.growth
        if self.summary.sites.tally["paid"] > 0:
            # Sampled weights are right on average. The clusters know the exact total.
            scale = self.clusters()[2].sum() / self.summary.stats["weight"].sum()
        return demand_in(self.summary, self.metric, scale)

    def totals(self) -> Totals:
        if self.width is None:
            return Totals(0, self.phase, 0.0, 0)
        costs = self.rule.table.stats["cost"][: facilities.live(self.rule.table)]
        cost = float(costs.sum() * self.metric.unit / self.growth)
        return Totals(len(costs), self.phase, cost, self.too_late)

    @abc.abstractmethod
    def _new_rule(self) -> Rule: ...

    @abc.abstractmethod
    def _fade(self, half_lives: float) -> list[Change]:
        """Let some time pass, and return the changes."""

    def _serve(self, points: Floats, weights: Floats, labels: Ints, start: int, stop: int) -> int:
        return self.rule.serve(points[:stop], weights[:stop], labels[:stop], start)

    def _settle(self) -> list[Change]:
        """Finish the point at which the rule stopped, and return the changes that it caused."""
        count, next_id, _ = self.rule.table.tally.item()
        if next_id == self.next_id:
            return []
        self.next_id = next_id
        return [self._report_center("open", count - 1), *self._report_merges("radius")]

    def _report_center(self, kind: str, row: int) -> Change:
        table = self.rule.table
        center = tuple(self.metric.restore(table.centers[row : row + 1])[0].tolist())
        return {"type": kind, "cluster": int(table.stats["id"][row]), "center": center}

    def _report_merges(self, reason: str) -> list[Change]:
        table, changes = self.rule.table, []
        count, _, merged = table.tally.item()
        for cluster, into, weight in table.merges[:merged].tolist():
            self.lineage.retire(cluster, into, count)
            change = {"type": "merge", "cluster": cluster, "into": into}
            changes.append(change | {"weight": weight, "reason": reason})
        table.tally["merged"] = 0
        return changes

    def _report_closes(self, ids: list[int]) -> list[Change]:
        for cluster in ids:
            self.lineage.retire(cluster, -1, facilities.live(self.rule.table))
        return [{"type": "close", "cluster": cluster} for cluster in ids]


def _finish_changes(changes: list[Change], label: Ints, growth: float) -> None:
    """Divide weights and bounds by `growth`, and update the point's label for its merges."""
    for change in changes:
        if change["type"] == "merge":
            change["weight"] = float(change["weight"] / growth)
            if change["cluster"] == label[0]:
                label[0] = change["into"]
        elif change["type"] == "phase":
            change["bound"] = float(change["bound"] / growth)
