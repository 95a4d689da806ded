"""The only Python loop over points.

The driver asks the policy and each part how far it may run, has the policy serve that far, and then
lets each one observe the rows and do what is due. Horizons count points or stream time, so where a
batch ends never matters.
"""

import functools
import inspect
from typing import Any

import numpy as np

from streamclust.kernels.arrays import Floats, frozen
from streamclust.offline.demand import NO_VARIANCE
from streamclust.online.operations import Advance, Keep, Points, Remove
from streamclust.online.parts.protocol import Caused, Part, Policy, Run
from streamclust.online.parts.registry import PARTS
from streamclust.online.state import State
from streamclust.online.stored.revisions import RETUNED
from streamclust.online.table import facilities
from streamclust.online.table.arrivals import NO_INDEX, Arrivals
from streamclust.online.table.changes import Change
from streamclust.summary.fading import NO_MOMENTS


class Driver:
    """Runs a policy, and the parts that a state's settings call for."""

    def __init__(self, state: State, policy: type[Policy]) -> None:
        self.state, self.policy = state, policy(state)
        self.hooked: list[Part] = [self.policy]  # and then the parts
        self.choose_parts()

    def start(self, width: int) -> None:
        """Make the arrays for a width, or add coordinates that are 0 for all the points so far."""
        (self.state.start if self.state.width is None else self.state.widen)(width)
        self._allocate(self.hooked)

    def take(self, batch: Points, variance: Floats | None = None) -> Run:
        """Serve a batch. With `variance`, its rows are a digest's embedded micro-clusters."""
        state, count = self.state, len(batch.points)
        results = np.empty(count, np.int64), np.empty(count)
        if variance is None:
            moments = NO_MOMENTS if batch.times is None else frozen(batch.times.view(np.int64))
            points = state.metric.embed(frozen(batch.points)) if count else batch.points
            arrivals = Arrivals(state.points, points, batch.weights, moments, NO_VARIANCE, *results)
        else:
            arrivals = Arrivals(
                NO_INDEX, batch.points, batch.weights, NO_MOMENTS, variance, *results
            )
        scores = np.empty(count) if batch.scores else None
        run = Run(batch, arrivals, self.policy, self.hooked, scores)
        if count:
            if state.width is None:
                first = batch.points if variance is None else state.metric.restore(batch.points[:1])
                self.start(first.shape[1])
            self._serve(run, self._retune(run, old) if (old := state.retuned_from) else [])
            state.metric.distances_at(arrivals.unit_costs)
            state.points += count if variance is None else 0
        return run

    def tell(self, operation: Remove | Keep | Advance) -> Caused:
        """Carry out an operation that has no points."""
        if isinstance(operation, Advance):
            parts = (self.hooked[at] for at in self._hooks["advance"])
            caused = [(0, [change for part in parts for change in part.advance(operation)])]
        else:
            caused = self.policy.remove(operation)
        self.state.seq += sum(len(changes) for _, changes in caused)
        return [(row, changes) for row, changes in caused if changes]

    def waits_for_time(self) -> bool:
        return any(self.hooked[at].waits_for_time() for at in self._hooks["waits_for_time"])

    def _serve(self, run: Run, early: list[Change]) -> None:
        """`early` holds the changes that were made before a row, and go out with it."""
        count, parts, hooks = len(run.batch.points), self.hooked, self._hooks
        while (start := run.done) < count:
            for at in hooks["before"]:
                early += parts[at].before(run)
            rows = 1 if early else count - start
            for at in hooks["horizon"]:
                rows = min(rows, parts[at].horizon(run))
            run.done, caused = self.policy.serve(run.arrivals, start, start + rows)
            if run.done == start:
                continue
            for at in hooks["observe"]:
                parts[at].observe(run, start)
            late: list[Change] = []
            for at in hooks["after"]:
                late += parts[at].after(run)
            if early or late:
                row = run.done - 1
                own = caused.pop()[1] if caused and caused[-1][0] == row else []
                caused.append((row, changes := early + own + late))
                self._follow_point(run.arrivals, row, changes)
                early = []
            if caused:
                self._report(run, caused)

    def _follow_point(self, arrivals: Arrivals, row: int, changes: list[Change]) -> None:
        """Follow a point through the changes that go out with it, and stamp the new clusters."""
        state, label, has_moved = self.state, arrivals.labels.item(row), False
        first_id = state.next_id
        for change in changes:
            if change["type"] == "open":
                first_id = min(first_id, change["cluster"])
            elif change["type"] in ("merge", "move") and change["cluster"] == label:
                label, has_moved = change.get("into", label), True
        moment = arrivals.moments.item(row) if len(arrivals.moments) else facilities.NO_MOMENT
        stamp, point = (first_id, arrivals.first + row, moment), arrivals.points[row]
        unit_cost = facilities.finish_point(state.metric.space, state.table, *stamp, label, point)
        if has_moved:
            arrivals.labels[row], arrivals.unit_costs[row] = label, unit_cost

    def _report(self, run: Run, caused: Caused) -> None:
        for row, changes in caused:
            self.state.seq += len(changes)
            for at in self._hooks["note_changes"]:
                self.hooked[at].note_changes(run, row, changes)
        run.caused += caused

    def _retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        self.state.retuned_from, self.state.revision = None, max(self.state.revision, RETUNED)
        changes = [
            each for part in (*self.hooked[1:], self.policy) for each in part.retune(run, old)
        ]
        self._allocate(self.choose_parts())
        return changes

    def choose_parts(self) -> list[Part]:
        """Keep the parts that are still wanted, add those that are missing, and return the new."""
        had = {type(part): part for part in self.hooked}
        wanted = (kind for kind in PARTS if kind.is_wanted(self.state))
        self.hooked[1:] = [had.get(kind) or kind(self.state) for kind in wanted]
        self._hooks = _find_hooks(*map(type, self.hooked))
        return [part for part in self.hooked if type(part) not in had]

    def _allocate(self, parts: list[Part]) -> None:
        for part in parts:
            part.allocate()
        watching = (self.hooked[at] for at in self._hooks["note_micro_clusters"])
        self.state.summary.watchers = tuple(part.note_micro_clusters for part in watching)


@functools.lru_cache
def _find_hooks(*kinds: type[Part]) -> dict[str, list[int]]:
    """Return the positions of the classes that override each hook, in the order of the calls."""
    hooks = {
        name: [at for at, kind in enumerate(kinds) if getattr(kind, name) is not plain]
        for name, plain in inspect.getmembers(Part, inspect.isfunction)
    }
    hooks["before"].sort(key=lambda at: at == 0)  # The policy comes last.
    return hooks
