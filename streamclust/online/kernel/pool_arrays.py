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
from streamclust.summary.sites import Sites

_PAGE_BITS = 5
PAGE = 1 << _PAGE_BITS

HEAD = np.dtype(
    [
        ("points", "<i8"),
        ("gathered", "<i8"),  # points that the summary has taken. The rest wait for the next look.
        ("sites", "<i8"),
        ("capacity", "<i8"),  # of the summary
        ("regrouped", "<i8"),  # sites when it last grew, which tells its pivots
        ("retired", "<i8"),  # clusters
        ("total", "<f8"),  # These two are the sample's.
        ("first_total", "<f8"),
        ("epoch_clusters", "<i8"),
    ]
)
# A key has no more sites or merges than points, so record n also holds site n and merge n.
TRAIL = np.dtype(
    [
        ("unsatisfied", "<f8"),  # of the site
        ("lift", "<f4"),  # of the point, for the sample
        ("site", "<u2"),  # of the point
        ("group", "<u2"),  # of the site
        ("cluster", "<u2"),  # These two are the merge's.
        ("into", "<u2"),
    ]
)


class ByKey(NamedTuple):
    """Arrays with a row for each small key."""

    heads: Records
    pages: Ints  # the first record of each page of the trail
    ledgers: Records
    phases: Records
    tallies: Records  # These four are the table's.
    stats: Records
    centers: Floats
    cores: Floats
    epoch_centers: Floats


class Trails(NamedTuple):
    """The pages of all trails."""

    records: Records
    points: Floats  # embedded
    weights: Floats  # empty while all are 1


class Workspace(NamedTuple):
    """The arrays in which each key in turn is served."""

    table: Facilities  # for its indexes
    sites: tuple[Sites, Sites]  # at their largest. A summary grows from one to the other.
    near: Scratch
    order: Ints  # by site, as is the next
    numbers: Ints
    gate: Gate
    has_summary: Mask  # one flag: whether the present key's summary is in those arrays


@inline
def place_of(pages: Ints, number: int) -> int:
    """Return where a trail keeps one of its records."""
    return int(pages[np.uint64(number >> _PAGE_BITS)] + (number & (PAGE - 1)))


@inline
def weight_at(trails: Trails, place: int) -> float:
    return trails.weights[place] if len(trails.weights) else 1.0
