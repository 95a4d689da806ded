"""Keeps a complaint that comes again and again from flooding the log."""

import logging
import time

BURST = 10
SECONDS_PER_COMPLAINT = 6.0

log = logging.getLogger("streamclust")


class Complaints:
    """Admits a burst, then a trickle, and says how many it held back."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._allowance, self._checked = float(BURST), time.monotonic()
        self._held_back = 0

    def admit(self, count: int) -> int:
        """Return how many of `count` new complaints may be logged."""
        now = time.monotonic()
        earned = (now - self._checked) / SECONDS_PER_COMPLAINT
        self._allowance, self._checked = min(BURST, self._allowance + earned), now
        if admitted := min(count, int(self._allowance)):
            self.flush()
        self._allowance -= admitted
        self._held_back += count - admitted
        return admitted

    def warn(self, message: str) -> None:
        if self.admit(1):
            log.warning(message)

    def flush(self) -> None:
        if self._held_back:
            log.warning(f"{self._held_back:,} more {self._subject} are not shown.")
            self._held_back = 0
