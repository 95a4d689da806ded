"""When things fall due: a model's clock, and counts of points. The stream alone decides both."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamclust.core.times import format_time
from streamclust.summary.fading import LOST, Clock, WrongTimes

REVIEW_SHARE = 0.25  # of the faded point count, between two reviews
MAX_POINTS_BETWEEN_WARNINGS = 1_000_000
FIRST_JUMPS = 16  # that each get a warning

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

    @property
    def faults(self) -> tuple[int, int]:
        return self.clock.faults if self.clock else (0, 0)

    def wrong_times_since(self, faults: tuple[int, int]) -> WrongTimes | None:
        return self.clock.wrong_times_since(faults) if self.clock else None


class TimeWarnings:
    """Warns at the first fault of each kind that a wrong time causes, and then less and less."""

    def __init__(self) -> None:
        self._seen, self._next, self._jumps = 0, 1, 0

    def note(self, wrong: WrongTimes, total: int, key: str | None = None) -> None:
        whose = "the clock" if key is None else f"the clock of the key {key!r}"
        self._jumps += wrong.jump is not None
        if wrong.jump and (self._jumps <= FIRST_JUMPS or self._jumps.bit_count() == 1):
            before, after = map(_format_moment, wrong.jump)
            log.warning(
                f"Points dated {after} moved {whose} on from {before}, and all earlier weight has "
                "faded by that much. If that time is wrong, so are the weights: leave such points "
                "out with --where, and use a new state."
            )
        self._seen += wrong.too_late
        if self._seen < self._next:
            return
        self._next = min(10 * self._seen, self._seen + MAX_POINTS_BETWEEN_WARNINGS)
        time, clock = _format_moment(wrong.late_time), _format_moment(wrong.late_clock)
        log.warning(
            f"A point dated {time} counts for nothing: earlier points set {whose} to {clock}, "
            f"over {LOST:.0f} half-lives later. Check which time is wrong, or raise the half-life. "
            f"Points too late to count so far: {total:,}."
        )


def _format_moment(microseconds: int) -> str:
    return format_time(np.datetime64(microseconds, "us"))
