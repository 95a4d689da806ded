"""What a model needs from the rule that opens and merges its facilities."""

from typing import Any, Protocol

from streamclust.kernels.arrays import Floats, Ints
from streamclust.online.table.facilities import Facilities


class Rule(Protocol):
    """Works on embedded points, and with costs in the embedding's units."""

    table: Facilities

    def serve(self, points: Floats, weights: Floats, labels: Ints, start: int) -> int:
        """Label points from row `start`, and return the first row that is left.

        It returns at the latest after a point that changed the table or ended a phase.
        """

    def dump(self) -> dict[str, Any]:
        """Return all that must be stored, apart from the table and the summary."""

    def load(self, stored: dict[str, Any]) -> None: ...
