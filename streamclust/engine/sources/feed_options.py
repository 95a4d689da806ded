"""The flags for feeds, checked and parsed. A run has one set, and a source may have its own."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from streamclust.core.arguments import positive_number
from streamclust.core.column_names import split_names
from streamclust.core.times import seconds
from streamclust.decoding.schema.layout import Request
from streamclust.decoding.selection.conditions import Condition
from streamclust.decoding.selection.selection import Selection
from streamclust.errors import SettingsError

MAX_FILE_BYTES = 1 << 20
REVISIONS = "revisions of "  # begins a scope in which only the last snapshot's records are repeats

# The options that only some sources have a use for, and those sources.
CONNECTOR_OPTIONS = {
    "poll": "an HTTP source or a file",
    "request_header": "an HTTP or WebSocket source",
    "send": "a ws://, wss:// or tcp+connect:// source",
    "start": "a Kafka topic, a Redis stream or a followed file",
    "proxy": "an HTTP or WebSocket source",
}

_HEADER = re.compile(r"([-!#$%&'*+.^_`|~0-9A-Za-z]+):[ \t]*([^\x00-\x08\x0a-\x1f\x7f]*)")


@dataclass(frozen=True)
class FeedOptions:
    """How a source is read. Each field is the flag of its name, and is empty if that is left out.

    The headers, `send` and `proxy` may hold secrets. They must reach no message and no position.
    """

    poll: float | None = None  # in seconds
    unique: tuple[str, ...] | None = None  # empty for `none`
    records: str | None = None
    where: tuple[Condition, ...] = ()
    request_header: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    send: str | None = field(default=None, repr=False)
    start: str | None = None  # `newest`; the default is `oldest`
    proxy: str | None = field(default=None, repr=False)  # a URL, or `env`
    delete_where: Condition | None = None
    snapshots: bool = False

    def selection(
        self, source: str, id_column: str | None, request: Request | None = None
    ) -> Selection | None:
        """Return what selects this source's records, if anything does.

        Named columns are compared across sources. The default of a polled source is not, since
        two unrelated feeds may both number their records from 1. Under `--latest` that default is
        the whole record, so that a revision counts.
        """
        unique, scope = self.unique or None, ",".join(self.unique or ())
        counts_revisions = bool(self.poll and self.unique is None and request and request.latest)
        if counts_revisions:
            unique, scope = (), REVISIONS + source
        elif self.poll and self.unique is None:
            unique = () if id_column is None else (id_column,)
            scope = f"{source} {id_column}"
        if unique is None and not (self.where or self.delete_where or self.snapshots):
            return None
        return Selection(
            self.where, unique, scope, self.delete_where, self.snapshots, counts_revisions
        )


NAMES = tuple(one.name for one in fields(FeedOptions))


def parse_feed_options(given: Mapping[str, Any]) -> FeedOptions:
    """Read the options among `given`, as flags, a config file or keywords give them."""
    poll, unique, records, where, headers, send, start, proxy, delete_where, snapshots = map(
        given.get, NAMES
    )
    if snapshots not in (None, True, False):
        raise SettingsError(f"--snapshots is true or false, not {snapshots!r}.")
    if start not in (None, "oldest", "newest"):
        raise SettingsError(f"--start takes oldest or newest, not {start!r}.")
    if proxy is not None and not re.fullmatch(r"env|https?://\S+", str(proxy)):
        raise SettingsError("--proxy takes a URL such as http://127.0.0.1:3128, or env.")
    if send is not None and not isinstance(send, str):
        raise SettingsError(f"--send takes text, not {type(send).__name__}.")
    return FeedOptions(
        poll=None if poll is None else _parse_interval(poll),
        unique=None if unique is None else _parse_unique(unique),
        records=records,
        where=tuple(map(Condition, _listed(where))),
        request_header=_parse_headers(headers),
        send=None if send is None else _text_or_file("--send", send),
        start="newest" if start == "newest" else None,
        proxy=proxy,
        delete_where=None if delete_where is None else Condition(delete_where, "--delete-where"),
        snapshots=bool(snapshots),
    )


def _parse_interval(given: Any) -> float:
    if isinstance(given, str):
        return seconds("--poll", given)
    is_duration = isinstance(given, datetime.timedelta)
    return positive_number("poll", given.total_seconds() if is_duration else given)


def _parse_unique(given: Any) -> tuple[str, ...]:
    listed = split_names(given) if isinstance(given, str) else _listed(given)
    names = tuple(str(name).strip() for name in listed)
    if not (names and all(names)):
        raise SettingsError("--unique takes the names of columns, or none.")
    return () if names == ("none",) else names


def _parse_headers(given: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(given, Mapping):
        given = [f"{name}: {value}" for name, value in given.items()]
    lines = []
    for text in map(str, _listed(given)):
        in_file = text.startswith("@")
        lines += _text_or_file("--request-header", text).splitlines() if in_file else [text]
    found = [_HEADER.fullmatch(line.strip()) for line in lines if line.strip()]
    if None in found:  # The line is not shown, since it may hold a secret.
        raise SettingsError(
            f"--request-header takes 'Name: value', which header {found.index(None) + 1} is not."
        )
    return tuple((match[1], match[2]) for match in found if match)


def _text_or_file(flag: str, text: str) -> str:
    if not text.startswith("@"):
        return text
    try:
        with Path(text[1:]).expanduser().open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise SettingsError(f"{flag}: {text[1:]} is over {MAX_FILE_BYTES:,} bytes long.")
        return data.decode("utf-8-sig")
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SettingsError(f"{flag}: {text[1:]} cannot be read: {cause}.") from None


def _listed(given: Any) -> Sequence[Any]:
    return () if given is None else given if isinstance(given, list | tuple) else [given]
