"""Warns of points that weigh nothing because their time lies too far behind a model's clock."""

import logging

import numpy as np

from streamclust.core.times import format_time
from streamclust.summary.fading import LOST, TooLate

MAX_POINTS_BETWEEN_WARNINGS = 1_000_000

log = logging.getLogger("streamclust")


class LateWarnings:
    """Warns at the first such point since the model was loaded, then at ten times as many."""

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
