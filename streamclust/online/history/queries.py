"""Counts and summaries over a range of time. Each takes a snapshot, and leaves the work for later.

Whatever the blocks happen to hold, only the last hours are answered by the minute. So what can be
asked does not depend on the stream's rate.
"""

import datetime
import functools
import hashlib
import logging
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from streamclust.core.dataframes import Names
from streamclust.core.times import NO_TIME, format_moment
from streamclust.errors import SettingsError
from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints
from streamclust.metrics import Metric
from streamclust.offline.demand import Demand, demand_in
from streamclust.offline.instance import Instance, empty_instance, instance_of
from streamclust.online.history import calendar
from streamclust.online.history.archive import FINE_SPAN, Archive
from streamclust.online.history.blocks import DAY_MINUTES, QUARTER, Block, coarsen
from streamclust.online.history.counts import Counts
from streamclust.online.state import State
from streamclust.online.timeline.clock import HOUR, MINUTE, NEVER
from streamclust.summary.micro_clusters import Summary

SUMMARY_SIZE = 8192
MAX_COUNTS = 20_000_000
NO_HISTORY = "This keeps no history. Give --history 90d, with --retune for a state that exists."

log = logging.getLogger("streamclust")


class _Range:
    """A range of an archive. `since` and `until` are None where they were left out."""

    def __init__(self, archive: Archive | None, since: Any, until: Any, tz: Any) -> None:
        if archive is None:
            raise SettingsError(NO_HISTORY)
        self.archive, self.zone = archive.frozen(), calendar.zone_named(tz)
        self.fine_from = (archive.clock.newest - FINE_SPAN) // HOUR * HOUR
        expiry = archive.expiry(archive.clock.now)
        self.forgotten_until = max(
            archive.forgotten_until, expiry if archive.first < expiry else NEVER
        )
        self.kept_from = max(self.forgotten_until, archive.known_from)
        self.since, self.until = self._read("since", since), self._read("until", until)
        if self.since is not None and self.until is not None and self.since >= self.until:
            raise SettingsError("`since` must be before `until`.")
        if any(end is not None and end < self.kept_from for end in (self.since, self.until)):
            raise SettingsError(f"The range reaches before the history. {self.describe()}")

    def slices(self, bounds: Ints) -> Iterator[tuple[Block, Ints, Ints, Ints]]:
        """Yield blocks, with their slices' first and last moments, and their periods or -1."""
        first, last = self.archive.first, self.archive.last
        for block in self.archive.blocks:
            if (block.starts[0] - QUARTER) * MINUTE >= bounds[-1] or (
                block.starts[-1] + DAY_MINUTES
            ) * MINUTE <= bounds[0]:
                continue
            lengths = block.lengths.astype(np.int64)
            starts, lengths = coarsen(block.starts, lengths, self.fine_from // MINUTE, QUARTER)
            lows = np.maximum(starts * MINUTE, first)
            highs = np.minimum((starts + lengths) * MINUTE - 1, last)
            periods = np.searchsorted(bounds, lows, "right") - 1
            self.check_whole(periods != np.searchsorted(bounds, highs, "right") - 1, lows, highs)
            yield block, lows, highs, np.where(periods < len(bounds) - 1, periods, -1)

    def check_whole(self, is_cut: Any, lows: Ints, highs: Ints) -> None:
        if is_cut.any():
            low, high = (
                lows[is_cut][0] // MINUTE * MINUTE,
                (highs[is_cut][0] // MINUTE + 1) * MINUTE,
            )
            raise SettingsError(
                f"That is finer than what is kept: {format_moment(low)} to {format_moment(high)} "
                f"is one slice. {self.describe()}"
            )

    def find_last(self) -> int:
        """Return the time of the last point, leaving out strays in the far future."""
        archive = self.archive
        if archive.last <= (far := archive.clock.newest + archive.length):
            return max(archive.last, archive.clock.newest)
        starts = np.concatenate([block.starts for block in archive.blocks]) * MINUTE
        return int(starts[starts <= far].max(initial=archive.clock.newest))

    def _read(self, name: str, value: Any) -> int | None:
        if value is None or not calendar.is_length(value):
            return None if value is None else calendar.as_zoned_moment(name, value, self.zone)
        moment = self.archive.clock.newest - calendar.as_length(name, value)
        step = MINUTE if moment >= self.fine_from else QUARTER * MINUTE
        return moment // step * step

    def describe(self) -> str:
        start, newest = max(self.kept_from, self.archive.first), self.archive.clock.newest
        if start > newest:
            return "It has no point yet."
        fine = f"by the minute from {format_moment(max(start, self.fine_from))}"
        if start < self.fine_from:
            fine += ", and before that by the quarter of an hour"
        if any(block.lengths.max() == DAY_MINUTES for block in self.archive.blocks):
            fine += " or, where over 92 days old, by the day in UTC"
        return f"It runs from {format_moment(start)} to {format_moment(newest)}, {fine}."


def prepare_counts(
    state: State, every: Any, since: Any, until: Any, tz: Any
) -> Callable[[], Counts]:
    asked, length = _Range(state.history, since, until, tz), calendar.as_length("every", every)
    ids, centers = state.clusters()[0], state.centers.copy() if state.width else np.empty((0, 0))
    return functools.partial(_count, asked, length, state.metric, ids, centers)


def prepare_summary(
    state: State, since: Any, until: Any, hours: str | None, days: str | None, tz: Any
) -> Callable[[], Instance]:
    if since is None and until is None and hours is None and days is None:
        if calendar.zone_named(tz) is not datetime.UTC:
            raise SettingsError("A time zone goes with `since`, `until`, `hours` or `days`.")
        if state.width is None or (not len(demand := state.demand()) and state.holds_points):
            return functools.partial(empty_instance, state.metric)
        return functools.partial(instance_of, demand, state.names, not state.holds_points)
    asked, chosen = _Range(state.history, since, until, tz), calendar.choose_hours(hours, days)
    return functools.partial(_summarize, asked, chosen, state.metric, state.names)


def _count(asked: _Range, every: int, metric: Metric, ids: Ints, centers: Floats) -> Counts:
    bounds, digest = _find_bounds(asked, every), hashlib.blake2b(centers.tobytes()).digest()
    if (periods := max(0, len(bounds) - 1)) * len(ids) > MAX_COUNTS:
        raise SettingsError(
            f"That is over {MAX_COUNTS:,} counts. Ask for longer periods, or fewer."
        )
    starts, weights = bounds[:periods].astype(NO_TIME.dtype), np.zeros((periods, len(ids)))
    if periods:
        bounds[0] = bounds[0] if asked.since is None else asked.since
        bounds[-1] = bounds[-1] if asked.until is None else asked.until
    for block, _, _, numbers in asked.slices(bounds) if periods else ():
        if (last := numbers.max()) < 0:
            continue
        if not len(ids):
            raise SettingsError("There is no cluster now, for which the past could be counted.")
        slots, first = block.nearest(metric, centers, digest), numbers[numbers >= 0].min()
        # What lies outside the range is counted in a row of its own, which is dropped.
        rows = np.where(numbers < 0, last + 1, numbers) - first
        cells = np.repeat(rows * len(ids), block.sizes.astype(np.int64))
        cells += slots[block.codes] if len(block.codes) else slots
        sums = np.bincount(
            cells, block.weights if len(block.weights) else None, (last - first + 2) * len(ids)
        )
        weights[first : last + 1] += sums.reshape(-1, len(ids))[:-1]
    return Counts(starts, ids, weights, _zone=asked.zone)


def _find_bounds(asked: _Range, every: int) -> Ints:
    archive, first = asked.archive, asked.since
    if archive.last == NEVER and (first is None or asked.until is None):
        return np.empty(0, np.int64)
    if first is None:
        first = max(archive.first, asked.kept_from)
        if asked.forgotten_until != NEVER:
            first = max(first, archive.clock.now - archive.length)
    if first > (last := asked.find_last() if asked.until is None else asked.until - 1):
        return np.empty(0, np.int64)
    bounds = calendar.find_periods(every, first, last, asked.zone)
    if asked.since is None and bounds[0] < asked.forgotten_until:
        if len(bounds) == 2:
            raise SettingsError(f"A period is longer than the history. {asked.describe()}")
        return bounds[1:]
    if asked.since is None and bounds[0] < archive.known_from:
        start = format_moment(archive.known_from)
        log.warning(f"The first period counts only from {start}, when the history began.")
    return bounds


def _summarize(asked: _Range, chosen: Any, metric: Metric, names: Names) -> Instance:
    since = asked.forgotten_until if asked.since is None else asked.since
    until = (asked.find_last() // HOUR + 1) * HOUR if asked.until is None else asked.until
    summary = None
    for block, lows, highs, periods in asked.slices(np.array([since, max(since, until)])):
        is_taken = periods == 0
        if not chosen.all():
            low, high = (
                chosen[calendar.hours_of_week(calendar.to_local(one, asked.zone))]
                for one in (lows, highs)
            )
            is_cut = (low != high) | ((highs - lows >= HOUR) & _splits_days(chosen, asked))
            asked.check_whole(is_taken & is_cut, lows, highs)
            is_taken &= low
        if is_taken.any():
            demand = _gather(block, is_taken, metric)
            summary = summary or Summary(metric.space, demand.means.shape[1], SUMMARY_SIZE, 0)
            summary.update(demand.means, demand.weights, demand.variance)
    return instance_of(demand_in(summary, metric), names) if summary else empty_instance(metric)


def _splits_days(chosen: Any, asked: _Range) -> bool:
    return asked.zone is not datetime.UTC or bool(
        np.ptp(chosen.reshape(7, 24).astype(int), axis=1).any()
    )


def _gather(block: Block, is_taken: Any, metric: Metric) -> Demand:
    cells, kept = block.cells(), np.repeat(is_taken, block.sizes.astype(np.int64))
    weights = np.bincount(cells.codes[kept], cells.weights[kept], len(cells.places)).astype(float)
    places = cells.places[rows := np.flatnonzero(weights)]
    if len(cells.variance):
        return Demand(metric, places, weights[rows], cells.variance[rows])
    if metric.space == geometry.SPHERE:  # The grid has taken them off it.
        places /= np.linalg.norm(places, axis=1, keepdims=True)
    return Demand(metric, places, weights[rows], np.zeros(len(rows)))
