"""Runs the detector of `surges` ahead of the policy, and turns what it finds into events."""

from typing import Any

import numpy as np

from streamclust.core.envelope import as_columns, as_records
from streamclust.core.times import MICROSECOND, format_moment
from streamclust.kernels.arrays import Floats, enlarged, frozen
from streamclust.offline.demand import Demand
from streamclust.offline.search.following import find_median
from streamclust.online.operations import Advance
from streamclust.online.parts.protocol import NO_HORIZON, Part, Run
from streamclust.online.state import State
from streamclust.online.surges import arrays, watching, zones
from streamclust.online.surges.arrays import ENDED, FREE, LASTING, NEW, SETTLED, Detector
from streamclust.online.table.changes import Change
from streamclust.online.timeline.clock import HOUR, PERIOD

# The types of a detector's first fields
_RECORDS = arrays.TALLY, arrays.ZONE, arrays.SURGE, arrays.KIND, arrays.POINT, arrays.POINT


class Surges(Part):
    """It changes no label. Its events go out with the first point or tick after a period's end."""

    settings = ("surges",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._found: Detector | None = None
        self._watched = 0  # rows of the batch

    @property
    def is_learning(self) -> bool:
        return not (self._found and self._found.tally["is_ready"].item())

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        if self._found:
            self._found.tally["interval"] = self._interval_hours
        return []

    def before(self, run: Run) -> list[Change]:
        arrivals, changes, state = run.arrivals, list[Change](), self.state
        if run.nows is None:  # A merge's digest
            return changes
        if not self._watched:
            self._found = self._found or zones.new_detector(
                arrivals.points[:1],
                state.metric.space,
                state.settings["seed"],
                self._interval_hours,
            )
        while self._watched == run.done and self._found:
            changes += self._report()
            columns = frozen(arrivals.points), frozen(run.batch.weights), arrivals.moments, run.nows
            self._watched = watching.watch(self._found, *columns, run.done)
        return changes

    def horizon(self, run: Run) -> int:
        return self._watched - run.done if run.nows is not None else NO_HORIZON

    def observe(self, run: Run, start: int) -> None:
        if run.done == len(run.arrivals.points):
            self._watched = 0

    def advance(self, tick: Advance) -> list[Change]:
        changes, clock = list[Change](), self.state.clock
        while self._found and clock:
            watching.pass_time(self._found, clock.now)
            if not self._found.tally["is_due"].item():
                break
            changes += self._report()
        return changes

    def waits_for_time(self) -> bool:
        return bool(self._found and any(self._found.tally[["lasting", "is_touched"]].item()))

    def keeps_key(self) -> bool:
        return True

    def dump(self) -> dict[str, Any]:
        if not (found := self._found):
            return {}
        used = found.tally["sampled"].item()
        found = found._replace(sample=found.sample[:used], sample_points=found.sample_points[:used])
        return {"surges": [as_columns(one) if one.dtype.names else one for one in found[:-2]]}

    def load(self, stored: dict[str, Any]) -> None:
        if not (own := stored.get("surges")):
            return
        own[: len(_RECORDS)] = map(as_records, own, _RECORDS)
        found = Detector._make([*own, *zones.scratch_for(own[Detector._fields.index("centers")])])
        size = zones.RECENT_SHARE * len(found.recent)
        self._found = found._replace(
            sample=enlarged(found.sample, size), sample_points=enlarged(found.sample_points, size)
        )

    @property
    def _interval_hours(self) -> float:
        return float(self.state.settings["surges"] / MICROSECOND / HOUR)

    def _report(self) -> list[Change]:
        found, state, changes = self._found, self.state, []
        if not (found and found.tally["is_due"].item()):
            return []
        for at, stage in enumerate(found.surges["stage"].tolist()):
            if stage in (ENDED, SETTLED):
                changes.append(self._report_calm(found, at))
        for at in np.flatnonzero(found.surges["stage"] == NEW).tolist():
            changes.append(self._report_surge(found, at))
        if found.tally["has_zones_due"].item():
            found.tally["zones_seen"] = found.tally["seen"]
            self._found = zones.renew_zones(found, state.metric, state.centers, state.clusters()[2])
        if self._found is not found or any(change["type"] == "calm" for change in changes):
            watching.renew_forecasts(self._found or found)
        found.tally["is_due"] = found.tally["has_zones_due"] = 0
        return changes

    def _report_surge(self, found: Detector, at: int) -> Change:
        surge, state = found.surges[at], self.state
        center, surge["stage"], surge["cluster"] = _find_center(found, at, state), LASTING, -1
        if len(state.centers):
            surge["cluster"] = state.stats["id"][state.metric.nearest(center, state.centers).item()]
        place = tuple(state.metric.restore(center)[0].tolist())
        return _describe(found, at) | {"type": "surge", "center": place}

    def _report_calm(self, found: Detector, at: int) -> Change:
        surge, is_member = found.surges[at], found.zones["surge"] == at
        ids, was = self.state.stats["id"], int(surge["cluster"])
        if (slot := self.state.lineage.find_slots([np.array([was])], ids).get(was)) is not None:
            surge["cluster"] = ids[slot]
        if surge["stage"] == SETTLED:
            zones.settle(found, at, self.state.metric)
        floor = found.tally["period"] if surge["stage"] == SETTLED else surge["last_hot"] + 1
        found.zones["floor"][is_member] = np.minimum(floor, found.tally["period"])
        found.zones["surge"][is_member] = -1
        found.zones["level"][is_member], surge["stage"] = 0, FREE
        return _describe(found, at) | {"type": "calm"}


def _describe(found: Detector, at: int) -> Change:
    surge = found.surges[at]
    is_general = surge["zone"] == len(found.centers) and not surge["level"]
    return {
        "cluster": None if is_general else int(surge["cluster"]),
        "since": format_moment(surge["since"] * PERIOD),
        "observed": float(surge["observed"]),
        "expected": float(surge["expected"]),
    }


def _find_center(found: Detector, at: int, state: State) -> Floats:
    """Return the median of the surge's latest points."""
    surge, recent = found.surges[at], found.recent
    is_own = (
        (recent["weight"] > 0)
        & (recent["period"] >= surge["since"])
        & (recent["level"] >= surge["level"])
    )
    if surge["zone"] < len(found.centers):
        is_own &= recent["zone"] == surge["zone"]
    if not is_own.any():
        return found.centers[[min(surge["zone"], len(found.centers) - 1)]]
    points, weights = found.recent_points[is_own], recent["weight"][is_own]
    return find_median(Demand(state.metric, points, weights, np.zeros(len(points))))
