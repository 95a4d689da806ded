"""All that a connector may import. The built-in connectors are held to it too.

The manual's page on writing a connector describes each name.
"""

from streamclust.core.text import check_suffix
from streamclust.decoding import fingerprints
from streamclust.decoding.assembly import join_batches
from streamclust.decoding.batch import MAX_REJECT_TEXT, Batch, Reject
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.feed import Feed
from streamclust.decoding.file_reader import ChangedFileError, FileReader, reading
from streamclust.engine.log.disk import open_to_append, write_all, writing
from streamclust.engine.retry import LogLimiter, Retries
from streamclust.engine.sinks.parcel import Parcel
from streamclust.engine.sinks.sink import Outlet, RemoteSink, Sink
from streamclust.engine.sources.iterables import IterableSource
from streamclust.engine.sources.source import Inlet, Positions, Run, Source
from streamclust.engine.state.run_state import MAX_FILES
from streamclust.errors import InputError, OutputError, SettingsError, StateError, StreamclustError
from streamclust.version import VERSION

__all__ = [  # noqa: RUF022
    "Source", "Inlet", "Run", "IterableSource",
    "Sink", "RemoteSink", "Outlet", "Parcel",
    "Decoder", "Feed", "FileReader", "Batch", "Reject", "MAX_REJECT_TEXT", "join_batches",
    "Retries", "LogLimiter", "VERSION", "reading", "writing", "open_to_append", "write_all",
    "StreamclustError", "SettingsError", "InputError", "OutputError", "StateError",
    "ChangedFileError", "Positions", "fingerprints", "MAX_FILES", "check_suffix",
]  # fmt: skip
