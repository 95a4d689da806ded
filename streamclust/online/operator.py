"""`Operator`: one model without keys. It carries out operations, and numbers their events."""

from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from streamclust.core.times import format_time
from streamclust.events import Event, number_changes
from streamclust.kernels.arrays import Floats, frozen
from streamclust.offline.digest import Digest
from streamclust.online.driver import Driver
from streamclust.online.operations import (
    Advance,
    Applied,
    Operation,
    Points,
    Retune,
    check_times,
    without_labels,
)
from streamclust.online.parts.protocol import Part, Policy
from streamclust.online.parts.registry import find_unsupported
from streamclust.online.policies.settings import retuned
from streamclust.online.state import State, Totals
from streamclust.online.stored.revisions import RETUNED
from streamclust.online.table.facilities import NO_MOMENT
from streamclust.online.timeline.clock import clock_for
from streamclust.online.timeline.schedule import Timeline
from streamclust.online.timeline.warnings import TimeWarnings, warn_of_unheld

P = TypeVar("P", bound=Part)


class Operator:
    """A state and its driver. It meets `Clusterer`."""

    def __init__(self, state: State, policy: type[Policy]) -> None:
        self.state, self.policy, self.driver = state, policy, Driver(state, policy)
        self._warnings = TimeWarnings()

    def blank(self, **changes: Any) -> Self:
        own, state = self.state, self.policy.state_kind(self.state.settings | changes)
        state.metric, state.revision = state.metric.scaled(own.metric.scale), own.revision
        state.names = own.names if own.built else None
        state.stream_clock, state.warned = own.stream_clock, own.warned
        return type(self)(state, self.policy)

    def part(self, kind: type[P]) -> P:
        """Return the policy or the part of some class, which it must have."""
        return next(part for part in self.driver.hooked if isinstance(part, kind))

    def unsupported(self, allows: Callable[[Part], bool]) -> list[str]:
        """Name what keeps the model from running where only some parts are allowed."""
        return find_unsupported(self.state.settings, self.driver.hooked, allows)

    def set_scale(self, scale: tuple[float, ...] | None) -> None:
        self.state.metric = self.state.metric.scaled(scale)

    @property
    def too_late(self) -> int:
        return self.state.too_late

    def waits_for_time(self) -> bool:
        return self.driver.waits_for_time()

    def totals(self) -> Totals:
        return self.state.totals()

    def apply(self, operation: Operation) -> Applied:
        with self.state.lock:
            if isinstance(operation, Points):
                check_times(self.state.settings, operation)
                return self._take(operation, len(operation.points))
            if isinstance(operation, Digest):
                return without_labels(self._take_digest(operation))
            if isinstance(operation, Retune):
                self.retune(retuned(self.state.settings, operation.changes))
                return without_labels([])
            state, events, seq, held = (
                self.state,
                list[Event](),
                self.state.seq,
                self.state.held_rows,
            )
            for _, changes in self.driver.tell(operation):
                events += number_changes(
                    changes, seq + len(events), state.points - 1, state.time_now
                )
            state.alarms.note(events)
            return without_labels(
                events, 0 if isinstance(operation, Advance) else held - state.held_rows
            )

    def retune(self, settings: dict[str, Any]) -> None:
        """Take checked settings. They have their effect when the next point comes."""
        if settings == (state := self.state).settings:
            return
        state.clock = state.clock or clock_for(settings)
        if state.width is None:
            state.settings, state.timeline = settings, Timeline()
            state.revision = max(state.revision, RETUNED)
            self.driver = Driver(state, self.policy)
        else:
            state.settings, state.retuned_from = settings, state.settings_in_force
            self.driver.choose_parts()  # The clock is stored from now on.

    def _take(self, batch: Points, count: int, variance: Floats | None = None) -> Applied:
        """Take rows that stand for `count` points. The events' indices are spread over those."""
        state, events = self.state, list[Event]()
        seq, first, faults = state.seq, state.points, state.timeline.faults
        unheld = state.late_points, state.over_limit
        run = self.driver.take(batch, variance)
        warn_of_unheld(unheld, (state.late_points, state.over_limit))
        for row, changes in run.caused:
            time = None if batch.times is None else format_time(batch.times[row])
            index = first + row * count // len(batch.points)
            events += number_changes(changes, seq + len(events), index, time)
        if wrong := state.timeline.wrong_times_since(faults):
            self._warnings.note(wrong, self.too_late)
        state.alarms.note(events)
        return Applied(run.arrivals.labels, events, {}, run.arrivals.unit_costs, run.scores)

    def _take_digest(self, digest: Digest) -> list[Event]:
        (demand, count, times), state = digest, self.state
        # Micro-clusters come sorted by place, which is the worst order for opening clusters.
        random = np.random.default_rng([state.settings["seed"], state.points])
        order = random.permutation(len(demand)) if times is None else np.arange(len(demand))
        means, weights, variance = (
            frozen(a[order]) for a in (demand.means, demand.weights, demand.variance)
        )
        events = self._take(Points(means, weights, times), count, variance).events
        state.points += count
        if len(demand):
            opened = {event.cluster: event.index for event in events if event.type == "open"}
            stats = state.stats
            stats["opened"] = [opened.get(*each) for each in stats[["id", "opened"]].tolist()]
            # A digest doesn't say in which order its points came.
            stats["last_seen"], stats["last_seen_time"] = -1, NO_MOMENT
        return events
