"""Where the serving step keeps points. Both stores give it the same summary, to the bit."""

from typing import Any, NamedTuple

from streamclust.kernels.arrays import Ints
from streamclust.kernels.jit import inline, method
from streamclust.online.kernel import pooled_summary
from streamclust.online.kernel.pool_arrays import HeldPoints, Workspace, place_of
from streamclust.online.table.arrivals import Arrivals, note_label, note_member
from streamclust.summary.micro_clusters import MicroClusters, gather
from streamclust.summary.sample import EPOCH_GROWTH, Rows, lift_for


class OwnStore(NamedTuple):
    """A model's own summary and sample, which take each point as it comes."""

    summary: MicroClusters
    sample: Rows

    @method
    def add(self, arrivals: Arrivals, row: int, weight: float) -> int:
        """Give the summary a point, and return what `catch_up` needs to find its micro-cluster."""
        micro = gather(self.summary, arrivals.points[row], weight)
        if len(arrivals.variance):
            self.summary.stats[micro].scatter += arrivals.weights[row] * arrivals.variance[row]
        return micro

    @method
    def catch_up(self, index: int, micro: int) -> tuple[MicroClusters, int]:
        """Return the summary up to the latest point, and that point's micro-cluster."""
        return self.summary, micro

    @method
    def note_member(self, arrivals: Arrivals, row: int, facility: Any) -> bool:
        """Label a point that has joined a facility. Return whether the sample needs attention."""
        return note_member(arrivals, row, facility, self.sample)


class PooledStore(NamedTuple):
    """A pooled key's pages, which hold the points that are being served already."""

    summary: MicroClusters  # the shared arrays at their largest, which never fill
    head: Any
    pages: Ints
    held: HeldPoints
    work: Workspace

    @method
    def add(self, arrivals: Arrivals, row: int, weight: float) -> int:
        return 0

    @method
    def catch_up(self, index: int, micro: int) -> tuple[MicroClusters, int]:
        self.head.points = index + 1
        return pooled_summary.catch_up(self.head, self.pages, self.held, self.work)

    @method
    def note_member(self, arrivals: Arrivals, row: int, facility: Any) -> bool:
        note_label(arrivals, row, facility)
        head, place = self.head, place_of(self.pages, arrivals.first + row)
        head.total += arrivals.weights[row]
        self.held.records[place].lift = lift_for(facility.weight, head.total)
        return is_epoch_over(head)


@inline
def is_epoch_over(head: Any) -> bool:
    """Whether the sample that a pooled key would have begins a new epoch."""
    return bool(head.total > (1 + EPOCH_GROWTH) * head.first_total)


Store = OwnStore | PooledStore
