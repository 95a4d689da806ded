"""k clusters over a set of points that changes. `held` does the work. No theorem covers it."""

from typing import Any

import numpy as np

from streamclust.core.point_ids import PointIds
from streamclust.kernels.arrays import frozen
from streamclust.offline.search.resizing import drop_cheap
from streamclust.online.held import serving, upkeep
from streamclust.online.held.serving import EXPIRED, GOING_ON, NEW_PLACE, SET_BACK, Given
from streamclust.online.held.state import HeldState
from streamclust.online.operations import Advance, Keep, Remove
from streamclust.online.parts.protocol import Caused, Policy, Run
from streamclust.online.table import facilities
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.changes import Change
from streamclust.online.timeline.clock import NEVER
from streamclust.summary.fading import NO_MOMENTS

MAX_HELD, MAX_HELD_NUMBERS = 10_000_000, 250_000_000  # points, and their coordinates

_NO_IDS = PointIds(np.empty((0, 1), np.uint64), np.empty(0, np.bool_))
_STORED = ["now", "added", "dropped", "review_at", "reviews", "noise_radius", "noise_credit"]


class DynamicPolicy(Policy):
    """Takes points into the held set and out of it, and has the clusters follow."""

    kind, settings, state_kind = "dynamic", ("window", "k", "outliers"), HeldState
    state: HeldState

    def allocate(self) -> None:
        state = self.state
        assert state.width
        state.rule["limit"] = min(MAX_HELD, MAX_HELD_NUMBERS // state.width)
        state.rule["k"] = state.settings_in_force["k"]
        state.held.make_room(state.width)
        state.reviewed = state.draw_sample()

    def before(self, run: Run) -> list[Change]:
        state, stop, self.state.rule["stop"] = self.state, self.state.rule["stop"], GOING_ON
        ids = run.batch.ids if isinstance(run.batch.ids, PointIds) else _NO_IDS
        nows, words = NO_MOMENTS if run.nows is None else run.nows, frozen(ids.words)
        self._given = Given(frozen(run.batch.points), nows, words, ids.is_integer, ids.replaces)
        if stop == SET_BACK:
            self._set_back(nows.item(run.done))
        if len(state.held.rows.counts) != len(state.centers):  # The built ones have opened.
            state.reassign()
        self._room = state.held.make_room(id_words=words.shape[1])
        return upkeep.repair(state) if stop == EXPIRED else []

    def serve(self, arrivals: Arrivals, start: int, stop: int) -> tuple[int, Caused]:
        state, rule = self.state, self.state.rule
        arrays = state.rules, state.held.rows, state.table, arrivals, self._given
        stop = serving.serve(*arrays, start, min(stop, start + self._room))
        state.late_points += int(rule["too_late"])
        state.over_limit += int(rule["over_limit"])
        rule["too_late"] = rule["over_limit"] = 0
        return stop, []

    def after(self, run: Run) -> list[Change]:
        if (stop := (state := self.state).rule["stop"]) < NEW_PLACE:
            return []
        state.rule["stop"], changes, row = GOING_ON, [], run.done - 1
        point = run.arrivals.points[row : row + 1]
        if stop == NEW_PLACE and not state.needs_repair:
            changes = upkeep.open_at_last_point(state, point)
        changes += upkeep.keep_up(state)
        if changes and (stop == NEW_PLACE or run.arrivals.labels[row] >= 0):  # Noise stays so.
            label, cost = -1, np.inf
            if len(state.centers):
                label = state.stats["id"].item(state.metric.nearest(point, state.centers).item())
                no_stamp = state.next_id, 0, 0
                cost = facilities.finish_point(
                    state.metric.space, state.table, *no_stamp, label, point[0]
                )
            run.arrivals.labels[row], run.arrivals.unit_costs[row] = label, cost
        return changes

    def remove(self, removal: Remove | Keep) -> Caused:
        state, words, caused = self.state, frozen(removal.ids.words), Caused()
        if isinstance(removal, Keep):
            state.held.make_room(id_words=words.shape[1])
            is_kept = np.zeros(len(state.held.stats), np.bool_)
            serving.keep_only(state.rules, state.held.rows, words, is_kept)
            return [(0, upkeep.keep_up(state))]
        done, moments, clock = 0, removal.moments, state.stream_clock or state.clock
        if clock and clock.now != NEVER:  # A deletion dated far ahead must not bar its id for good.
            state.rule["now"] = max(state.rule["now"], clock.now)
            moments = np.where(moments > clock.now + clock.span, clock.now, moments)
        while done < len(words):
            stop = min(len(words), done + state.held.make_room(id_words=words.shape[1]))
            arrays = state.rules, state.held.rows, words[:stop], frozen(moments)
            done = serving.remove(*arrays, state.points - 1, done)
            caused.append((done - 1, upkeep.keep_up(state)))
        return caused

    def advance(self, tick: Advance) -> list[Change]:
        rule = self.state.rule
        if tick.may_go_back and tick.moment < rule["now"]:
            self._set_back(tick.moment)
        rule["now"] = max(tick.moment, rule["now"])
        if self.state.span:
            serving.pass_time(self.state.rules, self.state.held.rows)
        return upkeep.keep_up(self.state)

    def waits_for_time(self) -> bool:
        return bool(self.state.span and any(self.state.held.rows.tally.item()[1:3]))

    def keeps_key(self) -> bool:
        return not self.state.span or self.waits_for_time()

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        state, k = self.state, self.state.settings["k"]
        state.rule["k"] = k
        if len(state.centers) <= k:
            return upkeep.repair(state)
        return upkeep.take_centers(
            state, drop_cheap(state.draw_sample(), state.centers.copy(), k, state.built)
        )

    def dump(self) -> dict[str, Any]:
        state = self.state
        counts = state.late_points, state.over_limit
        return {"held": state.held.dump(), "rule": state.rule[_STORED].item(), "unheld": counts}

    def load(self, stored: dict[str, Any]) -> None:
        state, self.state.rules[_STORED] = self.state, tuple(stored["rule"])
        state.late_points, state.over_limit = stored["unheld"]
        state.held.load(stored["held"])
        if state.width:
            state.reassign()

    def _set_back(self, now: int) -> None:
        """What came under the wrong time counts as of now."""
        state, stats = self.state, self.state.held.stats
        state.rule["now"], stats["time"] = now, np.minimum(stats["time"], now)
        if state.span:
            stats["due"] = np.minimum(stats["due"], now)
            state.held.compact()
