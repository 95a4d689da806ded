"""The gathering points of Fotakis's Theorem 3: independent copies of Meyerson's rule.

Each copy opens a gathering point at a demand with probability weight times distance over its
facility cost, `bound / (k (1 + log n))`. While the optimum is within the bound, a copy is expected
to open at most `5 k (1 + log n)` points and to cost at most `5 bound`. It is dropped at four times
either, which happens with probability at most a half. So when all `2 log n` copies are dropped, the
optimum has passed the bound, except with probability 1/n².
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.envelope import as_columns, as_records
from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, Records, enlarged
from streamclust.kernels.jit import step
from streamclust.kernels.random import uniform

SLACK = 20

_TALLY = np.dtype(
    [("count", "<i8"), ("facility_cost", "<f8"), ("max_count", "<f8"), ("max_cost", "<f8")]
)
_COPY = np.dtype([("count", "<i8"), ("cost", "<f8")])


class Gathering(NamedTuple):
    """The copies of Meyerson's rule and their points. With no copies, no demand is moved."""

    tally: Records
    copies: Records
    owners: Ints  # the copy that opened each point
    places: Floats
    blocks: Floats
    squares: Floats  # scratch, by point
    closest: Ints  # scratch, by copy


def new_gathering(
    width: int, k: int = 1, bound: float = 0.0, max_points: int | None = None
) -> Gathering:
    tally = np.zeros(1, _TALLY)
    copies = 0
    if max_points is not None:
        per_median = 1 + math.log2(max_points)
        tally[0] = (0, bound / (k * per_median), SLACK * k * per_median, SLACK * bound)
        copies = math.ceil(2 * math.log2(max_points))
    return _allocate(tally, np.zeros(copies, _COPY), np.empty(0, np.int64), np.empty((0, width)))


def with_room(gathering: Gathering) -> Gathering:
    count = gathering.tally["count"].item()
    if count + len(gathering.copies) <= len(gathering.owners):
        return gathering
    return _allocate(
        gathering.tally, gathering.copies, gathering.owners[:count], gathering.places[:count]
    )


def all_dropped(gathering: Gathering) -> bool:
    tally, copies = gathering.tally[0], gathering.copies
    dropped = (copies["count"] > tally["max_count"]) | (copies["cost"] > tally["max_cost"])
    return bool(len(copies) and dropped.all())


def dump(gathering: Gathering) -> dict[str, Any]:
    count = gathering.tally["count"].item()
    return {
        "tally": as_columns(gathering.tally),
        "copies": as_columns(gathering.copies),
        "owners": gathering.owners[:count],
        "places": gathering.places[:count],
    }


def load(stored: dict[str, Any], width: int) -> Gathering:
    copies, owners = as_records(stored["copies"], _COPY), stored["owners"]
    if ((owners < 0) | (owners >= len(copies))).any():
        raise ValueError("a gathering point has no owner")
    places = stored["places"].reshape(len(owners), width)
    return _allocate(as_records(stored["tally"], _TALLY).reshape(1), copies, owners, places)


def _allocate(tally: Records, copies: Records, owners: Ints, places: Floats) -> Gathering:
    tally["count"] = len(owners)
    rows = 2 * (len(owners) + len(copies))
    blocks = geometry.as_blocks(places, rows)
    scratch = np.empty(blocks[:, 0].size), np.empty(len(copies), np.int64)
    return Gathering(
        tally, copies, enlarged(owners, rows), enlarged(places, rows), blocks, *scratch
    )


@step
def move(
    space: int, gathering: Gathering, demand: Floats, weight: float, seed: int, seen: int
) -> bool:
    """Move a demand to its nearest gathering point. Return whether the kernel must pause.

    It must when a copy has been dropped, or when the arrays need to grow.
    """
    tally, closest, squares = gathering.tally[0], gathering.closest, gathering.squares
    geometry.all_squares(space, gathering.blocks, tally.count, demand, squares)
    for owner in range(len(closest)):
        closest[owner] = -1
    for at in range(tally.count):
        owner = gathering.owners[at]
        if closest[owner] < 0 or squares[at] < squares[closest[owner]]:
            closest[owner] = at
    target, dropped = -1, False
    for owner in range(len(closest)):
        copy, at = gathering.copies[owner], closest[owner]
        if copy.count > tally.max_count or copy.cost > tally.max_cost:
            continue
        cost = weight * geometry.distance(space, squares[at]) if at >= 0 else np.inf
        if uniform(seed, seen * len(closest) + owner) * tally.facility_cost < cost:
            at = tally.count
            tally.count += 1
            copy.count += 1
            gathering.owners[at], squares[at] = owner, 0.0
            geometry.copy(gathering.places[at], demand)
            geometry.place(gathering.blocks, at, demand)
        else:
            copy.cost += cost
        dropped |= copy.count > tally.max_count or copy.cost > tally.max_cost
        if target < 0 or squares[at] < squares[target]:
            target = at
    if target >= 0:
        geometry.copy(demand, gathering.places[target])
    return dropped or tally.count + len(closest) > len(gathering.owners)
