"""Clusters by a radius. `groups` does the work. No theorem covers it."""

import logging
from typing import Any

import numpy as np

from streamclust.core.envelope import as_columns, as_records
from streamclust.kernels.arrays import Mask, Singles
from streamclust.online.groups import advice, serving
from streamclust.online.groups.search import GONE, GROUP, WAITING
from streamclust.online.groups.state import GroupState
from streamclust.online.kernel.opening import OPENS_PER_CALL
from streamclust.online.kernel.stores import OwnStore
from streamclust.online.parts.protocol import NO_HORIZON, Caused, Policy, Run
from streamclust.online.table import changes, facilities
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.changes import Change
from streamclust.summary.fading import LIFETIME

DROPPED_SHARE = 1 / 8  # of the waiting groups, when they are too many

log = logging.getLogger("streamclust")


class ThresholdPolicy(Policy):
    """Keeps the groups' arrays in order between runs of the kernel."""

    kind, state_kind = "threshold", GroupState
    settings = ("radius", "similarity", "min_size", "max_clusters")
    state: GroupState
    _products: Singles | None = None  # for the rows that the kernel has left

    @property
    def name(self) -> str:
        return "radius" if self.state.settings["radius"] else "similarity"

    def allocate(self) -> None:
        state = self.state
        self._log, self._center = self._new_log(), np.empty(state.table.centers.shape[1])
        state.groups.tally["max_clusters"] = state.settings_in_force["max_clusters"]

    def before(self, run: Run) -> list[Change]:
        state, (used, *_) = self.state, self.state.groups.tally.item()
        if not run.done:
            self._products = None
        if state.built and not used:
            (stats := np.zeros(state.built, GROUP))["cluster"], stats["is_built"] = (
                state.stats["id"],
                1,
            )
            state.set_groups(state.groups.tally, stats, state.centers, state.centers)
            self._log = self._new_log()
        elif used == len(state.groups.stats):
            self._drop(np.empty(0, np.int64))
        return []

    def horizon(self, run: Run) -> int:
        count = run.arrivals.first + run.done
        return next((due - count for due in advice.CHECKS if due > count), NO_HORIZON)

    def serve(self, arrivals: Arrivals, start: int, stop: int) -> tuple[int, Caused]:
        state = self.state
        if (table := facilities.with_room(state.table)) is not state.table:
            state.table = table
            self._log = self._new_log()
        if self._products is None or not len(self._products):
            self._products = state.multiply(arrivals.points[start:])
        store, stop = (
            OwnStore(state.summary.arrays, state.sample.rows),
            min(stop, start + len(self._products)),
        )
        arrays = state.groups, table, self._log, store, arrivals, self._products, self._center
        stop = serving.serve(*arrays, start, stop)
        self._products = self._products[stop - start :]
        state.summary.make_room()
        return stop, state.read_log(self._log)

    def after(self, run: Run) -> list[Change]:
        state, tally = self.state, self.state.groups.tally[0]
        if tally["waiting"] >= tally["max_waiting"]:
            stats = state.groups.stats[: tally["used"]]
            rows = np.flatnonzero(stats["cluster"] == WAITING)
            self._drop(
                rows[
                    np.argsort(stats["last_seen"][rows], kind="stable")[
                        : 1 + int(DROPPED_SHARE * len(rows))
                    ]
                ]
            )
        if tally["turned_away"] and "max_clusters" not in state.warned:
            state.warned.add("max_clusters")
            log.warning(
                f"There are {tally['max_clusters']:,} clusters, the max_clusters. No more open "
                "until some merge or fade, so points beyond them get the label -1. Raise the limit "
                "or the radius, or give a half-life."
            )
        if (count := run.arrivals.first + run.done) in advice.CHECKS and len(state.sample):
            advice.check_radius(state, count)
        return []

    def fade(self, half_lives: float) -> list[Change]:
        state, stats = self.state, self.state.groups.stats[: self.state.groups.tally["used"].item()]
        closed = state.fade_clusters(half_lives, closes=True)
        for name in ("weight", "unlabelled"):
            stats[name] *= 2.0**-half_lives
        stats["idle"] += half_lives
        is_gone: Mask = np.isin(stats["cluster"], closed)
        is_gone |= (stats["cluster"] == WAITING) & (stats["idle"] >= LIFETIME)
        if is_gone.any():
            self._drop(np.flatnonzero(is_gone))
        state.summary.fade(half_lives, emptied=not state.groups.tally["used"].item())
        return state.report_closes(closed)

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        self.state.groups.tally["max_clusters"] = self.state.settings["max_clusters"]
        return []

    def dump(self) -> dict[str, Any]:
        if self.state.width is None:
            return {}
        tally, stats, means, centers = self.state.kept_groups()
        waiting = centers[stats["cluster"] == WAITING]  # The table has the others.
        return {"groups": [tally["founded"].item(), as_columns(stats), means, waiting]}

    def load(self, stored: dict[str, Any]) -> None:
        if (state := self.state).width is None:
            return
        state.groups.tally["founded"], columns, means, waiting = stored["groups"]
        stats, centers = as_records(columns, GROUP), np.empty((len(means), state.centers.shape[1]))
        is_waiting = stats["cluster"] == WAITING
        centers[is_waiting] = waiting
        centers[~is_waiting] = state.centers[
            np.searchsorted(state.stats["id"], stats["cluster"][~is_waiting])
        ]
        state.set_groups(state.groups.tally, stats, means.reshape(centers.shape), centers)
        self._log = self._new_log()

    def _new_log(self) -> changes.Log:
        return changes.new_log(OPENS_PER_CALL, *self.state.table.centers.shape)

    def _drop(self, rows: Any) -> None:
        self.state.groups.stats["cluster"][rows], self._products = GONE, None
        self.state.set_groups(*self.state.kept_groups())
