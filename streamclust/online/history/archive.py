"""`Archive`: the history of one model or key, as blocks and the points that wait to make one.

Points are sealed into a block by their count, whatever their times, so late ones need no special
care. While the blocks fit their budget they hold every point. Past it, those that cover the fewest
slices merge.
"""

import copy
import datetime
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from streamclust.core import envelope
from streamclust.core.times import MICROSECOND
from streamclust.kernels.arrays import Floats, Ints, enlarged
from streamclust.online.history.blocks import QUARTER, Block, Cells, load_block, make_block
from streamclust.online.history.merging import merge_blocks
from streamclust.online.timeline.clock import DAY, HOUR, MINUTE, NEVER, EventClock

BUDGET_BYTES, KEY_BUDGET_BYTES = 96 << 20, 8 << 20
AFTER_MERGING = 0.97  # of the budget
MERGED_BYTES, MERGED_BYTES_PER_AXIS = 1 << 17, 1536
BLOCK_OVERHEAD_BYTES = 2048
BLOCK_POINTS, BLOCK_NUMBERS, FEWEST_POINTS = 8192, 1 << 18, 64
FINE_SPAN = 6 * HOUR  # which is kept by the minute
BLOCKS_PER_LENGTH = 4  # at least, so that a slow stream's old points go too

_TIMES = ("known_from", "forgotten_until", "first", "last", "_earliest_now")


