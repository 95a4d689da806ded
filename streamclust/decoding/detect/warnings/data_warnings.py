"""Warnings about points that are valid but probably not what the user meant. Each comes once."""

import logging
import shlex
import threading
from collections import Counter

import numpy as np

from streamclust.decoding.batch import Batch
from streamclust.decoding.detect.positions import find_places
from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.detect.warnings.name_warnings import warn_of_order, warn_of_possible_place
from streamclust.decoding.detect.warnings.spreads import warn_of_uneven_spreads
from streamclust.decoding.detect.warnings.zero_rows import ZeroRows
from streamclust.decoding.schema.layout import Layout
from streamclust.decoding.schema.roles import Field, Record, Roles, has_names
from streamclust.decoding.values.scalars import is_missing, listed
from streamclust.kernels.arrays import Floats

FIRST_POINTS = 200  # from which the columns are judged
MIN_POINTS = 10
MAX_SHAPES = 1000  # of records, in which a place is looked for
MIN_LACKING = 20  # records without the guessed columns, before a warning

log = logging.getLogger("streamclust")


class DataWarnings:
    """Watches a run's points for swapped coordinates, 0,0, row counters and uneven scales."""

    def __init__(self, chose_columns: bool, is_scaled: bool) -> None:
        self.is_guess = False  # The point is the records' numbers, for want of a named one.
        self._is_scaled, self._fields, self._shapes = is_scaled, tuple[Field, ...](), set[object]()
        self._chose_columns, self._lock = chose_columns, threading.Lock()
        self._warned: set[str] = set()
        self._first: list[Floats] | None = []
        self._points = self._off_globe = 0
        self._zeros: ZeroRows | None = ZeroRows()  # until they are warned of

    def watch(self, batch: Batch, layout: Layout, roles: Roles | None) -> None:
        points = batch.points
        with self._lock:
            if self._first is not None and len(points):
                self._first.append(points[: max(0, FIRST_POINTS - self._points)].copy())
            if len(points) and not self._points and layout.metric == "haversine" and layout.columns:
                warn_of_order(layout.columns)
            self._points += len(points)
            self._fields = roles.coordinates if roles and not roles.cell else self._fields
            if self._zeros and len(points) and layout.width == 2:
                self._zeros.add(points, roles)
                self._judge_zeros(layout, has_ended=False)
            if layout.metric == "haversine":
                self._watch_globe(batch)
        if self._first is not None and self._points >= FIRST_POINTS:
            self._judge_first(layout)

    def watch_for_place(self, source: str, record: Record | None, layout: Layout) -> None:
        """Warn if a place turns up in a record, after other numbers were taken for the point."""
        if record is None or not has_names(record):
            return
        shape = tuple(name for name, value in dict(record).items() if not is_missing(value))
        if shape in self._shapes or len(self._shapes) >= MAX_SHAPES:
            return
        self._shapes.add(shape)
        sample = Sample([record])
        flags = [one.flag for one in find_places(sample, list(sample.table)) if one.filled]
        if flag := sample.geometry() or next(iter(flags), None):
            self.is_guess = False
            log.warning(
                f"{source}: a place has turned up in {flag}, but the point was already fixed as "
                f"{listed(layout.columns or self._fields)}. To cluster on the place, give "
                f"--columns {shlex.quote(flag)}, and a new --state."
            )

    def watch_missing_columns(
        self, source: str, batch: Batch, layout: Layout, tally: Counter[str]
    ) -> None:
        """Warn if most of a source's records lack the guessed columns. `tally` is the source's."""
        if not self._chose_columns or not layout.columns or "lacking" in self._warned:
            return
        tally["points"] += len(batch.points)
        if not batch.rejects:
            return
        causes = (reject.cause for reject in batch.rejects)
        tally["lacking"] += sum(" is missing. " in one or "is no column" in one for one in causes)
        if tally["lacking"] >= max(MIN_LACKING, tally["points"] + 1):
            self._warned.add("lacking")
            log.warning(
                f"{source}: most records are rejected because they lack the columns "
                f"{listed(layout.columns)}, which were guessed from the first ones. If the guess "
                "is wrong, name the coordinates with --columns, and use a new --state."
            )

    def judge(self, layout: Layout) -> None:
        """At a source's end, log the warnings that were waiting for more points."""
        with self._lock:
            self._judge_zeros(layout, has_ended=True)
        self._judge_first(layout)

    def _judge_zeros(self, layout: Layout, has_ended: bool) -> None:
        if self._zeros and (text := self._zeros.warning(layout.metric == "haversine", has_ended)):
            self._zeros = None
            log.warning(text)

    def _judge_first(self, layout: Layout) -> None:
        """Check the first points once, if there are enough, and log any warnings."""
        with self._lock:
            if self._first is None or self._points < MIN_POINTS:
                return
            points, self._first = np.concatenate(self._first), None
        names = layout.columns or self._fields or range(layout.width)
        if layout.metric == "haversine":
            # Swapped points from the eastern Americas land in Antarctica, yet stay in range.
            if (points[:, 0] < -65).all() and (np.abs(points[:, 1]) < 60).all():
                self._warn_swapped("the first points all lie in Antarctica")
            return
        if self._chose_columns and layout.width > 1:
            warn_of_possible_place(layout.columns or (), points)
            for axis in np.flatnonzero((np.diff(points, axis=0) == 1).all(axis=0))[:1].tolist():
                log.warning(
                    f"Column {names[axis]!r} only counts the rows, yet it is a coordinate. "
                    "Name the true ones with --columns."
                )
        if not (self._is_scaled or layout.scale):
            warn_of_uneven_spreads(points, names, can_scale=layout.metric != "cosine")

    def _watch_globe(self, batch: Batch) -> None:
        if batch.rejects:
            self._off_globe += sum("outside -90..90" in reject.cause for reject in batch.rejects)
            # Each reject hints at this too. The danger lies in the points that are accepted.
            if self._points and self._off_globe >= max(3, self._points / 10):
                self._warn_swapped("many latitudes are outside -90..90")

    def _warn_swapped(self, sign: str) -> None:
        if "swapped" not in self._warned:
            self._warned.add("swapped")
            log.warning(
                f"Latitude and longitude look swapped: {sign}. "
                "Check the columns' names, or give their positions or names latitude first."
            )
