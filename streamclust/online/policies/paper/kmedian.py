"""When a phase of the paper's k-median ends, which clusters merge then, and how the next begins.

Bounds and costs here are in the embedding's units.

The argument for Theorems 2 and 3 follows. It takes Lemma 6 and the expectations in `gathering` as
given. It needs a metric and weights of 1, and with gathering a stream of at most n = `max_points`
demands that does not depend on the seed. Optima may put their k centres anywhere. L is a phase's
bound, and OPT is the optimum of the whole stream so far.

1. A phase's moves cost at most 20 L while a copy of Meyerson's rule is left. Copies never return,
   so that copy was there for every demand of the phase. Each demand moved to the nearest point of
   any copy, and so no farther than that copy charged for it. The demand that drops the last copy
   adds less than the copy's facility cost, which is below L.
2. A phase ends only if the optimum of its raw demands is above L. Without gathering, that is
   Lemma 6. With it, fix the longest prefix of the demands from the phase's start whose optimum is
   at most L. It does not depend on the phase's draws, so a copy is left at its end, except with
   probability 1/n², and the same centres serve its moved demands for at most L + 20 L. The rule has
   Lemma 6's facility cost and limits for a bound of 21 L, so it passes neither limit within that
   prefix. There are at most n phases, so the step holds for all, except with probability 1/n.
3. The clusters cost O(OPT + L). By Lemma 6 and step 1, each phase serves its raw demands for a
   constant times their optimum plus its bound, and those optima add up to at most OPT. A merge
   between phases adds at most the next bound. The bounds rise geometrically, so their sum is O(L).
4. L is O(OPT). It is at most the growth times the larger of the last bound and the last merge's
   cost. The last bound is below OPT by step 2. Swaps come within 5 times the best merge, which
   costs at most twice the sum of OPT and what the clusters cost before it. That is O(OPT) by
   step 3 for the last bound. The base case is phase 0, whose k + 1 distinct demands are merged
   into k medians that lie on them: that costs at most twice the optimum.

So the cost is O(OPT), with at most k medians from earlier phases and `MEDIANS_PER_K` times k from
this one. Theorem 3's bounds on time and space are not covered: the gathering points are bounded,
but the rule keeps an entry for each facility that has served one, even after that facility merges.

States of release 0.1.0 run the rule for a bound of L, so that their events stay the same. Step 2
fails for them, and Theorem 3 is not claimed.
"""

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats
from streamclust.kernels.jit import in_python, kernel
from streamclust.metrics import Metric
from streamclust.offline.search import swaps
from streamclust.online.kernel.merging import next_bound
from streamclust.online.parts.protocol import Run
from streamclust.online.policies.paper import constants, gathering
from streamclust.online.policies.paper.rule import PaperPolicy
from streamclust.online.policies.phased import Phased
from streamclust.online.state import State
from streamclust.online.table import facilities
from streamclust.online.table.changes import Change


class PaperKMedianPolicy(Phased, PaperPolicy):
    """Section 3 of the paper: each phase starts the rule afresh, and ends by Lemma 6.

    The paper leaves open how a phase's medians merge with earlier ones. Here swaps choose k of
    them, weighted by their clusters. The next bound covers the cost of that merge, so the errors of
    successive merges do not multiply.
    """

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._k, self._max_points = state.settings["k"], state.settings["max_points"]
        self.set_bidder(state.settings["growth"])

    def after(self, run: Run) -> list[Change]:
        changes, phases = super().after(run), self.state.phases[0]
        if self.is_spent(self._k * (constants.MEDIANS_PER_K if phases["phase"] else 1)):
            bids = self.state.phases[["growth", "first_bid"]].item()
            bound = in_python(next_bound)(self.bound, self._merge(), *bids)
            changes += [*self.state.report_merges("phase"), self.begin_phase(bound)]
        return changes

    def _merge(self) -> float:
        """Merge down to k medians, and return what the next bound must reach."""
        table = self.state.table
        count = facilities.live(table)
        if count <= self._k:
            return 0.0
        centers, stats = table.centers[:count], table.stats[:count].copy()
        distances = _measure_between(self.state.metric, centers)
        heaviest = np.argsort(-stats["weight"], kind="stable")[: self._k]
        kept = np.sort(swaps.swap_centers(swaps.prices_of(distances * stats["weight"]), heaviest))
        hosts = kept[distances[kept].argmin(axis=0)]
        for merged, row in enumerate(np.setdiff1d(np.arange(count), kept).tolist()):
            into = np.searchsorted(table.stats["id"][: count - merged], stats["id"][hosts[row]])
            facilities.merge(self.state.metric.space, table, row - merged, int(into))
        return float((distances[kept].min(axis=0) * stats["weight"]).sum())

    def set_bound(self, bound: float) -> None:
        super().set_bound(bound)
        covers_moves = self._max_points and self.state.revision.allows_for_gathering
        moved_bound = (1 + gathering.SLACK) * bound if covers_moves else bound
        width = self.state.centers.shape[1]
        self.restart(
            facility_cost=constants.B2 / constants.A2 * moved_bound / self._k,
            max_cost=constants.COST_PER_BOUND * moved_bound,
            points=gathering.new_gathering(width, self._k, bound, self._max_points),
        )


def _measure_between(metric: Metric, centers: Floats) -> Floats:
    """Return the rule's own distances. Bounds come from them, so their rounding must not change."""
    blocks, distances = geometry.as_blocks(centers), np.empty((len(centers), len(centers)))
    _fill_distances(metric.space, centers, blocks, np.empty(blocks[:, 0].size), distances)
    return distances * metric.unit / metric.unit


@kernel
def _fill_distances(
    space: int, centers: Floats, blocks: Floats, squares: Floats, out: Floats
) -> None:
    for row in range(len(centers)):
        geometry.all_squares(space, blocks, len(centers), centers[row], squares)
        for column in range(len(centers)):
            out[row, column] = geometry.distance(space, squares[column])
