"""Facility location by the default rule, with reviews that replace centres by better ones."""

from typing import Any

import numpy as np

from streamclust.offline.search.resizing import add_best, drop_cheap
from streamclust.offline.search.warm_starts import revise_centers
from streamclust.online.kernel.merging import merge_down
from streamclust.online.kernel.opening import OPENING_POTENTIAL
from streamclust.online.parts.protocol import NO_HORIZON, Run
from streamclust.online.policies.adoption import adopt, held_and_coming
from streamclust.online.policies.tuned import TunedPolicy
from streamclust.online.state import State
from streamclust.online.table.changes import Change
from streamclust.summary.micro_clusters import first_limit

MIN_SAVING = 0.2  # of the facility cost. A faded cluster that saves less merges into its neighbour.
FUTURE = 0.3  # the weight that a review expects to come, over what has come
MIN_REVIEW_SAVING = 0.005  # of the cost
MOST_REVIEWED = 256  # clusters. With more, a review would take far longer than the points.


class FacilityPolicy(TunedPolicy):
    """Opens clusters at a fixed facility cost."""

    kind, settings, runs_in_pool = "facility_location", ("facility_cost", "preset"), True

    def __init__(self, state: State) -> None:
        super().__init__(state, state.settings["facility_cost"] / state.metric.unit)

    def horizon(self, run: Run) -> int:
        state = self.state
        return max(1, self._find_due() - state.seen) if self._has_reviews else NO_HORIZON

    def after(self, run: Run) -> list[Change]:
        if not self._has_reviews or (seen := self.state.seen) < self._find_due():
            return []
        self.state.timeline.reviews.advance(seen)
        return self._review() if 0 < len(self.state.centers) <= MOST_REVIEWED else []

    def dump(self) -> dict[str, Any]:
        reviews = self.state.timeline.reviews
        return super().dump() | ({"review_counts": reviews.dump()} if reviews.counted else {})

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        if "review_counts" in stored:
            self.state.timeline.reviews.load(stored["review_counts"])

    @property
    def _has_reviews(self) -> bool:
        """With a half-life they would replace centres for ever."""
        return self.state.revision.reviews_facilities and not self.state.timeline.clock

    def _find_due(self) -> int:
        """The first review waits until a key has left its pool, where no hook is called."""
        return self.state.timeline.reviews.due or first_limit(self.state.settings["summary_size"])

    def _review(self) -> list[Change]:
        """Replace centres where that saves more on the points to come than it costs those held."""
        state, both = self.state, held_and_coming(self.state, FUTURE)
        random = np.random.default_rng([state.settings["seed"], state.seen])
        found = revise_centers(both, state.centers.copy(), MIN_REVIEW_SAVING, random, state.built)
        return adopt(state, found.centers) if found else []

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
