"""Facility location by the default rule."""

from typing import Any

from streamclust.offline.search.resizing import add_best, drop_cheap
from streamclust.online.kernel.merging import merge_down
from streamclust.online.kernel.opening import OPENING_POTENTIAL
from streamclust.online.parts.protocol import Run
from streamclust.online.policies.adoption import adopt
from streamclust.online.policies.tuned import TunedPolicy
from streamclust.online.state import State
from streamclust.online.table.changes import Change

MIN_SAVING = 0.2  # of the facility cost. A faded cluster that saves less merges into its neighbour.


class FacilityPolicy(TunedPolicy):
    """Opens clusters at a fixed facility cost."""

    kind, settings, runs_in_pool = "facility_location", ("facility_cost", "preset"), True

    def __init__(self, state: State) -> None:
        super().__init__(state, state.settings["facility_cost"] / state.metric.unit)

    def fade(self, half_lives: float) -> list[Change]:
        state, closes = self.state, super().fade(half_lives)
        limit = MIN_SAVING * state.settings["facility_cost"] / state.metric.unit
        merge_down(state.metric.space, state.table, limit)
        return closes + state.report_merges("swap")

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        state, cost = self.state, self.state.settings["facility_cost"]
        self.start_opening(cost / state.metric.unit)
        demand, centers = state.stored_demand(), state.centers.copy()
        if cost < old["facility_cost"]:
            centers = add_best(demand, centers, len(centers) + len(demand), cost)
        elif cost > old["facility_cost"]:
            centers = drop_cheap(demand, centers, 1, state.built, OPENING_POTENTIAL * cost)
        return adopt(state, centers) if len(centers) else []
