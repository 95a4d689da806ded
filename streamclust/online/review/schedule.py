"""Counts of points at which something is due. The stream alone decides them."""

from dataclasses import dataclass
from typing import Any


@dataclass
class Schedule:
    """Falls due whenever the faded number of points has grown by `share`."""

    share: float
    due: int = 0  # a count of points
    counted: int = 0  # the count when `faded` was last brought up to date
    faded: float = 0.0

    def advance(self, seen: int) -> None:
        """Set the next count, after `seen` points."""
        self._count(seen)
        self.due = seen + self._wait()

    def fade(self, seen: int, half_lives: float) -> None:
        self._count(seen)
        self.faded *= 2.0**-half_lives
        self.due = min(self.due, seen + self._wait())

    def dump(self) -> list[Any]:
        return [self.due, self.counted, self.faded]

    def load(self, stored: list[Any]) -> None:
        self.due, self.counted, self.faded = stored

    def _count(self, seen: int) -> None:
        self.faded, self.counted = self.faded + (seen - self.counted), seen

    def _wait(self) -> int:
        return max(1, int(self.share * self.faded))
