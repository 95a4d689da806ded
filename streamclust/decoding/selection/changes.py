"""Records that announce a change: Debezium's events, and the keys of tombstones.

Each becomes a plain record. One that makes no point says what it does in its `CHANGE` field, so
that it can wait among other records and be stored with them.
"""

import json
from typing import Any

from streamclust.core.column_names import matching
from streamclust.decoding.schema.field_paths import ABSENT, found_at
from streamclust.decoding.schema.layout import Request
from streamclust.decoding.values.scalars import BadRecordError, listed

CHANGE = "{change}"
REMOVE, REMOVE_ALL, SKIP = "remove", "remove all", "skip"

_ENVELOPE = {"schema", "payload"}


def is_change_event(value: Any) -> bool:
    event = _payload_of(value)
    if not (isinstance(event, dict) and isinstance(event.get("op"), str)):
        return False
    if rows := [event[name] for name in ("before", "after") if name in event]:
        return all(isinstance(row, dict | None) for row in rows)
    return "ts_ms" in event and isinstance(event.get("source"), dict)


def open_change_event(value: Any, request: Request) -> Any:
    """Return the record that a change event stands for under `--latest`, or else the same value."""
    if request.latest is None or type(value) is not dict:
        return value
    event = _payload_of(value)
    if event is None or (isinstance(event, dict) and event.keys() == {"ts_ms"}):
        return {CHANGE: SKIP}  # a tombstone without its key, or a heartbeat
    if not is_change_event(value):
        return value
    if event["op"] in ("c", "r", "u"):
        row = dict(event.get("after") or {})
    elif event["op"] == "d":
        row = (event.get("before") or {}) | {CHANGE: REMOVE}
        # The old row's time is not that of the deletion, and may be a filler such as 0.
        row.pop(request.time and matching(request.time, row), None)
    else:
        row = {CHANGE: REMOVE_ALL if event["op"] == "t" else SKIP}
    for name in filter(None, (request.time, request.key)):
        if found_at(row, name) is ABSENT and (found := found_at(event, name)) is not ABSENT:
            row[name] = found
    return row


def open_tombstone(key: bytes, column: str) -> dict[str, Any]:
    """Return the record that removes the point which a message's key names."""
    text = key.decode(errors="surrogateescape").strip()
    try:
        value = _payload_of(json.loads(text)) if text.startswith(("{", '"')) else text
    except (ValueError, RecursionError):
        value = text
    if isinstance(value, str) and not value.isprintable():
        raise BadRecordError("the tombstone's key is neither text nor JSON.")
    if not isinstance(value, dict):
        return {column: value, CHANGE: REMOVE}
    if found_at(value, column) is not ABSENT or matching(column, value):
        return value | {CHANGE: REMOVE}
    if len(value) != 1:
        raise BadRecordError(f"the tombstone's key has no {column!r}. It has {listed(value)}.")
    return {column: next(iter(value.values())), CHANGE: REMOVE}


def _payload_of(value: Any) -> Any:
    """Take off Kafka Connect's envelope, if the value has one."""
    is_wrapped = isinstance(value, dict) and len(value) == 2 and value.keys() == _ENVELOPE
    return value["payload"] if is_wrapped else value
