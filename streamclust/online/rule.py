"""What an operator needs from the rule that opens and merges its facilities."""

import abc
from typing import Any, ClassVar

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.online.table.facilities import Facilities


class Rule(abc.ABC):
    """Decides when facilities open and merge. Points and costs are in the embedding's units.

    Forgetting and absorbing are optional. A rule that has one says so, and overrides its method.
    """

    can_fade: ClassVar[bool] = False
    can_absorb: ClassVar[bool] = False
    table: Facilities

    @abc.abstractmethod
    def serve(self, points: Floats, weights: Floats, labels: Ints, start: int) -> int:
        """Label points from row `start`, and return the first row that is left.

        It returns at the latest after a point that changed the table or ended a phase.
        """

    def fade(self, half_lives: float) -> list[int]:
        """Fade the clusters and the summary. Return the ids of the clusters that have closed."""
        raise SettingsError(f"{type(self).__name__} cannot forget.")

    def set_blur(self, blur: Floats) -> None:
        """Mark the next points as another summary's sites, each with its `Demand.blur`."""
        raise SettingsError(f"{type(self).__name__} cannot take the sites of a summary.")

    @abc.abstractmethod
    def dump(self) -> dict[str, Any]:
        """Return all that must be stored, apart from the table and the summary."""

    @abc.abstractmethod
    def load(self, stored: dict[str, Any]) -> None: ...
