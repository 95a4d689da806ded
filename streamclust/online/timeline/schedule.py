"""When things fall due: the ticks of a half-life, and counts of points."""

from dataclasses import dataclass, field
from typing import Any

from streamclust.summary.fading import Clock, WrongTimes

REVIEW_SHARE = 0.25  # of the faded point count, between two reviews


@dataclass
class Schedule:
    """Falls due whenever the faded number of points has grown by `share`."""

    share: float = REVIEW_SHARE
    due: int = 0  # a count of points
    counted: int = 0  # the count when `faded` was last brought up to date
    faded: float = 0.0

    def points_left(self, seen: int) -> int:
        """Return how many more points may come before it is due, which is at least one."""
        return max(1, self.due - seen)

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


@dataclass
class Timeline:
    """A model's clock, if it has a half-life, and the schedule of its reviews."""

    clock: Clock | None = None
    reviews: Schedule = field(default_factory=Schedule)

    @property
    def growth(self) -> float:
        """What stored weights must be divided by to give current ones. See `summary.fading`."""
        return self.clock.growth if self.clock else 1.0

    @property
    def too_late(self) -> int:
        return self.clock.too_late if self.clock else 0

    @property
    def faults(self) -> tuple[int, int]:
        return self.clock.faults if self.clock else (0, 0)

    def wrong_times_since(self, faults: tuple[int, int]) -> WrongTimes | None:
        return self.clock.wrong_times_since(faults) if self.clock else None
