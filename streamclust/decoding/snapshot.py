"""Reads one answer of a polled source. It is taken whole or not at all."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamclust.decoding.assembly import join_batches
from streamclust.decoding.batch import Batch, add_notes, hashes_of, notes_of
from streamclust.decoding.detect.kind import TABLE, kind_of
from streamclust.decoding.feed import Feed, head_of
from streamclust.decoding.formats.json import CUT_OFF
from streamclust.decoding.geospatial import gtfs_realtime
from streamclust.decoding.schema.resolver import RunSchema
from streamclust.decoding.selection.hashing import hash_texts
from streamclust.decoding.values import arrow_arrays
from streamclust.errors import InputError
from streamclust.kernels.arrays import Ints

MAX_SNAPSHOT_BYTES = 128 << 20  # once decoded. It must fit one frame of the journal.

_BYTES_PER_RECORD = 16
_BYTES_PER_REMOVAL = 128
_BYTES_PER_REJECT = 2048
_MAX_REPORT_BYTES = 1 << 16
_EMPTY_LIST = re.compile(rb"\[\s*\]")
_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<[!?A-Za-z]")


def read_snapshot(
    schema: RunSchema, name: str, pages: list[Iterable[bytes]], whole: bool, lacks_pages: bool
) -> Batch:
    pages = list(map(list, pages))
    if schema.layout is None:  # A snapshot that is not taken must not decide the run's columns.
        _read(schema.trial(), name, pages, whole)
    batch = _read(schema, name, pages, whole)
    if not (schema.selection and schema.selection.snapshots) or lacks_pages:
        return batch
    start = b"".join(head_of(pages[0], name))
    if gtfs_realtime.is_feed(start) and gtfs_realtime.is_differential(start, name):
        schema.warn_once(f"{name} is a DIFFERENTIAL feed, so --snapshots removes nothing from it.")
        return batch
    # A notice such as {"status": "down", "data": null} has no records, but is no empty list.
    is_notice = not len(batch) and start.lstrip()[:1] == b"{" and not _EMPTY_LIST.search(start)
    return add_notes(batch, is_whole_set=not is_notice)


def _read(schema: RunSchema, name: str, pages: list[Iterable[bytes]], whole: bool) -> Batch:
    parts, size = [], 0
    for part in (part for page in pages for part in _decode(schema, name, iter(page), whole)):
        parts.append(part)
        size += sum(column.nbytes for column in part.columns().values())
        size += sum(_BYTES_PER_REMOVAL + len(one.id or "") for one in notes_of(part).removals)
        size += _BYTES_PER_RECORD * len(part) + _BYTES_PER_REJECT * len(part.rejects)
        if size > MAX_SNAPSHOT_BYTES:
            raise InputError(f"{name}: its records take over {MAX_SNAPSHOT_BYTES >> 20} MiB.")
    batch = join_batches(parts or [Batch.empty()])
    if any(reject.cause == CUT_OFF for reject in batch.rejects):
        raise InputError(f"{name}: {CUT_OFF}")
    if batch.rejects and len(batch.rejects) == len(batch):
        raise InputError(f"{name}: no record makes a point. In the first, {batch.rejects[0].cause}")
    if (selection := schema.selection) and selection.unique is not None:
        # A bad record is known by its text, so it is rejected once, and counts once it is mended.
        hashes, texts = hashes_of(batch), [f"{one.cause} {one.text}" for one in batch.rejects]
        rows = [reject.row for reject in batch.rejects]
        hashes[rows] = hash_texts(arrow_arrays.strings(texts), f"rejects of {name}")
        add_notes(batch, hashes=hashes, snapshot=selection.scope)
    return _oldest_first(batch)


def _decode(schema: RunSchema, name: str, chunks: Iterator[bytes], whole: bool) -> Iterator[Batch]:
    taken = list(chunks)
    head = head_of(taken, name)
    if not (start := b"".join(head)[:1000]).strip():
        raise InputError(f"{name}: it is empty.")
    if _EMPTY_LIST.fullmatch(b"".join(head[:2]).strip()):
        return
    is_table = kind_of(start, schema.request.encoding) == TABLE
    if is_table and _MARKUP.match(start):
        raise InputError(f"{name}: it is a web page or XML, not records.")
    if _is_error_report(head[0]):
        raise InputError(f"{name}: it reports an error, and holds no records.")
    if not whole and is_table and taken[0].startswith(start[:8]):  # Compressed data marks its end.
        raise InputError(f"{name}: its last line has no line feed, so it may be cut off.")
    if is_table and _is_remark(start, schema):
        raise InputError(f"{name}: it is a line of text, not records.")
    last = Batch.empty()
    for part in Feed(schema, name).read_whole(taken):
        yield (last := part)
    if not whole and _is_broken_json(last):
        raise InputError(f"{name}: {CUT_OFF}")


def _is_error_report(content: bytes) -> bool:
    """Some servers answer 200 with an object such as `{"error": "busy", "code": 503}`."""
    try:
        found = json.loads(content) if len(content) <= _MAX_REPORT_BYTES else None
    except (ValueError, RecursionError):
        return False
    if not isinstance(found, dict):
        return False
    error = found.pop("error", None) or found.pop("errors", None)
    is_measurement = type(error) in (int, float)
    has_content = any(one and isinstance(one, list | dict) for one in found.values())
    return bool(error) and not (is_measurement or has_content)


def _is_remark(start: bytes, schema: RunSchema) -> bool:
    """One line with words and no delimiter would pass for the header of an empty table."""
    line, names = start.strip().decode(errors="replace"), schema.layout and schema.layout.columns
    if re.search(r"[\r\n,;\t|]", line) or not re.search(r"[A-Za-z]{2}", line):
        return False
    return not (names and set(names) <= set(line.split()))


def _is_broken_json(last: Batch) -> bool:
    return any(one.row == len(last) - 1 and "JSON" in one.cause for one in last.rejects[-1:])


def _oldest_first(batch: Batch) -> Batch:
    if batch.times is None:
        return batch
    notes, point_rows = notes_of(batch), batch.rows()
    removal_rows = np.array([one.row for one in notes.removals], np.int64)
    rows = np.sort(np.append(point_rows, removal_rows))
    order = rows[np.argsort(_moments(batch)[rows], kind="stable")]
    new_row = np.arange(len(batch))
    new_row[order] = rows
    if notes.hashes is not None:
        notes.hashes[rows] = notes.hashes[order]
    points = np.argsort(new_row[point_rows])
    columns = {name: arrow_arrays.taken(column, points) for name, column in batch.columns().items()}
    removals = tuple(sorted(one._replace(row=int(new_row[one.row])) for one in notes.removals))
    skipped = np.sort(new_row[notes.skipped])
    return add_notes(replace(batch, **columns), removals=removals, skipped=skipped)


def _moments(batch: Batch) -> Ints:
    """Return each row's time. A removal without one takes that of the points that it removes."""
    assert batch.times is not None
    earliest, rows, removals = np.iinfo(np.int64).min, batch.rows(), notes_of(batch).removals
    moments = np.full(len(batch), earliest)
    moments[rows] = batch.times.astype("datetime64[us]").astype(np.int64)
    if not removals or batch.ids is None:
        return moments
    ids, at = dict(zip(rows.tolist(), batch.ids.to_pylist(), strict=True)), 0
    newest: dict[str | None, int] = {}  # by id. None stands for all of them.
    for removal in removals:
        for row in range(at, removal.row):
            for name in (ids[row], None) if row in ids else ():
                newest[name] = max(newest.get(name, earliest), moments[row])
        at, moment = removal.row, removal.moment
        moments[at] = newest.get(removal.id, earliest) if moment is None else moment
    return moments
