"""The hashes of the records that `--unique` has seen, in bounded memory.

An open-addressing table holds two generations, told apart by an entry's lowest bit. A record that
comes, new or not, joins the current one. When that is full, the older one is dropped. So a record
is remembered until at least `GENERATION` others have come since its last copy. Beside the table,
each polled source's last snapshot is remembered whole, whatever else comes.
"""

import logging
from typing import Any

import numpy as np

from streamclust.decoding.batch import Hashes
from streamclust.kernels.arrays import Mask, frozen
from streamclust.kernels.jit import kernel

GENERATION = 500_000
MAX_SNAPSHOTS = 1000

_ONE = np.uint64(1)

log = logging.getLogger("streamclust")


class Seen:
    """Which records have come before. The verdicts depend on the order of the records alone."""

    def __init__(self, stored: dict[str, Any] | None = None) -> None:
        self._slots: Hashes | None = None
        self._generation, self._room, self._has_warned = 0, GENERATION, False
        self._snapshots: dict[str, tuple[str, Hashes]] = {}
        if stored:
            self._generation, self._snapshots = stored["generation"], dict(stored["snapshots"])
            self._room -= int((stored["entries"] & _ONE == self._generation).sum())
            self._refill(stored["entries"])

    def mark(self, source: str, hashes: Hashes, only_last_snapshot: bool = False) -> Mask:
        """Remember the records, and return which had been seen. A hash of 0 is passed over.

        With `only_last_snapshot`, the table is left alone, so a record that returns counts again.
        """
        in_snapshot = np.isin(hashes, self._snapshots.get(source, ("", hashes[:0]))[1])
        if only_last_snapshot:
            return in_snapshot
        if self._slots is None:
            self._refill(hashes[:0])
        assert self._slots is not None
        hashes, repeated, at = frozen(hashes), np.zeros(len(hashes), np.bool_), 0
        while at < len(hashes):
            if self._room <= 0:
                self._drop_older_generation(is_polled=source in self._snapshots)
            done, self._room = _mark(
                self._slots, hashes[at:], repeated[at:], self._generation, self._room
            )
            at += done
        return repeated | in_snapshot

    def keep_snapshot(self, source: str, name: str, scope: str, hashes: Hashes) -> None:
        """Remember a source's snapshot in place of its last one."""
        if self._snapshots.pop(source, (scope,))[0] != scope:
            log.warning(
                f"{name}: --unique is not what it was in the last run, so the records that are "
                "still in the snapshot count again."
            )
        self._snapshots[source] = scope, hashes[hashes != 0]
        if len(self._snapshots) > MAX_SNAPSHOTS:
            del self._snapshots[next(iter(self._snapshots))]

    def dump(self) -> dict[str, Any] | None:
        if self._slots is None and not self._snapshots:
            return None
        entries = np.empty(0, np.uint64) if self._slots is None else self._slots[self._slots != 0]
        return {"entries": entries, "generation": self._generation, "snapshots": self._snapshots}

    def _drop_older_generation(self, is_polled: bool) -> None:
        assert self._slots is not None
        entries = self._slots[self._slots != 0]
        kept = entries[entries & _ONE == self._generation]
        if len(kept) < len(entries) and not (self._has_warned or is_polled):
            self._has_warned = True
            log.warning(
                f"--unique remembers at least the last {GENERATION:,} distinct records, and now "
                "forgets older ones. A copy that comes later than that counts again."
            )
        self._refill(kept)
        self._generation, self._room = 1 - self._generation, GENERATION

    def _refill(self, entries: Hashes) -> None:
        if self._slots is None:  # Two full generations fill at most half of the slots.
            self._slots = np.empty(1 << (4 * GENERATION - 1).bit_length(), np.uint64)
        self._slots[:] = 0
        for generation in (0, 1):
            part = frozen(entries[entries & _ONE == generation])
            _mark(self._slots, part, np.empty(len(part), np.bool_), generation, len(part))


@kernel
def _mark(
    slots: Hashes, hashes: Hashes, repeated: Mask, generation: int, room: int
) -> tuple[int, int]:
    """Add hashes to a generation while it has room. Return how many were done, and the room."""
    last = np.uint64(len(slots) - 1)
    for at in range(len(hashes)):
        if room == 0:
            return at, 0
        if hashes[at] == 0:
            continue
        slot, wanted = hashes[at] >> _ONE & last, hashes[at] | _ONE
        while slots[slot] != 0 and slots[slot] | _ONE != wanted:
            slot = slot + _ONE & last
        entry = wanted - _ONE + np.uint64(generation)
        repeated[at] = slots[slot] != 0
        room -= slots[slot] != entry
        slots[slot] = entry
    return len(hashes), room
