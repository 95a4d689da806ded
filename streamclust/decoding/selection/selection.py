"""One source's `--where`, `--delete-where` and `--unique`, applied to a record or to a block."""

import copy
import json
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc

from streamclust.core.column_names import matching
from streamclust.decoding.detect.sample import unknown_column
from streamclust.decoding.schema.field_paths import ABSENT, found_at, is_position
from streamclust.decoding.schema.roles import Field, Record, Roles, has_names
from streamclust.decoding.selection.conditions import Condition
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.columnar import names_of
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import PADDING, BadRecordError, as_name, listed, shown
from streamclust.kernels.arrays import Ints

MAX_MISSES = 100  # records without a condition's column, before a warning that it may be mistyped
PROBED_RECORDS = 20

_SEPARATOR = "\x1f"

log = logging.getLogger("streamclust")


class Selection:
    """Tests records against the conditions, and gives each the text by which it is known again.

    `unique` names the columns that make that text. If it is empty, the text is a GeoJSON feature's
    id or else the whole record. If it is None, records have no such text. Texts are compared only
    within one `scope`. With `counts_revisions`, a feature too is known by its whole content.
    """

    def __init__(
        self,
        conditions: Sequence[Condition],
        unique: tuple[str, ...] | None,
        scope: str,
        delete_where: Condition | None = None,
        snapshots: bool = False,
        counts_revisions: bool = False,
    ) -> None:
        self.delete_where, self.snapshots = delete_where, snapshots
        self._counts_revisions = counts_revisions
        self.conditions, self.unique, self.scope = conditions, unique, scope
        # For each column that no record has had yet: how many have lacked it, and the last one.
        self._misses: dict[str, tuple[int, Record]] = {one.column: (0, ()) for one in self._tested}

    @property
    def _tested(self) -> list[Condition]:
        return [*self.conditions, *filter(None, [self.delete_where])]

    def for_event(self, event: str | None) -> "Selection | None":
        """Apply the conditions on `event` to a server-sent event's type. None: they exclude it.

        For an event without a type, they apply to the records, unless they ask for `message`.
        """
        on_type = [
            one
            for one in self.conditions
            if one.column == "event" and (event or (one.sign != "!=" and one.holds("message")))
        ]
        if event:
            self._misses.pop("event", None)
        if not all(one.holds(event or "message") for one in on_type):
            return None
        rest = copy.copy(self)
        rest.conditions = [one for one in self.conditions if one not in on_type]
        return rest

    def without_deletes(self) -> "Selection":
        rest = copy.copy(self)
        rest.delete_where = None
        return rest

    def passes(self, record: Record, roles: Roles | None) -> bool:
        for condition in self.conditions:
            field = locate(record, condition.column)
            if self._misses:
                self._note_column(condition, record, field is not None)
            if not condition.holds(None if field is None else _value(record, field), roles):
                return False
        return True

    def deletes(self, record: Record, roles: Roles | None) -> bool:
        """Test `--delete-where`. A record without its column meets only `COL=`."""
        if not (condition := self.delete_where):
            return False
        field = locate(record, condition.column)
        if self._misses:
            self._note_column(condition, record, field is not None)
        if field is None:
            return condition.asks_for_empty
        return condition.holds(_value(record, field), roles)

    def identify(self, record: Record) -> str | None:
        """Return the text by which the record is known again, or raise a `BadRecordError`."""
        if self._counts_revisions:
            return _as_json(record)
        if not self.unique:
            return None if self.unique is None else _identify_whole(record)
        parts = []
        for name in self.unique:
            if (field := locate(record, name)) is None:
                raise BadRecordError(f"column {shown(name)} is missing. {_describe(record)}")
            parts.append(_as_text(_value(record, field), name))
        if not any(parts):
            raise BadRecordError(f"column {shown(self.unique[0])} has no value.")
        return _SEPARATOR.join(parts)

    def extend(self, roles: Roles, record: Record) -> Roles | None:
        """Add the fields that the selection needs to the roles, if this record shows them all."""
        tested: list[Any] = [locate(record, condition.column) for condition in self._tested]
        unique: list[Any] = [locate(record, name) for name in self.unique or ()]
        if self.unique == () or None in tested + unique:
            return None
        for condition in self._tested:
            self._misses.pop(condition.column, None)
        return roles._replace(tested=tuple(tested), unique=tuple(unique))

    def split(self, found: Columns, roles: Roles) -> tuple[Columns, Ints]:
        """Return the points that pass, and the rows that fail.

        Doubtful rows and removals are in neither.
        """
        cells = [] if found.selected is None else found.selected.flatten()
        passes, certain = np.ones(len(found.rows), np.bool_), np.ones(len(found.rows), np.bool_)
        for condition, column in zip(self.conditions, cells, strict=False):
            holds, known = condition.test_column(column, roles)
            passes &= holds
            certain &= known
        if condition_to_delete := self.delete_where:
            column = cells[len(self.conditions)]
            deletes, known = condition_to_delete.test_column(column, roles)
            if column.null_count and not condition_to_delete.holds(None, roles):
                is_null = np.array(column.is_null().to_pylist(), np.bool_)
                deletes, known = deletes & ~is_null, known | is_null
            certain &= known & ~deletes
        failed, kept = found.rows[certain & ~passes], certain & passes
        identities = None
        if parts := [names_of(column) for column in cells[len(self._tested) :]]:
            kept &= np.logical_and.reduce([arrow_arrays.filled(part) for part in parts])
            separator = arrow_arrays.strings([_SEPARATOR])[0]
            identities = (
                pc.call_function("binary_join_element_wise", [*parts, separator])
                if parts[1:]
                else parts[0]
            )
        found = found._replace(selected=None, identities=identities)
        return found if kept.all() else found.take(np.flatnonzero(kept)), failed

    def narrow(self, sample: Sequence[Record], is_head: bool) -> Sequence[Record]:
        """Return the records that may decide the columns: all of a table, or else those that pass.

        The head of a table that lacks one of the selection's columns is an error.
        """
        named = has_names(sample[0])
        for condition in self._tested:
            fields = ((one, locate(one, condition.column)) for one in sample[:PROBED_RECORDS])
            condition.check_against([_value(one, at) for one, at in fields if at is not None])
        if len(sample) < 2 or len({tuple(one) if named else len(one) for one in sample}) > 1:
            return [record for record in sample if self.passes(record, None)]
        needed = [one.column for one in self.conditions if one.sign != "!="]
        for name in (*needed, *(self.unique or ())) if is_head else ():
            if all(locate(record, name) is None for record in sample):
                raise unknown_column(name, sample[0] if named else range(len(sample[0])), named)
        return sample

    def warn_of_unknown_columns(self) -> None:
        for column, (count, record) in list(self._misses.items()):
            if count:
                self._misses.pop(column, None)
                flag = next((one.flag for one in self._tested if one.column == column), "--where")
                log.warning(
                    f"{flag}: no record so far has a column {shown(column)}. {_describe(record)}"
                )

    def _note_column(self, condition: Condition, record: Record, is_present: bool) -> None:
        if is_present:
            self._misses.pop(condition.column, None)
        elif missed := self._misses.get(condition.column):
            self._misses[condition.column] = missed[0] + 1, record
            if missed[0] >= MAX_MISSES:
                self.warn_of_unknown_columns()


