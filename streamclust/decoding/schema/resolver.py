"""Keeps the run's one layout, and maps it onto each source's own fields."""

import contextlib
import copy
import logging
import re
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamclust.core.column_names import latitude_and_longitude
from streamclust.core.places.projections import check_crs
from streamclust.decoding.batch import Batch, Removal
from streamclust.decoding.detect.columns import DetectedColumns, detect_columns
from streamclust.decoding.detect.doubts import GuessError, check_fit
from streamclust.decoding.detect.locale import detect_locale
from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.detect.warnings.data_warnings import DataWarnings
from streamclust.decoding.geospatial.projected import detect_projected
from streamclust.decoding.schema.layout import Layout, Request, asked_columns
from streamclust.decoding.schema.roles import Record, Roles, has_names, load_roles
from streamclust.decoding.selection import changes
from streamclust.decoding.selection.selection import Selection, cell_of, locate
from streamclust.decoding.values.scalars import BadRecordError, as_name, as_time, is_missing, shown
from streamclust.errors import InputError, SettingsError
from streamclust.metrics import metric_named

MAX_MISFITS = 100  # records that fit no layout, before the request is taken to be wrong
SHAPED_FIELDS = 64

_DIGITS = re.compile(r"\d+")
_CHANGE_EVENTS = (
    "These records are change events, with `op`, `before` and `after`. To apply their updates and "
    "deletions, give --latest and the column that identifies a row, as in --latest id."
)

log = logging.getLogger("streamclust")


