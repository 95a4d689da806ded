"""The base of the policies that run the default rule, which `kernel` holds."""

from typing import Any

import numpy as np

from streamclust.offline.demand import Demand
from streamclust.online.kernel import opening
from streamclust.online.kernel.run import serve_one
from streamclust.online.kernel.stores import OwnStore
from streamclust.online.parts.protocol import Caused, Policy
from streamclust.online.policies.adoption import adopt
from streamclust.online.state import State
from streamclust.online.table import facilities
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.changes import Change


class TunedPolicy(Policy):
    """Serves points by the kernel, and steers that through the state's ledger.

    Costs are in the embedding's units. `patience` multiplies the cost between opening tests, and
    the saving that recentring needs.
    """

    runs_on_shards = True
    closes_faded = True  # whether a cluster that has faded away closes
    stops_at_opens = False  # Set it, and `after` is called at each point that opens a cluster.

    def __init__(self, state: State, facility_cost: float = 0.0, patience: float = 1.0) -> None:
        super().__init__(state)
        state.ledger[0] = facility_cost, 0, 0.0, 0.0, patience, opening.OPENING

    def allocate(self) -> None:
        self.scratch = opening.new_scratch(self.state.summary.arrays, self.state.table)

    def serve(self, arrivals: Arrivals, start: int, stop: int) -> tuple[int, Caused]:
        state, summary = self.state, self.state.summary.arrays
        table = facilities.with_kdtree(facilities.with_room(state.table), state.metric.space)
        state.table, scratch = table, self.scratch
        if len(scratch.members) < len(summary.means) or len(scratch.takers) < len(table.stats):
            scratch = self.scratch = opening.new_scratch(summary, table)
        arrays = state.ledger, state.phases, table, scratch, state.gate
        store = OwnStore(summary, state.sample.rows)
        stop, clusters = serve_one(*arrays, store, arrivals, start, stop, self.stops_at_opens)
        if clusters >= 0:
            state.summary.make_room(clusters)
        return stop, state.read_log(scratch.log)

    def start_opening(self, facility_cost: float) -> None:
        ledger = self.state.ledger
        ledger["facility_cost"], ledger["mode"] = facility_cost, opening.OPENING
        ledger["next_test"] = ledger["cost"]

    def stop_opening(self) -> None:
        self.state.ledger["facility_cost"] = self.state.ledger["next_test"] = np.inf

    def drop_noise(self) -> list[Change]:
        """Give up the clusters that served only noise."""
        demand, centers = self.state.stored_demand(), self.state.centers
        is_needed = np.arange(len(centers)) < self.state.built
        is_needed[demand.served(centers)[0]] = True
        given_up = adopt(self.state, centers[is_needed])
        self.estimate_costs(demand)
        return given_up

    def estimate_costs(self, demand: Demand) -> None:
        """Estimate the clusters' costs and cores anew from the summary."""
        stats, centers, ledger = self.state.stats, self.state.centers, self.state.ledger
        slots, distances = demand.served(centers)
        served = np.bincount(slots, demand.weights, len(stats))
        costs = np.bincount(slots, demand.weights * distances, len(stats)) / demand.metric.unit
        stats["cost"] = stats["weight"] * costs / np.where(served > 0, served, 1.0)
        self.state.table.cores[: len(stats)], stats["pull"] = centers, 0.0
        ledger["cost"] = stats["cost"].sum()
        if np.isfinite(ledger["next_test"]):
            ledger["next_test"] = ledger["cost"]

    def fade(self, half_lives: float) -> list[Change]:
        """Fade the clusters and the summary."""
        state, table, ledger = self.state, self.state.table, self.state.ledger
        ids = state.fade_clusters(half_lives, self.closes_faded)
        state.summary.fade(half_lives, emptied=not facilities.live(table))
        before, cost = ledger["cost"].item(), state.stats["cost"].sum()
        if np.isfinite(wait := ledger["next_test"].item() - before):
            ledger["next_test"] = cost + wait * (min(1.0, cost / before) if before else 1.0)
        ledger["cost"] = cost
        return state.report_closes(ids)

    def dump(self) -> dict[str, Any]:
        return {"rule": opening.dump_ledger(self.state.ledger[0])} if self.state.width else {}

    def load(self, stored: dict[str, Any]) -> None:
        if self.state.width:
            self.state.ledger[0] = opening.load_ledger(stored["rule"])
