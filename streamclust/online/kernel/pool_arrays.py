"""The arrays that a pool of keys shares. A key is pooled while its summary is still exact.

Such a key needs no summary and no sample of its own, since both follow from its points. So it has
only its table of facilities, and its points in order, in pages of `PAGE` records.
"""

from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Mask, Records
from streamclust.kernels.jit import inline
from streamclust.online.kernel.gate import Gate
from streamclust.online.kernel.opening import Scratch
from streamclust.online.table.facilities import Facilities
from streamclust.summary.micro_clusters import MicroClusters

_PAGE_BITS = 5
PAGE = 1 << _PAGE_BITS

HEAD = np.dtype(
    [
        ("points", "<i8"),
        ("gathered", "<i8"),  # points that the summary has taken. The rest wait for a test.
        ("count", "<i8"),  # of the summary's micro-clusters
        ("capacity", "<i8"),  # of the summary
        ("regrouped", "<i8"),  # micro-clusters when it last grew, which tells its pivots
        ("retired", "<i8"),  # clusters
        ("total", "<f8"),  # These two are the sample's.
        ("first_total", "<f8"),
        ("epoch_clusters", "<i8"),
    ]
)
# A key has no more micro-clusters or merges than points, so record n also holds micro-cluster n and
# merge n.
RECORD = np.dtype(
    [
        ("unsatisfied", "<f8"),  # of the micro-cluster
        ("lift", "<f4"),  # of the point, for the sample
        ("micro", "<u2"),  # of the point
        ("group", "<u2"),  # of the micro-cluster
        ("cluster", "<u2"),  # These two are the merge's.
        ("into", "<u2"),
    ]
)


class ByKey(NamedTuple):
    """Arrays with a row for each pooled key."""

    heads: Records
    pages: Ints  # the first record of each of the key's pages
    ledgers: Records
    phases: Records
    tallies: Records  # These four are the table's.
    stats: Records
    centers: Floats
    cores: Floats
    epoch_centers: Floats


class HeldPoints(NamedTuple):
    """The pages of all pooled keys."""

    records: Records
    points: Floats  # embedded
    weights: Floats  # empty while all are 1


class Workspace(NamedTuple):
    """The arrays in which each key in turn is served."""

    table: Facilities  # for its indexes
    summaries: tuple[
        MicroClusters, MicroClusters
    ]  # at their largest. A summary grows from one to the other.
    near: Scratch
    order: Ints  # by micro-cluster, as is the next
    numbers: Ints
    gate: Gate
    has_summary: Mask  # one flag: whether the present key's summary is in those arrays


@inline
def place_of(pages: Ints, number: int) -> int:
    """Return where a key keeps one of its records."""
    return int(pages[np.uint64(number >> _PAGE_BITS)] + (number & (PAGE - 1)))


@inline
def weight_at(held: HeldPoints, place: int) -> float:
    return held.weights[place] if len(held.weights) else 1.0
