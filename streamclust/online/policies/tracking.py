"""Exactly k clusters that follow the demand, and change only when that pays. No theorem covers it.

The first k distinct points are the first centres. From then on, points only join their nearest
centre and the summary. At counts of points that the stream alone decides, a cheap check asks
whether the demand has changed. If so, the centres are solved again from the summary, starting where
they are. They are also solved again when the tuned rule proposes a place that would save about as
much as the least useful centre does, which is how a new hot spot is noticed in a long stream.
"""

import math
from typing import Any

import numpy as np

from streamclust.kernels.arrays import Floats
from streamclust.offline.demand import Demand
from streamclust.offline.search.resizing import add_best, drop_cheap, find_losses
from streamclust.offline.search.warm_starts import revise_centers
from streamclust.online.kernel.opening import OPENING_POTENTIAL, PROPOSED, PROPOSING
from streamclust.online.parts.protocol import NO_HORIZON, Run
from streamclust.online.policies.adoption import adopt, carry_out, plan_by_row
from streamclust.online.policies.tuned import TunedPolicy
from streamclust.online.state import State
from streamclust.online.table.changes import Change
from streamclust.online.timeline.schedule import Schedule

CHECK_SHARE = 0.04  # of the faded point count, between two checks

# Any of these since the last solve calls for another.
COST_RISE = 0.08  # of the mean distance
WEIGHT_SHIFT = 0.04  # of the total, from some clusters to others
NEW_SHARE = 0.5  # of the faded point count, in new points

PATIENCE = 0.4  # between the rule's opening tests
PROPOSAL_SPACING = 100  # A solve takes about k squared, so a proposal waits for that over this.


class TrackingPolicy(TunedPolicy):
    """Runs the default rule without its opens and merges, and changes the centres itself."""

    kind, settings = "tracking", ("k", "min_saving")
    closes_faded, stops_at_opens = False, True
    _solved = 0  # the count of points at the last solve
    _mean, _shares = 0.0, np.empty(0)  # the mean cost, and each cluster's share, at that solve
    _asked = 0.0  # what a proposal must save, for each unit of the total weight

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._checks = Schedule(CHECK_SHARE)  # Nothing is due until there are k clusters.
        self._mode = state.ledger["mode"]
        if state.built == state.settings["k"]:
            self.stop_opening()

    def before(self, run: Run) -> list[Change]:
        """Judge the place that the kernel has stopped for, if it has."""
        if self._mode.item() != PROPOSED:
            return []
        state = self.state
        wait = state.revision.spaces_proposals * state.settings["k"] ** 2 // PROPOSAL_SPACING
        return self._solve(self.scratch.center.copy()) if state.seen >= self._solved + wait else []

    def horizon(self, run: Run) -> int:
        return self._checks.points_left(self.state.seen) if self._checks.due else NO_HORIZON

    def after(self, run: Run) -> list[Change]:
        if not self._checks.due:
            if len(self.state.centers) < self.state.settings["k"]:
                return []
            self.stop_opening()
        elif self.state.seen < self._checks.due:
            return []
        self._checks.advance(self.state.seen)
        if self._has_changed():
            return self._solve()
        self._ask_for_proposals()
        return []

    def is_established(self) -> bool:
        return bool(self._checks.due)

    def drop_noise(self) -> list[Change]:
        self.estimate_costs(self.state.stored_demand())
        return self._solve()

    def fade(self, half_lives: float) -> list[Change]:
        self._checks.fade(self.state.seen, half_lives)
        super().fade(half_lives)
        if self._checks.due:
            self._ask_for_proposals()
        return []

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        state, demand, k = self.state, self.state.stored_demand(), self.state.settings["k"]
        centers = add_best(demand, drop_cheap(demand, state.centers.copy(), k, state.built), k)
        changes = adopt(state, centers) if len(centers) else []
        self._checks.due = self._solved = 0
        if len(centers) < k:
            self.start_opening(0.0)
        else:
            self.stop_opening()
        if changes and len(demand):
            self._reweigh(demand)
        return changes

    def dump(self) -> dict[str, Any]:
        counts = [self._checks.due, self._checks.counted, self._solved, self._checks.faded]
        own = {"counts": counts, "mean": self._mean, "shares": self._shares, "asked": self._asked}
        return super().dump() | own

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        self._checks.due, self._checks.counted, self._solved, self._checks.faded = stored["counts"]
        self._mean, self._shares = stored["mean"], stored["shares"]
        self._asked = stored.get("asked", 0.0)  # Release 0.1.0 took no proposals.

    def _measure_clusters(self) -> tuple[float, Floats]:
        stats = self.state.table.stats[: self.state.settings["k"]]
        total = stats["weight"].sum() or math.inf
        return float(stats["cost"].sum() / total), stats["weight"] / total

    def _has_changed(self) -> bool:
        (mean, shares), faded = self._measure_clusters(), self._checks.faded
        noise = math.sqrt(len(shares) / max(faded, 1.0))  # of shares among few points
        return bool(
            self._checks.counted - self._solved >= NEW_SHARE * faded
            or not self._solved
            or mean > (1 + COST_RISE) * self._mean
            or np.abs(shares - self._shares).sum() > 2 * (WEIGHT_SHIFT + noise)
        )

    def _solve(self, proposal: Floats | None = None) -> list[Change]:
        state, demand, changes = self.state, self.state.stored_demand(), []
        saving, centers = state.settings["min_saving"], state.centers.copy()
        random = np.random.default_rng([state.settings["seed"], state.seen])
        if found := revise_centers(demand, centers, saving, random, state.built, proposal):
            if state.revision.moves_only_nearby:
                changes = adopt(state, found.centers, may_move=True)
            else:
                changes = carry_out(state, plan_by_row(state.table, state.metric, *found))
            self._reweigh(demand)
        self._solved, (self._mean, self._shares) = max(1, state.seen), self._measure_clusters()
        if self._takes_proposals() and len(demand):
            least = find_losses(demand, state.centers)[state.built :].min() / state.metric.unit
            self._asked = float(max(least / demand.weights.sum(), saving * self._mean))
            if proposal is None or any(change["type"] == "open" for change in changes):
                state.summary.stats["unsatisfied"] = state.summary.stats["weight"]
        self._ask_for_proposals()
        return changes

    def _takes_proposals(self) -> bool:
        return self.state.revision.takes_proposals and self.state.built < self.state.settings["k"]

    def _ask_for_proposals(self) -> None:
        """Have the kernel open nothing, but stop at a place that would save enough."""
        if self._takes_proposals():
            weights = self.state.table.stats["weight"][: self.state.settings["k"]]
            ledger, saving = self.state.ledger[0], self._asked * weights.sum()
            ledger["facility_cost"], ledger["patience"] = saving / OPENING_POTENTIAL, PATIENCE
            ledger["mode"] = max(ledger["mode"], PROPOSING)
            ledger["next_test"] = min(ledger["next_test"], ledger["cost"] + saving)

    def _reweigh(self, demand: Demand) -> None:
        """Spread the clusters' total weight as the summary is spread, and set their costs."""
        stats, (slots, distances) = self.state.stats, demand.served(self.state.centers)
        costs = demand.weights * distances / self.state.metric.unit
        shares, sums = (np.bincount(slots, each, len(stats)) for each in (demand.weights, costs))
        scale = stats["weight"].sum() / shares.sum()
        stats["weight"], stats["cost"] = scale * shares, scale * sums
        self.state.ledger["cost"] = stats["cost"].sum()