class RunSchema:
    """The request and the layout that all sources of a run share.

    Once there is a layout, its only possible change is to gain column names.
    """

    keeps_sample = False  # whether the records that the choice was made from are kept as `seen`
    is_raw = False  # whether batches only carry the records as written. See `raw_records`.

    def __init__(
        self, request: Request, layout: Layout | None, keeps_records: bool, is_quiet: bool = False
    ) -> None:
        if request.metric is not None:
            metric_named(request.metric)
        if request.crs is not None:
            check_crs(request.crs)
        self.request, self.keeps_records = request, keeps_records
        self.selection: Selection | None = None
        self._layout = [layout]  # in a list that the copies for single sources share
        self.is_quiet = is_quiet
        self.latest: list[DetectedColumns] = []  # the choice, if any. Copies share these three.
        self.seen: list[Record] = []
        self.formats: dict[str, None] = {}  # that have been met, as `inspect` names them
        self.warnings = DataWarnings(request.columns is None, request.scale is not None)
        self._lock, self._warned = threading.Lock(), set[str]()
        self._said = set[str]()

    @property
    def layout(self) -> Layout | None:
        return self._layout[0]

    @layout.setter
    def layout(self, layout: Layout | None) -> None:
        self._layout[0] = layout

    def for_source(self, records: str | None, selection: Selection | None) -> "RunSchema":
        """Return a copy with the same layout, for a source that has flags of its own."""
        own = copy.copy(self)
        own.request = replace(self.request, records=records or self.request.records)
        own.selection = selection
        return own

    def trial(self) -> "RunSchema":
        """Return a quiet copy, on which a reading can be tried without deciding anything."""
        trial = RunSchema(self.request, self.layout, keeps_records=False, is_quiet=True)
        trial.selection = copy.deepcopy(self.selection)
        return trial

    def detect(self, sample: Sequence[Record], request: Request) -> DetectedColumns:
        unique = (self.selection and self.selection.unique) or ()
        detect = detect_projected if request.crs else detect_columns
        ids = () if unique[1:] else unique
        condition = self.selection and self.selection.delete_where
        if condition and not condition.asks_for_empty:
            # The column that marks removals is a coordinate only if its name says so.
            with contextlib.suppress(InputError, SettingsError):
                if (choice := detect(sample, request, self.layout, ids)).is_named:
                    return choice
            fields = {locate(one, condition.column) for one in sample} - {None}
            ids = (*ids, *map(str, fields))
        return detect(sample, request, self.layout, ids)

    def warn_once(self, warning: str) -> None:
        if not self.is_quiet and warning not in self._said:
            self._said.add(warning)
            log.warning(warning)

    def settle(self, sample: Sequence[Record], request: Request, proven: bool) -> Roles:
        """Detect a sample's roles, and set the run's layout if it has none.

        If `proven`, raise a `BadRecordError` instead unless some record makes a valid point.
        """
        with self._lock:
            self.seen[:] = sample if self.keeps_sample else ()
            if request.latest is None and changes.is_change_event(sample[0]):
                self.warn_once(_CHANGE_EVENTS)
            choice = self.detect(sample, request)
            if self.layout is None and not request.columns:
                selection, metric = self.selection, metric_named(choice.layout.metric)
                wanted = [
                    one for one in sample if not selection or selection.passes(one, choice.roles)
                ]
                check_fit(choice.roles, metric, wanted, choice.is_named)
            if proven:
                _require_valid_point(choice, sample)
            if self.layout is None or (self.layout.columns is None and choice.layout.columns):
                self.layout, self.warnings.is_guess = choice.layout, not choice.is_named
                if not self.is_quiet:
                    log.info(choice.described())
            if choice.warnings and not self.is_quiet and not self._warned:
                self._warned.update(choice.warnings)
                for warning in choice.warnings:
                    log.warning(warning[0].upper() + warning[1:])
            self.latest[:] = [choice]
            return choice.roles

    def name_columns(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Give the layout these names unless it has some, and return those that it has."""
        with self._lock:
            assert self.layout is not None
            names = self.layout.columns or names
            self.layout = replace(self.layout, columns=names)
            return names


class Resolver:
    """Finds and keeps one source's `Roles`: one for records with names, one for those without."""

    def __init__(
        self, schema: RunSchema, name: str, state: Any = (), date_order: str | None = None
    ) -> None:
        request = schema.request
        self.request = (
            replace(request, date_order=date_order)
            if date_order and not request.date_order
            else request
        )
        self.schema, self.name, self.selection = schema, name, schema.selection
        self.known_roles = {roles.length is None: roles for roles in map(load_roles, state)}
        self._misfits, self._tally = 0, Counter[str]()
        self._causes: dict[object, str] = {}  # by the shape of the records that fit no layout
        self._misfit: InputError | SettingsError | None = None

    @property
    def state(self) -> list[Any]:
        return [[list(each.coordinates), *each[1:-2]] for each in self.known_roles.values()]

    @property
    def columns(self) -> tuple[str, ...] | None:
        """The names of the coordinates, if the layout or the request has them."""
        return asked_columns(self.request, self.schema.layout)

    def roles(self, record: Record) -> Roles:
        """Return the roles for a record. The first good one of its kind decides it."""
        named = has_names(record)
        if named not in self.known_roles:
            if cause := self._causes.get(shape := _shape_of(record)):
                raise BadRecordError(cause)
            try:
                self.known_roles[named] = self.schema.settle([record], self.request, proven=True)
            except (InputError, SettingsError) as error:
                self.note_misfit(error)
                if self.schema.layout and len(self._causes) < MAX_MISFITS:
                    self._causes[shape] = str(error)
                raise BadRecordError(str(error)) from None
        return self.known_roles[named]

    def change_of(self, record: Any, roles: Roles | None = None) -> str | None:
        """Return what a record does in place of making a point, or None if it is ordinary."""
        if type(record) is dict and (change := record.get(changes.CHANGE)):
            return str(change) if self.request.latest else changes.SKIP
        is_removal = self.selection and self.selection.deletes(record, roles)
        return changes.REMOVE if is_removal else None

    def removal(self, row: int, record: Record, change: str, roles: Roles | None) -> Removal:
        """Read the id of a record that removes, and its key and time if it has them."""
        request, id_, key, moment = self.request, None, None, None
        if change != changes.REMOVE_ALL:
            if _is_empty(cell := cell_of(record, request.id)):
                raise BadRecordError(
                    f"it removes a point, but has no id in column {shown(request.id)}."
                )
            id_ = as_name(cell, str(request.id))
        if not _is_empty(cell := cell_of(record, request.key)):
            key = as_name(cell, str(request.key))
        if request.time and not is_missing(cell := cell_of(record, request.time)):
            if roles is None:  # No point has shown yet how the source writes its times.
                lone, sample = (
                    Roles((), None, request.time, None, None, None),
                    Sample([{request.time: cell}]),
                )
                try:
                    roles = detect_locale(lone, sample, request, on_globe=False)[0]
                except SettingsError as error:
                    raise BadRecordError(str(error)) from None
            time = as_time(cell, request.time, roles.date_order, roles.units_in_second)
            moment = int(time.astype("datetime64[us]").astype("int64"))
        return Removal(row, id_, key, moment)

    def note_misfit(self, error: InputError | SettingsError) -> None:
        """Count a record that fits no layout. Many of them show that the request is wrong."""
        self._misfits, self._misfit = self._misfits + 1, self._misfit or error
        if self._misfits >= MAX_MISFITS:
            self.check()

    def watch_rejects(self, batch: Batch) -> None:
        if (layout := self.schema.layout) and not self.schema.is_quiet:
            self.schema.warnings.watch_missing_columns(self.name, batch, layout, self._tally)

    def survey(self, sample: Sequence[Record], proven: bool) -> None:
        """Decide from a sample. Unless `proven`, one that fits no layout is an error."""
        opened = [changes.open_change_event(one, self.request) for one in sample]
        if not (sample := _keep_commonest_kind([one for one in opened if not self.change_of(one)])):
            return
        try:
            if self.selection and not (sample := self.selection.narrow(sample, not proven)):
                return
            roles = self.schema.settle(sample, self.request, proven)
            self.known_roles[has_names(sample[0])] = roles
        except BadRecordError:
            pass
        except (InputError, SettingsError) as error:
            if not proven or isinstance(error, GuessError):
                raise self.placed(error) from None

    def name_fields(self, header: Sequence[str]) -> None:
        """Take the first header of a source that had none. It names the columns where they are."""
        roles, layout = self.known_roles.get(False), self.schema.layout
        if not roles or not layout or True in self.known_roles or roles.length != len(header):
            return
        if roles.others or roles.weight is not None:
            return  # These were asked for by position, which a record with names doesn't have.
        names = tuple(header[int(place)] for place in roles.coordinates)
        if layout.metric == "haversine":
            names = latitude_and_longitude(names) or names
        names = self.schema.name_columns(names)
        self.known_roles[True] = roles._replace(coordinates=names, length=None)

    def doubts(self, record: Record) -> bool:
        """Return whether the record alone is too little evidence for the run's layout."""
        try:
            return self.schema.detect([record], self.request).doubtful
        except (InputError, SettingsError):
            return False

    def check(self) -> None:
        """Raise the reason why records fitted no layout, if the run still has none."""
        if self._misfit and self.schema.layout is None:
            raise self.placed(self._misfit) from None

    def finish(self) -> None:
        """At the source's end, raise any layout error and log any pending warnings."""
        self.check()
        if self.selection:
            self.selection.warn_of_unknown_columns()
        if self.schema.layout:
            self.schema.warnings.judge(self.schema.layout)

    def placed(self, error: Exception) -> Exception:
        return type(error)(f"{self.name}: {error}")


def _is_empty(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _shape_of(value: Any) -> object:
    """Return what detection goes by: the names, the lengths, and the kinds of text."""
    if isinstance(value, dict):
        return tuple(zip(value, map(_shape_of, value.values()), strict=True))
    if isinstance(value, list):
        return len(value), *map(_shape_of, value[:SHAPED_FIELDS])
    return _DIGITS.sub("0", value[:200]) if isinstance(value, str) else type(value)


def _keep_commonest_kind(sample: Sequence[Record]) -> list[Record]:
    named = 2 * sum(map(has_names, sample)) >= len(sample)
    return [record for record in sample if has_names(record) == named]


def _require_valid_point(choice: DetectedColumns, sample: Sequence[Record]) -> None:
    cause: str | None = None
    for record in sample:
        try:
            values = choice.roles.values(record)
            cause = choice.roles.fault(values, metric_named(choice.layout.metric))
        except BadRecordError as error:
            cause = str(error)
        if cause is None:
            return
    raise BadRecordError(cause)
