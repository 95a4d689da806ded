"""When things fall due: a model's clock, and counts of points. The stream alone decides both."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamclust.core.times import format_time
from streamclust.summary.fading import LOST, Clock, TooLate

REVIEW_SHARE = 0.25  # of the faded point count, between two reviews
MAX_POINTS_BETWEEN_WARNINGS = 1_000_000

log = logging.getLogger("streamclust")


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

    def too_late_since(self, count: int) -> TooLate | None:
        return self.clock.too_late_since(count) if self.clock else None


class LateWarnings:
    """Warns at the first point that is too late to count, and then at ten times as many."""

    def __init__(self) -> None:
        self._seen, self._next = 0, 1

    def note(self, late: TooLate | None, total: int, key: str | None = None) -> None:
        if late is None:
            return
        self._seen += late.points
        if self._seen < self._next:
            return
        self._next = min(10 * self._seen, self._seen + MAX_POINTS_BETWEEN_WARNINGS)
        time, clock = (format_time(np.datetime64(each, "us")) for each in (late.time, late.clock))
        whose = "the clock" if key is None else f"the clock of the key {key!r}"
        log.warning(
            f"A point dated {time} counts for nothing: earlier points set {whose} to {clock}, "
            f"over {LOST:.0f} half-lives later. Check which time is wrong, or raise the half-life. "
            f"Points too late to count so far: {total:,}."
        )
