"""Reads a file's records as they are written, for a table that does not hold points."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from streamclust.decoding.batch import notes_of
from streamclust.decoding.detect.columns import DetectedColumns
from streamclust.decoding.file_reader import read_file
from streamclust.decoding.schema.layout import Layout, Request, reading_of
from streamclust.decoding.schema.resolver import RunSchema
from streamclust.decoding.schema.roles import Record, Roles, has_names
from streamclust.errors import InputError

Numbered = tuple[int | None, Record]  # with its line, if the file has lines


class _RawSchema(RunSchema):
    """A schema that any record fits, since it asks for no columns."""

    is_raw = True

    def detect(self, sample: Sequence[Record], request: Request) -> DetectedColumns:
        length = None if has_names(sample[0]) else len(sample[0])
        roles = Roles((), None, None, None, None, length)
        return DetectedColumns(roles, Layout(None, 0, "euclidean"), [], False, [])


def raw_records(path: Path, request: Request) -> Iterator[list[Numbered]]:
    """Yield the records some at a time. The title and header lines of CSV are among them."""
    reading = replace(Request(**reading_of(request)), header=False)
    for batch in read_file(_RawSchema(reading, None, False, is_quiet=True), path, None):
        for reject in batch.rejects:
            line = f", line {reject.line}" if reject.line else ""
            raise InputError(f"{path}{line}: {reject.cause}")
        if records := notes_of(batch).records:
            yield records
