"""What every operator shares: the loop over points, the clock, and turning changes into events.

A rule's kernel runs until it needs Python. The operator then reads the changes that it has logged,
and *settles* the last point: a subclass may review the clusters, or solve again.
"""

import abc
import bisect
import datetime
import math
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from streamclust.core.dataframes import Names
from streamclust.core.points import unit_weights
from streamclust.core.times import format_time
from streamclust.errors import InputError
from streamclust.events import Event, number_changes
from streamclust.kernels.arrays import Floats, Ints, Times, frozen
from streamclust.metrics import metric_named
from streamclust.offline.demand import Demand, demand_in
from streamclust.offline.digest import Digest
from streamclust.online.explain.sampler import Sampler
from streamclust.online.late_points import LateWarnings
from streamclust.online.operations import Applied, Operation, Points, Retune, Totals, without_labels
from streamclust.online.paper.rule import PaperRule
from streamclust.online.review.adoption import Adoption, plan_adoption
from streamclust.online.rule import Rule
from streamclust.online.settings import retuned
from streamclust.online.table import facilities
from streamclust.online.table.arrivals import NO_INDEX, Arrivals
from streamclust.online.table.changes import Change
from streamclust.online.table.lineage import Lineage
from streamclust.online.tuned.noise import NoiseFilter
from streamclust.online.tuned.rule import TunedRule
from streamclust.summary.fading import NEEDS_TIMES, Clock, Stretch
from streamclust.summary.sites import Summary

# By preset.
RULES: dict[str, type[TunedRule | PaperRule]] = {"tuned": TunedRule, "paper": PaperRule}

# Of the rules. A stored operator keeps its own until it is retuned, so that its journal and its
# recordings give the events that they gave before. Revision 1 is that of release 0.1.0.
REVISION = 2

_NO_MOMENTS, _NO_BLUR = frozen(np.empty(0, np.int64)), frozen(np.empty(0))


class Taken(NamedTuple):
    """What became of each point of a batch, and the rows that changed something."""

    labels: Ints
    distances: Floats
    scores: Floats | None
    caused: list[tuple[int, list[Change]]]


