"""Builds a batch from a block of records, by a vectorised fast path where possible.

The slow path reads one record at a time, and defines the result. The fast path may return only
records that the slow path would accept, with the same values, and it never rejects. So the result
cannot depend on which path a record took, nor on the size of its block.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

import numpy as np

from streamclust.decoding.batch import Batch, Notes, Reject, add_notes, notes_of
from streamclust.decoding.formats.arrow import TableBlock
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.schema.roles import Record, Roles, Values
from streamclust.decoding.values.point_columns import (
    Columns,
    from_values,
    join_pieces,
    merge_by_row,
)
from streamclust.decoding.values.scalars import BadRecordError
from streamclust.metrics import METRICS, Metric


class Block(Protocol):
    """Consecutive entries of a source, by their row in the block. Most of them are records."""

    def __len__(self) -> int: ...

    def record(self, row: int) -> Record | None:
        """Return the record, None for a header or a blank line, or raise a `BadRecordError`."""

    def columns(self, roles: Roles) -> Columns | None:
        """Return those records that can be read all at once."""

    def reject(self, row: int, cause: str) -> Reject: ...


class Headers(Protocol):
    """Finds the headers among the bad rows of a block of CSV."""

    named: bool  # whether the block's records have names
    end: int  # The rows from here on belong to a new header, and are left unread.

    def skips(self, row: int) -> bool:
        """Return whether the row is a header. This may lower `end`."""


def assemble(block: Block, resolver: Resolver, headers: Headers | None = None) -> Batch:
    slow = _SlowPath(block, resolver, headers)
    start = 0
    while start < slow.end and not slow.roles:
        slow.read([start])
        start += 1
    parts: list[Columns] = []
    rest: Iterable[int] = range(start, len(block))
    if (layout := resolver.schema.layout) and (roles := slow.roles):
        metric = METRICS[layout.metric]
        if fast := _read_fast_path(block, roles, metric, start):
            left = np.ones(len(block), np.bool_)
            left[:start] = left[fast.rows] = False
            rest = np.flatnonzero(left).tolist()
        slow.read(rest)
        if fast and slow.end < len(block):
            fast = fast.take(np.flatnonzero(fast.rows < slow.end))
        parts += [fast] if fast else []
        parts += slow.columns(metric)
    batch = _build_batch(parts, slow.rejects(), layout.width if layout else 0)
    if resolver.schema.keeps_records:
        add_notes(batch, records=list(_all_records(block, slow.record_rows())))
    if layout and not resolver.schema.is_quiet:
        resolver.schema.warnings.watch(batch, layout)
    return batch


def assemble_table(block: TableBlock, resolver: Resolver) -> Batch:
    """A source's first table decides its columns, as the head of a file does."""
    if not resolver.known_roles and len(block):
        resolver.survey(block.sample(), proven=False)
    return assemble(block, resolver)


def join_batches(batches: Sequence[Batch]) -> Batch:
    """Return one or more consecutive batches as one."""
    if len(batches) == 1:
        return batches[0]
    rejects, start = [], 0
    for batch in batches:
        rejects += [reject._replace(row=start + reject.row) for reject in batch.rejects]
        start += len(batch)
    full = [batch.columns() for batch in batches if len(batch.points)] or [batches[-1].columns()]
    columns = {name: join_pieces([each[name] for each in full]) for name in full[0]}
    records = [record for batch in batches for record in notes_of(batch).records or ()]
    return Batch(**columns, rejects=rejects, _notes=Notes(records or None))


def _all_records(block: Block, rows: Iterable[int]) -> Iterator[Record]:
    """Yield every record. One that cannot be split into fields is a single field of text."""
    for row in rows:
        try:
            if (record := block.record(row)) is not None:
                yield record
        except BadRecordError:
            yield {"unread": block.reject(row, "").text}


def _read_fast_path(block: Block, roles: Roles, metric: Metric, start: int) -> Columns | None:
    if (found := block.columns(roles)) is None:
        return None
    found = found._replace(points=np.ascontiguousarray(found.points))
    sound = found.sound(metric) & (found.rows >= start)
    return found if sound.all() else found.take(np.flatnonzero(sound))


class _SlowPath:
    """Converts a block's records one at a time, and keeps the cause of each reject."""

    def __init__(self, block: Block, resolver: Resolver, headers: Headers | None) -> None:
        self._block, self._resolver, self._headers = block, resolver, headers
        self._rows: list[int] = []
        self._values: list[Values] = []
        self._known_roles: list[Roles] = []
        self._causes: dict[int, str] = {}
        self._skipped: list[int] = []

    @property
    def end(self) -> int:
        return self._headers.end if self._headers else len(self._block)

    @property
    def roles(self) -> Roles | None:
        """The roles of the block's usual records, once they are known."""
        known = self._resolver.known_roles
        return known.get(self._headers.named) if self._headers else next(iter(known.values()), None)

    def record_rows(self) -> list[int]:
        return sorted(set(range(self.end)).difference(self._skipped))

    def read(self, rows: Iterable[int]) -> None:
        headers = self._headers
        for row in rows:
            if headers and row >= headers.end:
                return
            # Until the roles are known, a header must not count as a record that fits no layout.
            if headers and not self.roles and headers.skips(row):
                self._skipped.append(row)
                continue
            try:
                if (record := self._block.record(row)) is None:
                    self._skipped.append(row)
                    continue
                roles = self._resolver.roles(record)
                self._values.append(roles.values(record))
                self._known_roles.append(roles)
                self._rows.append(row)
            except BadRecordError as error:
                if headers and headers.skips(row):
                    self._skipped.append(row)
                else:
                    self._causes[row] = str(error)

    def columns(self, metric: Metric) -> list[Columns]:
        if not self._rows:
            return []
        found = from_values(self._rows, self._values)
        if (sound := found.sound(metric)).all():
            return [found]
        for place in np.flatnonzero(~sound).tolist():
            cause = self._known_roles[place].fault(self._values[place], metric)
            self._causes[self._rows[place]] = cause or "the key or the id is empty."
        return [found.take(np.flatnonzero(sound))]

    def rejects(self) -> list[Reject]:
        """Return the rejects. Their row numbers count records only, not skipped lines."""
        if not (rows := sorted(self._causes)):
            return []
        numbers = (rows - np.searchsorted(self._skipped, rows)).tolist()
        return [
            self._block.reject(row, self._causes[row])._replace(row=number)
            for row, number in zip(rows, numbers, strict=True)
        ]


def _build_batch(parts: list[Columns], rejects: list[Reject], width: int) -> Batch:
    if not parts:
        return Batch(np.empty((0, width)), rejects=rejects)
    _, points, weights, times, keys, ids = merge_by_row(parts)
    # Adding zero makes a copy, and turns -0.0 into 0.0, on which parsers of JSON differ.
    weights = None if weights is None else weights + 0.0
    return Batch(points + 0.0, weights, times, keys, ids, rejects)
