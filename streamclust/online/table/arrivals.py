"""A batch as the rules' kernels take it, and what they note of each point."""

from typing import Any, NamedTuple

from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.jit import inline
from streamclust.online.table.facilities import NO_MOMENT
from streamclust.summary import sample

NO_INDEX = -(1 << 62)  # the `first` of a batch whose rows are not the stream's own points


class Arrivals(NamedTuple):
    """Embedded points, and the arrays in which a rule writes where each one went."""

    first: int  # the index of row 0 in the stream
    points: Floats
    weights: Floats
    moments: Ints  # the points' times in microseconds, or empty
    variance: Floats  # by point, if the points are a digest's micro-clusters, and otherwise empty
    labels: Ints
    unit_costs: Floats  # from each point to the centre of its cluster


@inline
def note_label(arrivals: Arrivals, row: int, facility: Any) -> None:
    arrivals.labels[row], index = facility.id, arrivals.first + row
    if index >= 0:
        facility.last_seen = index
        facility.last_seen_time = arrivals.moments[row] if len(arrivals.moments) else NO_MOMENT


@inline
def note_member(arrivals: Arrivals, row: int, facility: Any, rows: sample.Rows) -> bool:
    """Label a point that has joined a facility. Return whether the sample needs attention."""
    note_label(arrivals, row, facility)
    variance = arrivals.variance[row] if len(arrivals.variance) else 0.0
    point, weight = arrivals.points[row], arrivals.weights[row]
    return sample.offer(rows, point, weight, facility.weight, arrivals.first + row, variance)
