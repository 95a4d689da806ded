"""Builds a batch from a block of records, by a vectorised fast path where possible.

The slow path reads one record at a time, and defines the result. The fast path may return only
records that the slow path would accept, with the same values, and it never rejects. So the result
cannot depend on which path a record took, nor on the size of its block.
"""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from streamclust.core.places.projections import to_lat_lon
from streamclust.decoding.batch import (
    Batch,
    RecordNotes,
    Reject,
    Removal,
    add_notes,
    hashes_of,
    notes_of,
)
from streamclust.decoding.formats.arrow import TableBlock
from streamclust.decoding.schema.resolver import Resolver
from streamclust.decoding.schema.roles import Record, Roles, Values
from streamclust.decoding.selection.changes import SKIP, open_change_event
from streamclust.decoding.selection.hashing import hash_texts
from streamclust.decoding.selection.selection import Selection, locate
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.point_columns import (
    Columns,
    from_values,
    join_pieces,
    merge_by_row,
)
from streamclust.decoding.values.scalars import BadRecordError, shown
from streamclust.kernels.arrays import Ints, Mask
from streamclust.metrics import METRICS, Metric

_NO_ROWS = np.empty(0, np.int64)
_PROBED_ROWS = 5  # of a block, in search of a place, or of the fields that a selection names


class Block(Protocol):
    """Consecutive entries of a source, by their row in the block. Most of them are records."""

    def __len__(self) -> int: ...

    def record(self, row: int) -> Record | None:
        """Return the record, None for a header or a blank line, or raise a `BadRecordError`."""

    def columns(self, roles: Roles) -> Columns | None:
        """Return those records that can be read all at once."""

    def reject(self, row: int, cause: str) -> Reject: ...


@runtime_checkable
class Searchable(Protocol):
    """A block that can search its text for a field's name, without parsing it."""

    def may_have(self, name: str) -> Mask | None:
        """Return the rows whose text may hold the field, or None if that cannot be told."""


class Headers(Protocol):
    """Finds the headers among the bad rows of a block of CSV."""

    named: bool  # whether the block's records have names
    end: int  # The rows from here on belong to a new header, and are left unread.

    def skips(self, row: int) -> bool:
        """Return whether the row is a header. This may lower `end`."""


