"""The record of which cluster each retired id went into."""

from collections import OrderedDict
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from streamclust.errors import InputError
from streamclust.kernels.arrays import Ints

MAX_RETIRED = 65_536
RETIRED_PER_CLUSTER = 16


class Lineage:
    """Remembers the latest `MAX_RETIRED` retired ids, and `RETIRED_PER_CLUSTER` more per live one.

    An id retires before the one that it went into, so dropping the oldest breaks no other's chain.
    """

    def __init__(self, pairs: list[list[int]]) -> None:
        self._into = OrderedDict((retired, into) for retired, into in pairs)
        self._holders: dict[int, int] | None = None

    def retire(self, cluster: int, into: int, live: int) -> None:
        self._into[cluster] = into
        self._holders = None
        while len(self._into) > MAX_RETIRED + RETIRED_PER_CLUSTER * live:
            self._into.popitem(last=False)

    def resolve(self, ids: ArrayLike, live: Ints, next_id: int) -> Ints:
        asked = np.asarray(ids)
        if asked.size and asked.dtype.kind not in "iu":
            raise InputError(f"Cluster ids are whole numbers, not {asked.dtype}.")
        known = self._find_holders()
        distinct, positions = np.unique(asked, return_inverse=True)
        holders = distinct.astype(np.int64)
        for at in np.flatnonzero(~np.isin(holders, live) & (holders != -1)):
            if (cluster := int(distinct[at])) not in known:
                raise InputError(
                    f"Cluster {cluster} retired too long ago: the record holds the latest "
                    f"{len(self._into):,} retired ids. Apply the events to keep ids for longer."
                    if 0 <= cluster < next_id
                    else f"There has never been a cluster {cluster}."
                )
            holders[at] = known[cluster]
        return holders[positions].reshape(asked.shape)

    def find_slots(self, ids: Iterable[Ints], live: Ints) -> dict[int, int]:
        """Map the live ids, and those of some others that they hold, to positions in `live`."""
        slots, holders = {one: at for at, one in enumerate(live.tolist())}, self._find_holders()
        asked = np.unique(np.concatenate([live, *ids])).tolist()
        return slots | {one: slots[holders[one]] for one in asked if holders.get(one) in slots}

    def members(self) -> dict[int, list[int]]:
        """Return the remembered ids that each cluster now holds, the latest to retire first."""
        members: dict[int, list[int]] = {}
        for retired, holder in self._find_holders().items():
            if holder >= 0:
                members.setdefault(holder, []).append(retired)
        return members

    def _find_holders(self) -> dict[int, int]:
        if self._holders is None:
            self._holders = {}
            for retired, into in reversed(self._into.items()):
                self._holders[retired] = self._holders.get(into, into)
        return self._holders

    def dump(self) -> list[tuple[int, int]]:
        return list(self._into.items())
