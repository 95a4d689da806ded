"""Reads one answer of a polled source. It is taken whole or not at all."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamclust.decoding.assembly import join_batches
from streamclust.decoding.batch import Batch, add_notes, hashes_of, notes_of
from streamclust.decoding.feed import MAX_HEAD_BYTES, Feed, head_of
from streamclust.decoding.formats.json import CUT_OFF
from streamclust.decoding.schema.resolver import RunSchema
from streamclust.decoding.selection.hashing import hash_texts
from streamclust.decoding.values import arrow_arrays
from streamclust.errors import InputError

MAX_SNAPSHOT_BYTES = 128 << 20  # once decoded. It must fit one frame of the journal.

_BYTES_PER_RECORD = 16
_BYTES_PER_REJECT = 2048
_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<[!?A-Za-z]")


def read_snapshot(schema: RunSchema, name: str, chunks: Iterable[bytes], whole: bool) -> Batch:
    parts, size = [], 0
    for part in _decode(schema, name, iter(chunks), whole):
        parts.append(part)
        size += sum(column.nbytes for column in part.columns().values())
        size += _BYTES_PER_RECORD * len(part) + _BYTES_PER_REJECT * len(part.rejects)
        if size > MAX_SNAPSHOT_BYTES:
            raise InputError(f"{name}: its records take over {MAX_SNAPSHOT_BYTES >> 20} MiB.")
    batch = join_batches(parts or [Batch.empty()])
    if any(reject.cause == CUT_OFF for reject in batch.rejects[-1:]):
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
    taken, size = [], 0
    while size <= MAX_HEAD_BYTES and (chunk := next(chunks, None)) is not None:
        taken.append(chunk)
        size += len(chunk)
    head, feed = head_of(taken, name), Feed(schema, name)
    if not (start := b"".join(head)[:1000]).strip():
        raise InputError(f"{name}: it is empty.")
    if _MARKUP.match(start):
        raise InputError(f"{name}: it is a web page or XML, not records.")
    feed.survey(head, whole and sum(map(len, head)) < MAX_HEAD_BYTES)
    for chunk in itertools.chain(taken, chunks):
        yield from feed.push(chunk)
    yield from feed.end(whole)


def _oldest_first(batch: Batch) -> Batch:
    if batch.times is None:
        return batch
    order = np.argsort(batch.times, kind="stable")
    if (hashes := notes_of(batch).hashes) is not None:
        rows = batch.rows()
        hashes[rows] = hashes[rows[order]]
    columns = {name: arrow_arrays.taken(column, order) for name, column in batch.columns().items()}
    return replace(batch, **columns)
