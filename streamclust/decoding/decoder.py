"""The entry point of decoding: one `Decoder` serves all the sources of a run."""

import collections
import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from streamclust.decoding.assembly import assemble_table, join_batches
from streamclust.decoding.batch import Batch
from streamclust.decoding.feed import Feed
from streamclust.decoding.file_reader import FileReader, read_file
from streamclust.decoding.formats.python_objects import ObjectBlock, blocks
from streamclust.decoding.messages import Messages
from streamclust.decoding.schema.layout import Layout, Request
from streamclust.decoding.schema.resolver import Resolver, RunSchema
from streamclust.decoding.selection.selection import Selection
from streamclust.decoding.snapshot import read_snapshot
from streamclust.errors import SettingsError, StreamclustError

MAX_WAITING_BYTES = 1 << 16


class Decoder:
    """Makes batches whose points all have one layout. Any thread may call it.

    >>> decoder = Decoder(Request())
    >>> [batch] = decoder.feed("taxis").push(b"lon,lat\\n-73.96,40.76\\n-73.99,north\\n")
    >>> decoder.layout
    Layout(columns=('lat', 'lon'), width=2, metric='haversine')
    >>> batch.points.tolist(), batch.rejects[0].cause
    ([[40.76, -73.96]], "column 'lat': 'north' is not a number.")
    """

    def __init__(
        self,
        request: Request,
        layout: Layout | None = None,
        keeps_records: bool = False,
        quiet: bool = False,
    ) -> None:
        self._start(request, RunSchema(request, layout, keeps_records, quiet))

    def _start(self, request: Request, schema: RunSchema) -> None:
        self.request, self._schema = request, schema
        self._objects = Resolver(schema, "The records")

    @property
    def layout(self) -> Layout | None:
        """The run's layout, fixed before the first point.

        A layout without column names adopts the first names that arrive.
        """
        return self._schema.layout

    def file(self, path: str | os.PathLike[str], position: Any = None) -> Iterator[Batch]:
        """Read a file from its start, or from after the batch that had this `position`."""
        return read_file(self._schema, Path(path), position)

    def feed(self, name: str, state: Any = None) -> Feed:
        return Feed(self._schema, name, state)

    def growing_file(self, name: str, file: BinaryIO, position: Any = None) -> FileReader:
        return FileReader(self._schema, name, file, position)

    def messages(self, name: str, state: Any = None) -> Messages:
        return Messages(self._schema, name, state)

    def snapshot(
        self,
        name: str,
        chunks: Iterable[bytes],
        whole: bool = True,
        pages: Sequence[bytes] = (),
        lacks_pages: bool = False,
    ) -> Batch:
        """Read one answer of a polled source as one batch, with the oldest records first.

        Raise `InputError` if it is cut off, is a web page or has another shape, and `SettingsError`
        if the flags don't fit it. Unless it is `whole`, a last line without its end is rejected.
        `pages` are the further bodies of an answer that came in several. One that `lacks_pages`
        removes nothing under `--snapshots`.
        """
        bodies = [chunks, *([page] for page in pages)]
        return read_snapshot(self._schema, name, bodies, whole, lacks_pages)

    def adopt(self, layout: Layout) -> None:
        """Take the layout of batches that were decoded earlier."""
        if (own := self.layout) and (own.width, own.metric) != (layout.width, layout.metric):
            raise SettingsError("The recording has another width or metric than the state.")
        self._schema.layout = layout

    def objects(self, items: Iterable[Any]) -> Batch:
        """Copy points, mappings and the rows of 2-d arrays and data frames into one batch."""
        found = list(blocks(items)) or [ObjectBlock([])]
        if not self.layout and isinstance(found[0], ObjectBlock) and (sample := found[0].sample()):
            self._objects.survey(sample, proven=True)
        return join_batches([assemble_table(block, self._objects) for block in found])

    def wants_more(self, pieces: Sequence[bytes], are_messages: bool = False) -> bool:
        """Return whether a live source should wait a little before it decodes its first bytes.

        So it should while they would fix the run's columns on a guess that later ones may overturn.
        """
        if self.layout or self.request.columns or sum(map(len, pieces)) > MAX_WAITING_BYTES:
            return False
        trial, data = self._schema.trial(), b"".join(pieces)
        with contextlib.suppress(StreamclustError):
            if are_messages:
                Messages(trial, "").decode(pieces, is_last=True)
            else:
                feed = Feed(trial, "")
                collections.deque(itertools.chain(feed.push(data), feed.end(whole=False)), 0)
        return any(not (choice.is_named or choice.is_plain) for choice in trial.latest)

    def end_objects(self) -> None:
        """Raise the reason, such as an unknown column, if no object has fitted any layout."""
        self._objects.finish()


class RunDecoder(Decoder):
    """The engine's decoder, from which each source gets its own. Connectors see only `Decoder`."""

    @property
    def schema(self) -> RunSchema:
        return self._schema

    def for_source(self, records: str | None, selection: Selection | None) -> Decoder:
        """Return a decoder with the run's layout, and with one source's own flags."""
        if not (records or selection):
            return self
        return _SourceDecoder(self.request, self._schema.for_source(records, selection))


class _SourceDecoder(Decoder):
    """A decoder for one source, on a schema that shares its layout with the run's."""

    def __init__(self, request: Request, schema: RunSchema) -> None:
        self._start(request, schema)
