"""The base of the polled sources: when to fetch, and what counts as an outage.

A snapshot is one batch, so the journal holds all of it or none. Its position describes only a
snapshot that was taken: `version` is what the fetcher knows it by, and `ends_lines` says whether it
ended with a line feed. The run's state, not the source, drops the records that it has seen.
"""

import abc
import asyncio
import contextlib
import logging
import ssl
import time
from typing import Any, NamedTuple

from streamclust.connector import Inlet, InputError, Retries, SettingsError, Source
from streamclust_connectors.pump import CHUNK_BYTES
from streamclust_connectors.reconnect import BusyError, RefusedError
from streamclust_connectors.sockets.network import cause_of

MAX_BODY_BYTES = 256 << 20
FIRST_RETRY_SECONDS = 0.5
# How long snapshots whose last line has no end are taken to be cut off: from a source that has
# ended its lines so far, and from a new one that does not say how long they are.
UNUSUAL_END_SECONDS = 600.0
UNKNOWN_END_SECONDS = 2.0

_SUFFIX = " polled"  # of an identity. Other sources could not read these positions.

log = logging.getLogger("streamclust")


class Snapshot(NamedTuple):
    """One answer. If `is_sized`, its sender has marked where it ends."""

    body: bytes
    version: Any
    is_sized: bool
    later_pages: tuple[bytes, ...] = ()
    lacks_pages: bool = False


class PolledSource(Source):
    """Fetches a snapshot at each interval, for ever.

    Until a snapshot has been taken, a refusal or a flag that doesn't fit ends the run. Every other
    failure is an outage, in which the pauses grow up to the interval.
    """

    def __init__(self, name: str, unpolled_identity: str) -> None:
        self.name, self._unpolled_identity = name, unpolled_identity
        self._retries = Retries(name)
        self._position: dict[str, Any] = {}
        self._unended_since: float | None = None

    @property
    def identity(self) -> str:
        return self._unpolled_identity + _SUFFIX

    async def read(self, inlet: Inlet) -> None:
        if (interval := inlet.options.poll) is None:
            raise SettingsError(f"{self.name} needs an interval. Give --poll.")
        self._position = inlet.position or {}
        if not self._position:
            self._warn_of_earlier_runs(inlet)
        self._retries.down("it has not been read yet")
        due, pause = time.monotonic(), FIRST_RETRY_SECONDS
        while True:
            try:
                await self._poll(inlet)
            except (OSError, InputError, SettingsError) as error:
                due, pause = time.monotonic() + min(pause, interval), min(2 * pause, interval)
                await self._sit_out(error, interval)
                due = max(due, time.monotonic())
            else:
                self._retries.succeeded()
                # Fetches that a slow one has overrun are left out, not made up for.
                due += interval * (max(0.0, time.monotonic() - due) // interval + 1)
                pause = FIRST_RETRY_SECONDS
            await asyncio.sleep(due - time.monotonic())

    @abc.abstractmethod
    async def _fetch(self, inlet: Inlet, version: Any) -> Snapshot | None:
        """Return the snapshot, or None if it is still that version. An `OSError` is an outage."""

    async def _poll(self, inlet: Inlet) -> None:
        if (snapshot := await self._fetch(inlet, self._position.get("version"))) is None:
            self._unended_since = None
            return
        ends_lines = snapshot.body.endswith((b"\n", b"\r"))
        is_whole = ends_lines or self._trusts_unended(snapshot)
        starts = range(0, len(snapshot.body), CHUNK_BYTES)
        chunks = (snapshot.body[start : start + CHUNK_BYTES] for start in starts)
        read = inlet.decoder.snapshot
        batch = await asyncio.to_thread(
            read, self.name, chunks, is_whole, snapshot.later_pages, snapshot.lacks_pages
        )
        batch.position = self._position = {"version": snapshot.version, "ends_lines": ends_lines}
        self._unended_since = None
        await inlet.put(batch)

    def _trusts_unended(self, snapshot: Snapshot) -> bool:
        """Return whether a last line without its end is the source's habit, and so not a cut."""
        ended_before = self._position.get("ends_lines")
        if ended_before is False or (ended_before is None and snapshot.is_sized):
            return True
        self._unended_since = self._unended_since or time.monotonic()
        patience = UNUSUAL_END_SECONDS if ended_before else UNKNOWN_END_SECONDS
        return time.monotonic() - self._unended_since >= patience

    async def _sit_out(self, error: Exception, interval: float) -> None:
        """Report a failure and pause, or raise it if it shows that the call is wrong."""
        if isinstance(error, OSError):
            cause = cause_of(error)
        else:
            cause = str(error).removeprefix(self.name).lstrip(":, ")
        if not self._position:
            if isinstance(error, RefusedError | ssl.SSLCertVerificationError):
                raise InputError(f"Cannot read {self.name}: {cause}.") from None
            if isinstance(error, SettingsError):
                raise error
        if isinstance(error, BusyError):
            await self._retries.wait(cause, error.retry_after_seconds)
            return
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._retries.wait(cause), interval)

    def _warn_of_earlier_runs(self, inlet: Inlet) -> None:
        if self._unpolled_identity in inlet.positions.stored():
            inlet.positions.take_over(self._unpolled_identity)
            log.warning(
                f"{self.name} was read into this state without --poll. Records from then that are "
                "still in it count again, unless that run had the same --unique."
            )


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_BODY_BYTES:
        raise OSError(f"it is over {MAX_BODY_BYTES >> 20} MiB long")
