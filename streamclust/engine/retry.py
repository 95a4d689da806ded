"""Backoff between retries, and a rate limit for repeated log messages."""

import asyncio
import logging
import random
import time

from streamclust.engine.health import current_health

BURST = 10
SECONDS_PER_COMPLAINT = 6.0
FIRST_PAUSE_SECONDS = 0.1
LONGEST_PAUSE_SECONDS = 10.0
LONGEST_ASKED_SECONDS = 3600.0  # A peer that asks for a longer pause gets this one.
STEADY_SECONDS = 60.0  # An attempt that lasts this long resets the backoff.

log = logging.getLogger("streamclust")


class LogLimiter:
    """Rate-limits log messages with a token bucket, and reports how many it suppressed."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._allowance, self._checked = float(BURST), time.monotonic()
        self._held_back = 0

    def admit(self, count: int) -> int:
        """Return how many of `count` new messages may be logged."""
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


class Retries:
    """Exponential backoff, with jitter, between attempts to reach a source or a sink.

    It also tells the run, for `/readyz`: the peer is down from `wait` or `down`, until `succeeded`
    or `up`.
    """

    def __init__(self, name: str) -> None:
        self._name, self._log_limiter = name, LogLimiter(f"complaints about {name}")
        self._pause_seconds, self._tried = 0.0, time.monotonic()

    async def wait(self, cause: BaseException | str, asked_seconds: float = 0.0) -> None:
        """Log the cause and pause, for at least as long as the peer has asked, up to an hour."""
        if time.monotonic() - self._tried > STEADY_SECONDS:
            self._pause_seconds = 0.0
        pause = min(2 * self._pause_seconds or FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS)
        self._pause_seconds, text = pause, str(cause).rstrip(".") or type(cause).__name__
        asked_seconds = min(asked_seconds, LONGEST_ASKED_SECONDS)
        when = f" in {asked_seconds:,.0f} s" if asked_seconds >= 1 else ""
        self._log_limiter.warn(f"{self._name}: {text}. Trying again{when}.")
        self.down(text)
        await asyncio.sleep(max(asked_seconds, pause * random.uniform(0.5, 1.0)))
        self._tried = time.monotonic()

    def succeeded(self) -> None:
        if self._pause_seconds and self._log_limiter.admit(1):
            log.info(f"{self._name} works again.")
        self._pause_seconds = 0.0
        self.up()

    def down(self, cause: str) -> None:
        """Report the peer as down, without a pause or a line in the log."""
        if health := current_health.get():
            health.outages[self] = f"{self._name} is down: {cause}."

    def up(self) -> None:
        """Report the peer as up. The backoff stays, as the new connection may fail at once."""
        if health := current_health.get():
            health.outages.pop(self, None)
