"""When a phase of the tuned k-median ends, which clusters merge then, and how the next begins.

Bounds and costs here are in the embedding's units.
"""

import math
from typing import Any

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Records
from streamclust.kernels.jit import step
from streamclust.online.kernel.merging import merge_cheapest
from streamclust.online.table.facilities import Facilities

SMALLEST_BOUND = 1e-300
LARGEST_RISE = 1e300
COST_OVER_DEAREST_MERGE = 1.5


_PHASES = np.dtype(
    [
        ("phase", "<i8"),
        ("bound", "<f8"),
        ("k", "<i8"),
        ("cap", "<i8"),  # A phase ends when the clusters pass it.
        ("keep", "<i8"),  # clusters, at that end
        ("growth", "<f8"),  # These two are the bidder's.
        ("first_bid", "<f8"),
    ]
)


def new_phases() -> Records:
    """Return the record of a first phase that never ends."""
    return np.array([(0, 0.0, 1, np.iinfo(np.int64).max, 0, 2.0, 1.0)], _PHASES)


@step
def end_phase(space: int, table: Facilities, phases: Any, takers: Ints, costs: Floats) -> None:
    """Make room for more clusters, and raise the bound."""
    dearest = merge_cheapest(space, table, phases.keep, np.inf, takers, costs)
    # A facility that is cheaper than these merges would only open again what they closed.
    needed = COST_OVER_DEAREST_MERGE * dearest * phases.k
    phases.bound = next_bound(phases.bound, needed, phases.growth, phases.first_bid)
    phases.phase += 1


@step
def next_bound(bound: float, needed: float, growth: float, first_bid: float) -> float:
    """Return the least bid above `bound` that reaches `needed`, as a `Bidder` would."""
    # Bids are multiples of the first `needed`, so scaling the data only scales the bounds.
    if bound == 0:
        return max(needed, SMALLEST_BOUND) * first_bid
    rise = min(max(needed / bound, 1 + 2.0**-52), LARGEST_RISE)
    rung = np.floor(math.log(rise) / math.log(growth)) - 1
    while math.pow(growth, rung) < rise:
        rung += 1
    return bound * math.pow(growth, rung)