class Operator(abc.ABC):
    """The state of one model, which meets `Clusterer`. `start` creates its summary and rule."""

    kind: ClassVar[str]
    stored_fields: ClassVar[tuple[str, ...]] = ()  # a subclass's own
    added_fields: ClassVar[tuple[str, ...]] = ()  # those of them that release 0.1.0 did not store
    phase = 0

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings, self.metric = settings, metric_named(settings["metric"])
        self.rule_type: type[Rule] = RULES[settings.get("preset", "tuned")]
        self.clock = Clock(settings["half_life"]) if settings["half_life"] else None
        self.width: int | None = None
        self.names: Names = None
        self.points = self.seq = self.next_id = 0  # Every id below `next_id` has had its event.
        self.lineage = Lineage([])
        self.revision, self.built = REVISION, len(settings["built"] or ())
        self.retuned_from: dict[str, Any] | None = None  # the settings, until the next point
        self.noise: NoiseFilter | None = None
        self._warnings = LateWarnings()

    def blank(self, **changes: Any) -> Self:
        blank = type(self)(self.settings | changes)
        blank.set_scale(self.metric.scale)
        blank.revision, blank.names = self.revision, self.names if self.built else None
        return blank

    def set_scale(self, scale: tuple[float, ...] | None) -> None:
        self.metric = self.metric.scaled(scale)

    def start(self, width: int, noise: dict[str, Any] | None = None) -> None:
        size, seed = self.settings["summary_size"], self.settings["seed"]
        embedded_width = self.metric.embedded_width(width)
        self.summary = Summary(self.metric.space, embedded_width, size, seed, self.revision > 1)
        self.sampler = Sampler(self.metric, self.summary.means.shape[1], seed)
        self.sample = self.sampler.sample
        self.rule = self._new_rule()
        self.rule.table.tally["next_id"] = self.next_id
        self.width = width
        self._add_noise_filter(noise)

    def retune(self, settings: dict[str, Any]) -> None:
        """Take checked settings. They have their effect when the next point comes."""
        if settings == self.settings:
            return
        if self.width is None:
            self.clock = Clock(settings["half_life"]) if settings["half_life"] else None
            self.revision = REVISION
        else:
            self.retuned_from = self.retuned_from or self.settings
        self.settings = settings

    def widen(self, width: int) -> None:
        """Add coordinates, which are 0 for all the points so far. No distance changes."""
        if self.width is not None:
            table, stored = facilities.widened(self.rule.table, width), self.rule.dump()
            self.summary.widen(width)
            self.sampler.widen(width)
            self.rule = self._new_rule()
            self.rule.table, self.width = table, width
            self.rule.load(stored)
            self._add_noise_filter(self.noise.dump() if self.noise else None)

    def apply(self, operation: Operation) -> Applied:
        if isinstance(operation, Retune):
            self.retune(retuned(self.settings, operation.changes))
            return without_labels([])
        if isinstance(operation, Digest):
            return without_labels(self._absorb(operation))
        return self._number(operation, len(operation.points))

    def _absorb(self, digest: Digest) -> list[Event]:
        demand, count, times = digest
        # A summary's sites come sorted by place, which is the worst order for opening clusters.
        order = np.random.default_rng([self.settings["seed"], self.points]).permutation(len(demand))
        order = order if times is None else np.arange(len(demand))
        means, weights, blur = (
            frozen(a[order]) for a in (demand.means, demand.weights, demand.blur)
        )
        events = self._number(Points(means, weights, times), count, blur).events
        self.points += count
        if len(demand):
            stats = self.rule.table.stats
            for event in events:
                if event.type == "open":
                    stats["opened"][stats["id"] == event.cluster] = event.index
            # A summary doesn't say in which order its points came.
            stats["last_seen"], stats["last_seen_time"] = -1, facilities.NO_MOMENT
        return events

    def _number(self, batch: Points, count: int, blur: Floats | None = None) -> Applied:
        """Take rows that stand for `count` points. The events' indices are spread over those."""
        seq, first, too_late, events = self.seq, self.points, self.too_late, list[Event]()
        taken = self.take(batch, blur)
        for row, changes in taken.caused:
            time = None if batch.times is None else format_time(batch.times[row])
            index = first + row * count // len(batch.points)
            events += number_changes(changes, seq + len(events), index, time)
        if self.clock:
            self._warnings.note(self.clock.too_late_since(too_late), self.too_late)
        return Applied(taken.labels, events, {}, taken.distances, taken.scores)

    def take(self, batch: Points, blur: Floats | None = None) -> Taken:
        """With `blur`, the rows are a digest's, and are embedded already."""
        points, weights, times, _, ids, scores = batch
        count, is_raw = len(points), blur is None
        labels, prices = np.empty(count, np.int64), np.empty(count)
        taken = Taken(labels, prices, np.empty(count) if scores else None, [])
        if not count:
            return taken
        if is_raw and times is None and isinstance(self.settings["half_life"], datetime.timedelta):
            raise InputError(NEEDS_TIMES)
        first_id, caused = self.next_id, taken.caused
        changes = self._prepare((points if is_raw else self.metric.restore(points[:1])).shape[1])
        moments = frozen(times.view(np.int64)) if is_raw and times is not None else _NO_MOMENTS
        embedded, done = self.metric.embed(frozen(points)) if is_raw else points, 0
        first, blur = (self.points, _NO_BLUR) if blur is None else (NO_INDEX, blur)
        fades = is_raw or times is not None
        for half_lives, stop, masses, growths, _ in self._stretches(weights, times, fades):
            changes += self._let_pass(half_lives) if half_lives else []
            arrivals = Arrivals(first, embedded, masses, moments, blur, labels, prices)
            scored = done
            while done < stop:
                # What has changed before a point goes out with that point's events.
                done = self._serve(arrivals, done, done + 1 if changes else stop)
                if (logged := self._read_log()) and not changes:
                    first_id = self.next_id  # The kernel has stamped those that it opened.
                last = logged.pop()[1] if logged and logged[-1][0] == done - 1 else []
                if (later := self._settle_all()) or changes:
                    last = changes + last + later
                    self._finish_point(arrivals, done - 1, last, first_id)
                for row, changes in [*logged, (done - 1, last)] if last else logged:
                    caused.append((row, _divide(changes, growths[row]) if self.clock else changes))
                    self.seq += len(changes)
                changes, first_id = [], self.next_id
                if taken.scores is not None and (done == stop or self.sample.is_due):
                    taken.scores[scored:done] = self.score_on_arrival(embedded[scored:done])
                    scored = done
                if self.sample.is_due:
                    self.sampler.make_room(self.rule.table, self.summary.limit)
        if ids:
            self.sample.note_ids(self.points, ids)
        self.points += count if is_raw else 0
        self.metric.distances_at(prices)
        return taken

    def _stretches(
        self, weights: Floats, times: Times | None, fades: bool = True
    ) -> Iterable[Stretch]:
        if self.clock and fades:
            return self.clock.stretches(weights, times)
        return [Stretch(0.0, len(weights), weights, unit_weights(len(weights)))]

    @property
    def centers(self) -> Floats:
        """The live clusters' embedded centres. It is a view."""
        return self.rule.table.centers[: facilities.live(self.rule.table)]

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """Return the id of the live cluster nearest to each point, and the distance to it."""
        if self.width is None:
            ids, built, _ = self.clusters()
            centers = self.metric.embed(built) if len(ids) else built
        else:
            ids, centers = self.rule.table.stats["id"], self.centers
        if not (len(centers) and len(points)):
            return np.full(len(points), -1), np.full(len(points), np.inf)
        slots, distances = self.metric.assign(self.metric.embed(points), centers)
        return ids[slots], distances

    def score(self, points: Floats) -> Floats:
        """Score points against all of the stream so far."""
        if self.width is None:
            return np.zeros(len(points))
        scorer = self.sampler.latest_scorer(self.centers, self.points, self.settings.get("k"))
        return scorer.score(self.metric.embed(points))

    def score_on_arrival(self, embedded: Floats) -> Floats:
        return self.sampler.arrival_scorer(self.settings.get("k")).score(embedded)

    def with_built_open(self) -> Self:
        """Return one that has opened its built centres, and has taken no point."""
        started = self.blank()
        started._prepare(len(self.settings["built"][0]))  # noqa: SLF001
        return started

    @property
    def settles_in_kernel(self) -> bool:
        """Whether the tuned rule's kernel makes all the changes that points cause."""
        return self.rule_type is TunedRule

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
            built = np.array(self.settings["built"]) if self.built else np.empty((0, 0))
            return self.next_id + np.arange(self.built), built, np.zeros(self.built)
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
            return Totals(self.built, self.phase, 0.0, 0)
        costs = self.rule.table.stats["cost"][: facilities.live(self.rule.table)]
        cost = float(costs.sum() * self.metric.unit / self.growth)
        return Totals(len(costs), self.phase, cost, self.too_late)

    @abc.abstractmethod
    def _new_rule(self) -> Rule: ...

    @abc.abstractmethod
    def _fade(self, half_lives: float) -> list[Change]:
        """Let some time pass, and return the changes."""

    @abc.abstractmethod
    def _follow_settings(self, old: dict[str, Any]) -> list[Change]:
        """Bring the clusters in line with settings that have changed, and return the changes."""

    @property
    def tuned(self) -> TunedRule:
        """The rule, for what only the tuned one can do. The settings have been checked for that."""
        return cast(TunedRule, self.rule)

    def _prepare(self, width: int) -> list[Change]:
        """Do what has waited for a point: the start, or a change of settings."""
        if self.width is None:
            self.start(width)
            return self._open_built() if self.built else []
        if (old := self.retuned_from) is None:
            return []
        self.retuned_from, self.revision, changes = None, REVISION, []
        if (half_life := self.settings["half_life"]) != old["half_life"]:
            changes = self._let_pass(math.log2(self.growth)) if self.growth > 1 else []
            self.clock = Clock(half_life, after=self.clock) if half_life else None
        return changes + self._follow_settings(old)

    def _open_built(self) -> list[Change]:
        centers = self.metric.embed(np.array(self.settings["built"])).copy()
        changes = self._carry_out(Adoption([], centers, []))
        self.rule.table.stats["is_built"][: self.built] = 1
        return changes

    def _add_noise_filter(self, stored: dict[str, Any] | None = None) -> None:
        if share := self.settings["outliers"]:
            self.noise = NoiseFilter(share, self.metric.space, self.summary.means.shape[1])
            if stored:
                self.noise.load(stored)
            self.tuned.gate = self.noise.gate

    def _serve(self, arrivals: Arrivals, start: int, stop: int) -> int:
        if self.noise:
            stop = min(stop, start + max(1, self.noise.reviews.due - self.tuned.seen))
        return self.rule.serve(arrivals, self.sample.rows, start, stop)

    def _settle_all(self) -> list[Change]:
        changes = self._settle()
        if self.noise and (seen := self.tuned.seen) >= self.noise.reviews.due:
            self.noise.reviews.advance(seen)
            sites = demand_in(self.summary, self.metric)
            if self._is_established() and len(
                rows := self.noise.review(sites, self.centers, self.built)
            ):
                self.summary.drop(rows)
                changes += self._drop_noise(demand_in(self.summary, self.metric))
        return changes

    def _is_established(self) -> bool:
        """Whether the clusters are past their start, when every distinct point opens one."""
        return True

    def _drop_noise(self, sites: Demand) -> list[Change]:
        """Give up the clusters that served only noise, now that it has left the summary."""
        is_needed = np.arange(len(self.centers)) < self.built
        is_needed[sites.served(self.centers)[0]] = True
        changes = self._adopt(self.centers[is_needed])
        self.tuned.forget_costs(sites)
        return changes

    def _let_pass(self, half_lives: float) -> list[Change]:
        changes = self._fade(half_lives)
        emptied = not len(self.summary)
        if self.noise:
            self.noise.fade(self.tuned.seen, half_lives, emptied)
        self.sampler.fade(half_lives, emptied, self.centers)
        return changes

    def _read_log(self) -> list[tuple[int, list[Change]]]:
        if not (logged := self.rule.read_log(self.metric)):
            return []
        for retired in logged.retired:
            self.lineage.retire(*retired)
        self.next_id = self.rule.table.tally.item()[1]
        return logged.caused

    def _finish_point(
        self, arrivals: Arrivals, row: int, changes: list[Change], first_id: int
    ) -> None:
        """Follow a point through the changes that go out with it, and stamp the new clusters."""
        label, has_moved = arrivals.labels.item(row), False
        for change in changes:
            if change["type"] in ("merge", "move") and change["cluster"] == label:
                label, has_moved = change.get("into", label), True
        moment = arrivals.moments.item(row) if len(arrivals.moments) else facilities.NO_MOMENT
        stamp = first_id, arrivals.first + row, moment
        space, table, point = self.metric.space, self.rule.table, arrivals.points[row]
        price = facilities.finish_point(space, table, *stamp, label, point)
        if has_moved:
            arrivals.labels[row], arrivals.prices[row] = label, price

    def _settle(self) -> list[Change]:
        """Finish the point at which the rule stopped, and return the changes that it caused."""
        count, next_id, _ = self.rule.table.tally.item()
        if next_id == self.next_id:
            return []
        self.next_id = next_id
        return [self._report_center("open", count - 1), *self._report_merges("radius")]

    def _adopt(self, centers: Floats, may_move: bool = False) -> list[Change]:
        """Give the clusters a new set of centres, and return the changes."""
        plan = plan_adoption(self.rule.table, self.metric, centers, may_move)
        return self._carry_out(plan)

    def _carry_out(self, plan: Adoption) -> list[Change]:
        table = self.rule.table = facilities.with_room(self.rule.table, len(plan.opens))
        space, changes = self.metric.space, []
        for row, center in plan.moves:
            facilities.move(space, table, row, center)
            changes.append(self._report_center("move", row))
        for center in plan.opens:
            facilities.add(space, table, center)
            changes.append(self._report_center("open", facilities.live(table) - 1))
        self.next_id += len(plan.opens)
        gone = [row for row, _ in plan.merges]
        for done, (row, host) in enumerate(plan.merges):
            facilities.merge(space, table, row - done, host - bisect.bisect(gone, host, 0, done))
        return changes + self._report_merges("swap")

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


def _divide(changes: list[Change], growth: float) -> list[Change]:
    """Turn stored weights and bounds into current ones. See `summary.fading`."""
    for change in changes:
        for name in ("weight", "bound"):
            if name in change:
                change[name] = float(change[name] / growth)
    return changes
