"""Numbers from 0 to k - 1 for a tracker's clusters, as other libraries' users expect them."""

from collections.abc import Iterable

import numpy as np

from streamclust.events import Event
from streamclust.kernels.arrays import Ints


class Numbering:
    """A cluster keeps its number, and passes it on to the one that replaces it."""

    def __init__(self) -> None:
        self.ids: list[int] = []  # by number

    def follow(self, events: Iterable[Event]) -> None:
        waiting: list[int] = []
        for event in events:
            if event.type == "open" and event.cluster is not None:
                waiting.append(event.cluster)
            elif event.type == "merge" and event.cluster in self.ids:
                self.ids[self.ids.index(event.cluster)] = waiting.pop()
            elif event.type == "merge" and event.cluster is not None:
                waiting.remove(event.cluster)
            if event.last:
                self.ids, waiting = self.ids + waiting, []

    def numbers(self, ids: Ints) -> Ints:
        order = np.argsort(self.ids)
        found: Ints = order[np.searchsorted(np.array(self.ids)[order], ids)]
        return found