def assemble(block: Block, resolver: Resolver, headers: Headers | None = None) -> Batch:
    if resolver.schema.is_raw:
        return _assemble_raw(block)
    slow, selection = _SlowPath(block, resolver, headers), resolver.selection
    start, failed = 0, _NO_ROWS
    while start < slow.end and not slow.roles:
        slow.read([start])
        start += 1
    parts: list[Columns] = []
    rest: Iterable[int] = range(start, len(block))
    if (layout := resolver.schema.layout) and (roles := slow.roles):
        metric = METRICS[layout.metric]
        fast, failed = _read_fast_path(block, roles, metric, start, selection)
        if fast:
            left = np.ones(len(block), np.bool_)
            left[:start] = left[fast.rows] = left[failed] = False
            rest = np.flatnonzero(left).tolist()
        slow.read(rest)
        if fast and slow.end < len(block):
            fast, failed = (
                fast.take(np.flatnonzero(fast.rows < slow.end)),
                failed[failed < slow.end],
            )
        parts += [fast] if fast else []
        parts += slow.columns(metric)
    points = merge_by_row(
        parts or [Columns(_NO_ROWS, np.empty((0, layout.width if layout else 0)))]
    )
    batch = _build_batch(points, slow.rejects())
    if selection or len(slow.failed):
        skipped = slow.numbered(np.sort(np.append(failed, slow.failed)))
        add_notes(batch, skipped=skipped, removals=slow.removals())
    if selection and (points.identities is not None or slow.removal_identities):
        hashes = np.zeros(len(batch), np.uint64)
        if points.identities is not None:
            hashes[slow.numbered(points.rows)] = hash_texts(points.identities, selection.scope)
        if known := slow.removal_identities:
            texts, scope = arrow_arrays.strings(list(known.values())), f"removals {selection.scope}"
            hashes[slow.numbered(np.array(list(known)))] = hash_texts(texts, scope)
        add_notes(batch, hashes=hashes)
    if resolver.schema.keeps_records:
        add_notes(batch, records=list(_all_records(block, slow.record_rows())))
    if layout and not resolver.schema.is_quiet:
        (warnings := resolver.schema.warnings).watch(batch, layout, slow.roles)
        is_named = slow.roles and slow.roles.length is None
        for row in (
            range(slow.end - 1, -1, -(slow.end // _PROBED_ROWS + 1))
            if warnings.is_guess and is_named
            else ()
        ):
            with contextlib.suppress(BadRecordError):
                if warnings.is_guess:
                    warnings.watch_for_place(resolver.name, block.record(row), layout)
    return batch


def assemble_table(block: Block, resolver: Resolver) -> Batch:
    """A source's first table decides its columns, as the head of a file does."""
    if isinstance(block, TableBlock) and not resolver.known_roles and len(block):
        resolver.survey(block.sample(), proven=False)
    return assemble(block, resolver)


def join_batches(batches: Sequence[Batch]) -> Batch:
    """Return one or more consecutive batches as one."""
    if len(batches) == 1:
        return batches[0]
    rejects, skipped, removals, start = [], [], [], 0
    for batch in batches:
        rejects += [reject._replace(row=start + reject.row) for reject in batch.rejects]
        skipped.append(start + notes_of(batch).skipped)
        removals += [one._replace(row=start + one.row) for one in notes_of(batch).removals]
        start += len(batch)
    full = [batch.columns() for batch in batches if len(batch.points)] or [batches[-1].columns()]
    columns = {name: join_pieces([each[name] for each in full]) for name in full[0]}
    records = [record for batch in batches for record in notes_of(batch).records or ()]
    has_hashes = any(notes_of(batch).hashes is not None for batch in batches)
    hashes = np.concatenate(list(map(hashes_of, batches))) if has_hashes else None
    notes = RecordNotes(
        records or None, skipped=np.concatenate(skipped), hashes=hashes, removals=tuple(removals)
    )
    return Batch(**columns, rejects=rejects, _notes=notes)


def _assemble_raw(block: Block) -> Batch:
    """Return a batch whose points have no coordinates, and whose notes have numbered records."""
    records, rejects, is_table = [], [], isinstance(block, TableBlock)
    for row in range(len(block)):
        try:
            if (record := block.record(row)) is not None:
                records.append((None if is_table else block.reject(row, "").line, record))
        except BadRecordError as error:
            rejects.append(block.reject(row, str(error)))
    return Batch(np.empty((len(records), 0)), rejects=rejects, _notes=RecordNotes(records))


def _all_records(block: Block, rows: Iterable[int]) -> Iterator[Record]:
    """Yield every record. One that cannot be split into fields is a single field of text."""
    for row in rows:
        try:
            if (record := block.record(row)) is not None:
                yield record
        except BadRecordError:
            yield {"unread": block.reject(row, "").text}


def _read_fast_path(
    block: Block, roles: Roles, metric: Metric, start: int, selection: Selection | None
) -> tuple[Columns | None, Ints]:
    """Return the points that can be read at once, and the rows of those that fail `--where`."""
    if selection and (doubtful := _find_sparse_removals(block, selection)) is not None:
        others, failed = _read_fast_path(block, roles, metric, start, selection.without_deletes())
        others = others and others.take(np.flatnonzero(~doubtful[others.rows]))
        return others, failed[~doubtful[failed]]
    needed = _add_selected_fields(block, roles, selection) if selection else roles
    if needed is None or roles.angles or (found := block.columns(needed)) is None:
        return None, _NO_ROWS
    points = found.points if roles.divisor == 1 else found.points / roles.divisor
    if roles.crs:
        points = to_lat_lon(points[:, 1], points[:, 0], roles.crs)
    found = found._replace(points=np.ascontiguousarray(points))
    sound = found.sound(metric) & (found.rows >= start)
    found = found if sound.all() else found.take(np.flatnonzero(sound))
    return selection.split(found, roles) if selection else (found, _NO_ROWS)


def _find_sparse_removals(block: Block, selection: Selection) -> Mask | None:
    """If only some records have the column of `--delete-where`, return those that may have it."""
    condition = selection.delete_where
    if not condition or condition.asks_for_empty or not isinstance(block, Searchable):
        return None
    for row in range(len(block) - 1, -1, -(len(block) // _PROBED_ROWS + 1)):
        with contextlib.suppress(BadRecordError):
            if (record := block.record(row)) and locate(record, condition.column) is None:
                selection.deletes(record, None)  # It counts towards the warning of a mistyped name.
                return block.may_have(condition.column)
    return None


def _add_selected_fields(block: Block, roles: Roles, selection: Selection) -> Roles | None:
    for row in range(len(block) - 1, -1, -(len(block) // _PROBED_ROWS + 1)):
        with contextlib.suppress(BadRecordError):
            record = block.record(row)
            if record is not None and (extended := selection.extend(roles, record)):
                return extended
    return None


class _SlowPath:
    """Converts a block's records one at a time, and keeps the cause of each reject."""

    def __init__(self, block: Block, resolver: Resolver, headers: Headers | None) -> None:
        self._block, self._resolver, self._headers = block, resolver, headers
        self._rows: list[int] = []
        self._values: list[Values] = []
        self._known_roles: list[Roles] = []
        self._causes: dict[int, str] = {}
        self._identities: list[str] = []
        self._no_records: list[int] = []  # the rows of headers and blank lines
        self._failed: list[int] = []
        self._removals: list[Removal] = []
        self.removal_identities: dict[int, str] = {}  # by row

    @property
    def failed(self) -> Ints:
        """The rows that are skipped: those that fail `--where`, removals and heartbeats."""
        return np.array(self._failed, np.int64)

    @property
    def end(self) -> int:
        return self._headers.end if self._headers else len(self._block)

    @property
    def roles(self) -> Roles | None:
        """The roles of the block's usual records, once they are known."""
        known = self._resolver.known_roles
        return known.get(self._headers.named) if self._headers else next(iter(known.values()), None)

    def record_rows(self) -> list[int]:
        return sorted(set(range(self.end)).difference(self._no_records))

    def read(self, rows: Iterable[int]) -> None:
        headers, selection = self._headers, self._resolver.selection
        for row in rows:
            if headers and row >= headers.end:
                return
            # Until the roles are known, a header must not count as a record that fits no layout.
            if headers and not self.roles and self._is_header(row):
                self._no_records.append(row)
                continue
            try:
                if (record := self._block.record(row)) is None:
                    self._no_records.append(row)
                    continue
                record = open_change_event(record, self._resolver.request)
                if change := self._resolver.change_of(record, self.roles if selection else None):
                    self._read_change(row, record, change)
                    continue
                if selection and not selection.passes(record, self.roles):
                    is_header = headers and headers.skips(row)
                    if selection.snapshots and not is_header:
                        self._require_id(record)
                    (self._no_records if is_header else self._failed).append(row)
                    continue
                roles = self._resolver.roles(record)
                values = roles.values(record)
                if selection and (identity := selection.identify(record)) is not None:
                    self._identities.append(identity)
                self._values.append(values)
                self._known_roles.append(roles)
                self._rows.append(row)
            except BadRecordError as error:
                if self._is_header(row):
                    self._no_records.append(row)
                else:
                    self._causes[row] = str(error)

    def _is_header(self, row: int) -> bool:
        """A removal may be all text, as a header is. `--delete-where` tells them apart."""
        selection = self._resolver.selection
        if not self._headers:
            return False
        if selection and selection.delete_where and selection.delete_where.is_equality:
            with contextlib.suppress(BadRecordError):
                if (record := self._block.record(row)) and selection.deletes(record, self.roles):
                    return False
        return self._headers.skips(row)

    def _require_id(self, record: Record) -> None:
        """Keep a server's notice, which fails `--where`, from passing for an empty set."""
        if (name := self._resolver.request.id) and locate(record, name) is None:
            raise BadRecordError(f"column {shown(name)} is missing.")

    def _read_change(self, row: int, record: Record, change: str) -> None:
        if self._is_header(row):
            self._no_records.append(row)
            return
        if change != SKIP:
            self._removals.append(self._resolver.removal(row, record, change, self.roles))
            with contextlib.suppress(BadRecordError):  # It needs no columns of `--unique`.
                selection = self._resolver.selection
                if selection and (identity := selection.identify(record)) is not None:
                    self.removal_identities[row] = identity
        self._failed.append(row)

    def removals(self) -> tuple[Removal, ...]:
        rows = self.numbered(np.array([one.row for one in self._removals], np.int64)).tolist()
        return tuple(one._replace(row=row) for one, row in zip(self._removals, rows, strict=True))

    def columns(self, metric: Metric) -> list[Columns]:
        if not self._rows:
            return []
        found = from_values(self._rows, self._values)
        if self._identities:
            found = found._replace(identities=arrow_arrays.strings(self._identities))
        if (sound := found.sound(metric)).all():
            return [found]
        for place in np.flatnonzero(~sound).tolist():
            cause = self._known_roles[place].fault(self._values[place], metric)
            self._causes[self._rows[place]] = cause or "the key or the id is empty."
        return [found.take(np.flatnonzero(sound))]

    def numbered(self, rows: Ints) -> Ints:
        """Return the numbers of some rows among the records, without headers and blank lines."""
        return rows - np.searchsorted(self._no_records, rows) if self._no_records else rows

    def rejects(self) -> list[Reject]:
        if not (rows := sorted(self._causes)):
            return []
        numbers = self.numbered(np.array(rows)).tolist()
        return [
            self._block.reject(row, self._causes[row])._replace(row=number)
            for row, number in zip(rows, numbers, strict=True)
        ]


def _build_batch(found: Columns, rejects: list[Reject]) -> Batch:
    # Adding zero makes a copy, and turns -0.0 into 0.0, on which parsers of JSON differ.
    weights = None if found.weights is None else found.weights + 0.0
    return Batch(found.points + 0.0, weights, found.times, found.keys, found.ids, rejects)
