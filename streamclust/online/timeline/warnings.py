"""Warnings of points that have not counted as they came, and of times that misled a clock."""

import logging

from streamclust.core.times import format_moment
from streamclust.summary.fading import LOST, WrongTimes

MAX_POINTS_BETWEEN_WARNINGS = 1_000_000
FIRST_JUMPS = 16  # that each get a warning
OVER_LIMIT = (
    "The model holds as many points as it may, so a new one was left out. The limit is 10,000,000 "
    "points or 250,000,000 coordinates. Shorten the window, or remove points."
)

log = logging.getLogger("streamclust")


class TimeWarnings:
    """Warns at the first fault of each kind that a wrong time causes, and then less and less."""

    def __init__(self) -> None:
        self._seen, self._next, self._jumps = 0, 1, 0

    def note(self, wrong: WrongTimes, total: int, key: str | None = None) -> None:
        whose = "the clock" if key is None else f"the clock of the key {key!r}"
        self._jumps += wrong.jump is not None
        if wrong.jump and (self._jumps <= FIRST_JUMPS or self._jumps.bit_count() == 1):
            before, after = map(format_moment, wrong.jump)
            log.warning(
                f"Points dated {after} moved {whose} on from {before}, and all earlier weight has "
                "faded by that much. If that time is wrong, so are the weights: leave such points "
                "out with --where, and use a new state."
            )
        self._seen += wrong.too_late
        if self._seen < self._next:
            return
        self._next = min(10 * self._seen, self._seen + MAX_POINTS_BETWEEN_WARNINGS)
        time, clock = format_moment(wrong.late_time), format_moment(wrong.late_clock)
        log.warning(
            f"A point dated {time} counts for nothing: earlier points set {whose} to {clock}, "
            f"over {LOST:.0f} half-lives later. Check which time is wrong, or raise the half-life. "
            f"Points too late to count so far: {total:,}."
        )


def warn_of_count(before: int, after: int, text: str) -> None:
    """Warn when a count reaches 1, 10, 100 and so on, and from then on at every million."""
    has_more_digits = len(str(after)) > len(str(before)) or (after and not before)
    millions = (count // MAX_POINTS_BETWEEN_WARNINGS for count in (before, after))
    if has_more_digits or len(set(millions)) > 1:
        log.warning(f"{text} Such points so far: {after:,}.")


def warn_of_unheld(before: tuple[int, int], after: tuple[int, int]) -> None:
    """Each pair counts the points that came too late, and those that were over the limit."""
    if before != after:
        late = (
            "A point was too late to be held: older than the window, or than its id's last record."
        )
        warn_of_count(before[0], after[0], late)
        warn_of_count(before[1], after[1], OVER_LIMIT)