def locate(record: Any, name: str) -> Field | None:
    """Return the field that a name means in this record. A GeoJSON property needs no path."""
    if not has_names(record):
        return int(name) if is_position(name) and int(name) < len(record) else None
    for path in (name, f"properties.{name}"):
        if found_at(record, path) is not ABSENT:
            return path
    return matching(name, (key for key in record if isinstance(key, str)))


def cell_of(record: Record, name: str | None) -> object:
    """Return the value in a column, or None if the record has none."""
    field = None if name is None else locate(record, name)
    return None if field is None else _value(record, field)


def _value(record: Any, field: Field) -> object:
    return record[field] if isinstance(field, int) else found_at(record, field)


def _as_text(value: object, name: str) -> str:
    if value is None or (isinstance(value, str) and not value.strip(PADDING)):
        return ""
    return _as_json(value) if isinstance(value, list | dict) else as_name(value, name)


def _identify_whole(record: Any) -> str:
    is_feature = has_names(record) and "geometry" in record and record.get("type") == "Feature"
    return (is_feature and _as_text(record.get("id"), "id")) or _as_json(record)


def _as_json(value: object) -> str:
    try:
        return json.dumps(value, sort_keys=True, default=str)
    except (TypeError, RecursionError):  # Keys of several types have no order.
        return ascii(value)


def _describe(record: Record) -> str:
    return f"The record has {listed(record) if has_names(record) else f'{len(record)} fields'}."