class Archive:
    """All times are in microseconds. `clock` is that of the stream."""

    def __init__(self, length: datetime.timedelta, clock: EventClock, budget: int = 0) -> None:
        self.length, self.clock, self._budget = length // MICROSECOND, clock, budget or BUDGET_BYTES
        self.blocks: list[Block] = []
        self.known_from = NEVER  # Earlier points came before the history was turned on.
        self.forgotten_until = NEVER
        self.first, self.last = -NEVER, NEVER  # of the points' times
        self._count, self._earliest_now = 0, -NEVER  # of the points that wait
        self._points, self._weights = np.empty((0, 0)), np.empty(0)
        self._minutes = np.empty(0, np.int64)

    def set_length(self, length: datetime.timedelta) -> None:
        if self.first < (expiry := self.expiry(self.clock.now)):
            self.forgotten_until = max(self.forgotten_until, expiry)
        self.length = length // MICROSECOND

    def expiry(self, now: int) -> int:
        """Return the time before which all is forgotten. It leaves room for a whole first day."""
        slack = min(DAY + HOUR, self.length // 8)
        return (now - self.length - slack) // (QUARTER * MINUTE) * QUARTER * MINUTE

    def add(self, points: Floats, weights: Floats, moments: Ints, nows: Ints) -> None:
        if not weights.all():
            kept = weights > 0
            points, weights, moments, nows = points[kept], weights[kept], moments[kept], nows[kept]
        capacity = max(FEWEST_POINTS, min(BLOCK_POINTS, BLOCK_NUMBERS // points.shape[1]))
        while count := min(len(points), capacity - self._count):
            is_due = False
            if nows[:count].max() - min(self._earliest_now, nows[:count].min()) > self._block_span:
                earliest = np.minimum(np.minimum.accumulate(nows[:count]), self._earliest_now)
                is_old = nows[:count] - earliest > self._block_span
                is_old[: max(0, FEWEST_POINTS - self._count - 1)] = False
                is_due, count = (
                    bool(is_old.any()),
                    int(is_old.argmax()) + 1 if is_old.any() else count,
                )
            self._append(points[:count], weights[:count], moments[:count], capacity)
            self._earliest_now = min(self._earliest_now, int(nows[:count].min()))
            if is_due or self._count == capacity:
                self._seal(nows.item(count - 1))
            points, weights = points[count:], weights[count:]
            moments, nows = moments[count:], nows[count:]

    def frozen(self) -> "Archive":
        """Return a copy that later points don't change, with the waiting ones in a block."""
        other = copy.copy(self)
        other.clock, other.blocks = copy.deepcopy(self.clock), self.blocks + self._waiting_blocks()
        other._count = 0  # noqa: SLF001
        return other

    def take_in(self, others: Iterable["Archive"]) -> None:
        """Add the histories of other streams."""
        for other in (one.frozen() for one in others):
            self.blocks += other.blocks
            self.known_from = max(self.known_from, other.known_from)
            self.forgotten_until = max(self.forgotten_until, other.forgotten_until)
            self.first, self.last = min(self.first, other.first), max(self.last, other.last)
            if other.clock.now > self.clock.now:
                self.clock.load(other.clock.dump())
        self._shrink(self.clock.now)

    def dump(self) -> dict[str, Any]:
        """Return all but the blocks, which `pack_blocks` gives."""
        waiting = [one[: self._count] for one in (self._points, self._weights, self._minutes)]
        return {
            "times": [getattr(self, name) for name in _TIMES],
            "waiting": waiting if self._count else None,
            "blocks": [block.name for block in self.blocks],
        }

    def load(self, stored: dict[str, Any], blocks: Mapping[str, bytes]) -> None:
        vars(self).update(zip(_TIMES, stored["times"], strict=True))
        self.blocks = [load_block(blocks[name], name) for name in stored["blocks"]]
        if stored["waiting"]:
            self._points, self._weights, self._minutes = stored["waiting"]
            self._count = len(self._points)

    @property
    def _block_span(self) -> int:
        return self.length // BLOCKS_PER_LENGTH

    def _append(self, points: Floats, weights: Floats, moments: Ints, capacity: int) -> None:
        rows = slice(self._count, self._count + len(points))
        if rows.stop > len(self._points):
            old = self._points if len(self._points) else points[:0], self._weights, self._minutes
            size = min(capacity, 2 * rows.stop)
            self._points, self._weights, self._minutes = (enlarged(one, size) for one in old)
        self._points[rows], self._weights[rows], self._count = points, weights, rows.stop
        np.floor_divide(moments, MINUTE, out=self._minutes[rows])
        self.first, self.last = (
            min(self.first, int(moments.min())),
            max(self.last, int(moments.max())),
        )

    def _waiting_blocks(self) -> list[Block]:
        if not (count := self._count):
            return []
        minutes, order = self._minutes[:count], np.arange(count)
        rows = (
            slice(count)
            if (minutes[1:] >= minutes[:-1]).all()
            else np.argsort(minutes, kind="stable")
        )
        lengths = np.ones(count, np.int64)
        return [
            make_block(
                Cells(
                    self._points[rows],
                    np.empty(0),
                    minutes[rows],
                    lengths,
                    order,
                    self._weights[rows],
                )
            )
        ]

    def _seal(self, now: int) -> None:
        """Only a time that a whole block of points has agreed with makes it forget."""
        self.blocks += self._waiting_blocks()
        settled, self._count, self._earliest_now = self._earliest_now, 0, -NEVER
        expiry, far = self.expiry(settled), (max(now, settled) + self.length) // MINUTE
        kept = []
        for block in self.blocks:
            # A stray time in the far future must not keep its block for ever.
            last = -1 if block.starts[-1] <= far else block.starts.searchsorted(far, "right") - 1
            if (
                block.starts[0] <= far
                and (block.starts.item(last) + block.lengths.item(last)) * MINUTE > expiry
            ):
                kept.append(block)
            elif block.starts[0] <= far:
                self.forgotten_until = max(self.forgotten_until, expiry)
        self.blocks = kept
        self._shrink(settled)

    def _shrink(self, now: int) -> None:
        def size() -> int:
            return sum(block.nbytes + BLOCK_OVERHEAD_BYTES for block in self.blocks)

        if size() <= self._budget:
            return
        blocks, fine_from = self.blocks, (now - FINE_SPAN) // MINUTE
        room = max(MERGED_BYTES, MERGED_BYTES_PER_AXIS * len(blocks[0].steps))
        blocks.sort(key=lambda block: block.starts.item(len(block.starts) // 2))
        spans = [_measure_span(block, fine_from) for block in blocks]
        while len(blocks) > 1 and size() > AFTER_MERGING * self._budget:
            at = int(np.add(spans[1:], spans[:-1]).argmin())
            pair = blocks[at], blocks[at + 1]
            # A merge must always free some room.
            fitting = min(room, self._budget // 8, 3 * (pair[0].nbytes + pair[1].nbytes) // 4)
            blocks[at : at + 2] = [merged := merge_blocks(*pair, fitting, fine_from)]
            spans[at : at + 2] = [_measure_span(merged, fine_from)]


def _measure_span(block: Block, fine_from: int) -> float:
    """Count the slices that a block will keep. Its weight, in a small share, breaks ties."""
    old = int(block.starts.searchsorted(fine_from))
    quarters = np.count_nonzero(np.diff(block.starts[:old] // QUARTER)) + bool(old)
    return (
        quarters + len(block.starts) - old + 1e-3 * float(np.log1p(block.weights.sum(dtype=float)))
    )


def pack_blocks(archives: Iterable[Archive]) -> Mapping[str, bytes]:
    """Return the blocks by name. A state's folder keeps each in a file, which it writes once."""
    blocks = {block.name: block for archive in archives for block in archive.blocks}
    return envelope.LazyMap(sorted(blocks), lambda name: blocks[name].to_bytes())
