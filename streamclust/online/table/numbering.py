"""Numbers from 0 to k - 1 for a tracker's clusters, as other libraries' users expect them."""

from collections.abc import Iterable

import numpy as np

from streamclust.events import Event
from streamclust.kernels.arrays import Ints


class Numbering:
    """A cluster keeps its number, and passes it on to the one that replaces it.

    The number of one that has closed is free, and has the id -1.
    """

    def __init__(self) -> None:
        self.ids: list[int] = []  # by number

    def follow(self, events: Iterable[Event]) -> None:
        waiting: list[int] = []
        for event in events:
            if event.type == "open" and event.cluster is not None:
                waiting.append(event.cluster)
            elif event.type in ("merge", "close") and event.cluster in self.ids:
                is_replaced = waiting and event.type == "merge"
                self.ids[self.ids.index(event.cluster)] = waiting.pop() if is_replaced else -1
            elif event.type in ("merge", "close") and event.cluster is not None:
                waiting.remove(event.cluster)
            if event.last:
                while waiting and -1 in self.ids:
                    self.ids[self.ids.index(-1)] = waiting.pop(0)
                self.ids, waiting = self.ids + waiting, []

    def numbers(self, ids: Ints) -> Ints:
        order = np.argsort(self.ids)
        found: Ints = order[np.searchsorted(np.array(self.ids)[order], ids)]
        return found
