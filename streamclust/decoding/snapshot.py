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
from streamclust.decoding.schema.resolver import RunSchema
from streamclust.decoding.selection.hashing import hash_texts
from streamclust.decoding.values import arrow_arrays
from streamclust.errors import InputError

MAX_SNAPSHOT_BYTES = 128 << 20  # once decoded. It must fit one frame of the journal.

_BYTES_PER_RECORD = 16
_BYTES_PER_REJECT = 2048
_MAX_REPORT_BYTES = 1 << 16
_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<[!?A-Za-z]")


def read_snapshot(schema: RunSchema, name: str, pages: list[Iterable[bytes]], whole: bool) -> Batch:
    if schema.layout is None:  # A snapshot that is not taken must not decide the run's columns.
        pages, trial = list(map(list, pages)), schema.trial()
        _read(trial, name, pages, whole)
    return _read(schema, name, pages, whole)


def _read(schema: RunSchema, name: str, pages: list[Iterable[bytes]], whole: bool) -> Batch:
    parts, size = [], 0
    for part in (part for page in pages for part in _decode(schema, name, iter(page), whole)):
        parts.append(part)
        size += sum(column.nbytes for column in part.columns().values())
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
    order = np.argsort(batch.times, kind="stable")
    if (hashes := notes_of(batch).hashes) is not None:
        rows = batch.rows()
        hashes[rows] = hashes[rows[order]]
    columns = {name: arrow_arrays.taken(column, order) for name, column in batch.columns().items()}
    return replace(batch, **columns)
