"""What an operator needs from the rule that opens and merges its facilities."""

import abc
from typing import Any, ClassVar

from streamclust.errors import SettingsError
from streamclust.metrics import Metric
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.changes import Logged
from streamclust.online.table.facilities import Facilities
from streamclust.summary.sample import Rows


class Rule(abc.ABC):
    """Decides when facilities open and merge. Points and costs are in the embedding's units.

    Forgetting and absorbing are optional. A rule says which it has.
    """

    can_fade: ClassVar[bool] = False
    can_absorb: ClassVar[bool] = False
    table: Facilities
    stops_at_opens = False  # Set it, and `serve` returns after any point that opens a facility.

    @abc.abstractmethod
    def serve(self, arrivals: Arrivals, sample: Rows, start: int, stop: int) -> int:
        """Label the rows from `start` up to `stop`, and return the first row that is left.

        It returns at the latest after a point that left the sample in need of room, or made a
        change that is not in the rule's log.
        """

    def read_log(self, metric: Metric) -> Logged | None:
        """Return the changes that the last `serve` has settled by itself, if there were any."""
        return None

    def fade(self, half_lives: float) -> list[int]:
        """Fade the clusters and the summary. Return the ids of the clusters that have closed."""
        raise SettingsError(f"{type(self).__name__} cannot forget.")

    @abc.abstractmethod
    def dump(self) -> dict[str, Any]:
        """Return all that must be stored, apart from the table and the summary."""

    @abc.abstractmethod
    def load(self, stored: dict[str, Any]) -> None: ...
