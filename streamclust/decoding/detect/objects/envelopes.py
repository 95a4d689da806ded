"""Tells what one JSON object is: a point known by name, a protocol's message, or neither."""

import re
from collections.abc import Sequence
from typing import Any

from streamclust.core.column_names import is_bookkeeping, is_point, latitude_and_longitude, matching
from streamclust.decoding.detect.positions import is_place
from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.values.scalars import is_numeric, listed, shown
from streamclust.errors import SettingsError

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_TYPE_FIELDS = {
    *("type", "event", "op", "kind", "action", "method", "status", "channel", "cmd", "command"),
    *("msg", "message", "e", "t", "ev"),
}
_SIGNALS = {
    *("ping", "pong", "heartbeat", "hb", "keepalive", "hello", "welcome", "greeting", "handshake"),
    *("ack", "acknowledged", "subscribe", "subscribed", "subscription", "subscriptions"),
    *("unsubscribed", "authenticated", "error", "errors"),
}
# The words of numbers that describe a connection, and of those that describe an answer.
_PROTOCOL = {
    *("seq", "sequence", "version", "protocol", "interval", "code", "status", "ttl", "retry"),
    *("timeout", "heartbeat", "ping", "pong", "keepalive", "uptime", "nonce", "session", "op"),
    *("ts", "timestamp", "time", "now", "expires", "updated", "generated", "server", "errno"),
}
_PAGING = {
    *("count", "total", "offset", "limit", "page", "pages", "size", "next", "previous", "cursor"),
    *("took", "elapsed", "tokens", "results", "found", "num", "start", "skip", "remaining"),
    *("meta", "metadata", "usage", "pagination", "paging", "bbox", "shards", "created", "hits"),
}
_PROSE = ("message", "msg", "detail", "reason")
_GEOMETRIES = ("Point", "LineString", "Polygon")


def words_of(name: object) -> list[str]:
    return [word.lower() for word in _WORDS.findall(str(name))]


def find_named_point(record: Any, columns: Sequence[str] | None) -> str | None:
    """Return a field of the point, if `columns` or the record's own names show that it has one."""
    sample = Sample([record])
    if columns:
        try:
            return next(iter([str(sample.fields(name)[0]) for name in columns]))
        except SettingsError:
            pass
    if not sample.named:
        return None
    kind = record.get("type")
    if kind == "Feature" or (str(kind).endswith(_GEOMETRIES) and "coordinates" in record):
        return "type"
    if (geometry := sample.geometry()) or columns:
        return geometry
    names = [name for name in sample.table if isinstance(name, str)]
    if pair := latitude_and_longitude(names):
        return pair[0]
    if cell := next(
        (n for n in sample.cells if is_place(sample, n) and sample.values(f"{n}.0")), None
    ):
        return cell
    return next(filter(is_point, sample.vectors), matching("y", names) and matching("x", names))


def numbers_of(record: Any) -> dict[str, Any]:
    """Return the numbers, at any depth, that a guess could take for coordinates."""
    sample = Sample([record])
    return {
        str(field): value
        for name in sample.table
        if not is_bookkeeping(str(name))
        for field in sample.elements(name)
        for value in sample.values(field)[:1]
        if is_numeric(value)
    }


def measurements_of(record: Any) -> dict[str, Any]:
    """Return those numbers whose names describe neither a connection nor an answer."""
    return {
        name: value
        for name, value in numbers_of(record).items()
        if _PROTOCOL.isdisjoint(words := words_of(name)) and _PAGING.isdisjoint(words)
    }


def is_signal(text: str) -> bool:
    return not _SIGNALS.isdisjoint([*(said := words_of(text)), "".join(said)])


def find_signal(record: dict[Any, Any]) -> str | None:
    """Return the words by which an object calls itself a greeting, a heartbeat or an error."""
    for name, value in record.items():
        words = words_of(name)
        if isinstance(value, str) and not _TYPE_FIELDS.isdisjoint(words[-1:]) and is_signal(value):
            return f"its {shown(name)} is {shown(value)}"
        # A number under such a name may be a measurement, as a ping of 20 ms is.
        if "".join(words) in _SIGNALS and value and not is_numeric(value):
            return f"it has the field {shown(name)}"
    return None


def explain_protocol_message(record: dict[Any, Any], is_alone: bool = False) -> str | None:
    """Return why an object without a named point is no data, or None if it may be."""
    sign = find_signal(record)
    if is_alone and not sign:  # A whole answer of one object with some prose is a notice.
        sign = next((f"it has the field {shown(n)}" for n in _PROSE if record.get(n)), None)
    numbers = numbers_of(record)
    if not sign and numbers and not any(_PROTOCOL.isdisjoint(words_of(n)) for n in numbers):
        sign = f"its only numbers are {listed(numbers)}"
    return sign and (
        f"this looks like a greeting, a heartbeat or an error, since {sign}. "
        "If it is a point, name its coordinates with --columns."
    )
