"""When a phase of the paper's k-median ends, which clusters merge then, and how the next begins.

Bounds and costs here are in the embedding's units.
"""

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats
from streamclust.kernels.jit import kernel
from streamclust.metrics import Metric
from streamclust.offline.search import swaps
from streamclust.online.paper import constants, gathering
from streamclust.online.paper.rule import PaperRule
from streamclust.online.table import facilities
from streamclust.summary.sites import Summary


class PaperPhases:
    """Section 3 of the paper: each phase starts the rule afresh, and ends by Lemma 6.

    The paper leaves open how a phase's medians merge with earlier ones. Here swaps choose k of
    them, weighted by their clusters. The next bound covers the cost of that merge, so all that
    earlier phases cost is a multiple of the current bound that depends on the growth alone, and the
    errors of successive merges do not multiply.

    With gathering, Lemma 6 speaks of the moved demands. The optimum of the raw ones has then passed
    the bound less what the moves cost.
    """

    def __init__(self, summary: Summary, k: int, metric: Metric, max_points: int | None) -> None:
        self.rule = PaperRule(summary, facility_cost=0.0)
        self._k, self._metric, self._max_points = k, metric, max_points

    def is_over(self, phase: int) -> bool:
        return self.rule.is_spent(self._k * (constants.MEDIANS_PER_K if phase else 1))

    def merge(self) -> float:
        """Merge down to k medians, and return what the next bound must reach."""
        table = self.rule.table
        count = facilities.live(table)
        if count <= self._k:
            return 0.0
        centers, stats = table.centers[:count], table.stats[:count].copy()
        distances = _measure_between(self._metric, centers)
        heaviest = np.argsort(-stats["weight"], kind="stable")[: self._k]
        kept = np.sort(swaps.swap_centers(swaps.prices_of(distances * stats["weight"]), heaviest))
        hosts = kept[distances[kept].argmin(axis=0)]
        for merged, row in enumerate(np.setdiff1d(np.arange(count), kept).tolist()):
            into = np.searchsorted(table.stats["id"][: count - merged], stats["id"][hosts[row]])
            facilities.merge(self._metric.space, table, row - merged, int(into))
        return float((distances[kept].min(axis=0) * stats["weight"]).sum())

    def begin(self, bound: float) -> None:
        self.rule.restart(
            facility_cost=constants.B2 / constants.A2 * bound / self._k,
            max_cost=constants.COST_PER_BOUND * bound,
            points=gathering.new_gathering(
                self.rule.table.centers.shape[1], self._k, bound, self._max_points
            ),
        )


def _measure_between(metric: Metric, centers: Floats) -> Floats:
    """Return the rule's own distances. Bounds come from them, so their rounding must not change."""
    blocks, distances = geometry.as_blocks(centers), np.empty((len(centers), len(centers)))
    _fill_distances(metric.space, centers, blocks, np.empty(blocks[:, 0].size), distances)
    return distances * metric.unit / metric.unit


@kernel
def _fill_distances(space: int, centers: Floats, blocks: Floats, gaps: Floats, out: Floats) -> None:
    for row in range(len(centers)):
        geometry.all_gaps(space, blocks, len(centers), centers[row], gaps)
        for column in range(len(centers)):
            out[row, column] = geometry.distance(space, gaps[column])
