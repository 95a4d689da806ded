"""Reviews of a k-median with few clusters to spare, which replace centres by better ones."""

import numpy as np

from streamclust.kernels.geometry import WIDE
from streamclust.offline.search.resizing import split_costliest
from streamclust.offline.search.warm_starts import revise_centers
from streamclust.online.parts.protocol import Part, Run
from streamclust.online.policies.adoption import adopt, held_and_coming
from streamclust.online.state import State
from streamclust.online.table.changes import Change

FUTURE = 2.0  # the weight that a review expects to come, over what has come
MIN_SAVING = 0.002  # of the cost
CHANCE_SAVING = 0.5  # over the points for each cluster: what chance alone would seem to save
FADED_CHANCE_SAVING = 2.0  # With forgetting, the points never become many.
MICRO_CLUSTERS_TO_SPLIT = 4  # for each cluster
STILL_UNSATISFIED = 0.4  # of the demand, after a review


class Reviews(Part):
    """Falls due by the timeline's schedule of reviews, while the cap is below 2k."""

    settings, runs_on_shards = ("max_clusters",), True

    @classmethod
    def is_wanted(cls, state: State) -> bool:
        settings = state.settings_in_force
        cap = settings.get("max_clusters") or 0
        return state.revision.reviews_tight_cap and state.built < cap < 2 * settings.get("k", 0)

    def horizon(self, run: Run) -> int:
        return self.state.timeline.reviews.points_left(self.state.seen)

    def after(self, run: Run) -> list[Change]:
        if (seen := self.state.seen) < self.state.timeline.reviews.due:
            return []
        self.state.timeline.reviews.advance(seen)
        return self._review() if run.policy.is_established() else []

    def _review(self) -> list[Change]:
        """Replace centres where that saves more on the points to come than it costs those held."""
        state, timeline = self.state, self.state.timeline
        both, count = held_and_coming(state, FUTURE), len(state.centers)
        # Old demand has had its review. So between reviews, only new demand opens clusters.
        state.summary.stats["unsatisfied"] *= STILL_UNSATISFIED
        chance = FADED_CHANCE_SAVING if timeline.clock else CHANCE_SAVING
        saving = MIN_SAVING + chance * count / max(timeline.reviews.faded, count)
        random = np.random.default_rng([state.settings["seed"], state.seen])
        found = revise_centers(both, state.centers.copy(), saving, random, state.built)
        centers = found.centers if found else state.centers.copy()
        if centers.shape[1] > WIDE and len(state.summary) >= MICRO_CLUSTERS_TO_SPLIT * len(centers):
            least = max(MIN_SAVING, saving / 4)
            centers = split_costliest(both, centers, state.built, least, random)
        return adopt(state, centers)
