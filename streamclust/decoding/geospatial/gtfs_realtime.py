"""GTFS-realtime: the vehicle positions of a protobuf `FeedMessage`, as flat records."""

import re
from typing import Any

from streamclust.decoding.selection.changes import CHANGE, REMOVE, SKIP
from streamclust.errors import InputError, SettingsError

GTFS_REALTIME = "GTFS-realtime"
MAX_FEED_BYTES = 64 << 20  # A feed is parsed whole.

# A feed begins with its header's length, and the header with its version, such as "2.0".
_START = re.compile(rb"\n[\x80-\xff]?[\x01-\x7f]\n(?:\x03[12]\.\d|\x01[12])")
_SHORT_START = re.compile(rb"\n[\x80-\xff]?(?:[\x01-\x7f](?:\n(?:\x01|\x03(?:[12]\.?)?)?)?)?")


def is_feed(start: bytes) -> bool:
    return bool(_START.match(start))


def may_become_feed(start: bytes) -> bool:
    return bool(_SHORT_START.fullmatch(start))


def is_differential(start: bytes, name: str) -> bool:
    """Return whether the header says that the feed holds only what has changed."""
    end = 2 + start[1] if start[1] < 0x80 else 3 + (start[1] & 0x7F) + (start[2] << 7)
    header = _parse(start[:end], name).header
    return bool(header.incrementality == header.DIFFERENTIAL)


def vehicle_records(data: bytes, name: str) -> list[dict[str, Any]]:
    """Return one record for each entity. One without a position is marked to be skipped."""
    if len(data) > MAX_FEED_BYTES:
        raise InputError(f"{name} has over {MAX_FEED_BYTES >> 20} MiB of {GTFS_REALTIME} data.")
    feed = _parse(data, name)
    return [_record_of(entity, feed.header.timestamp) for entity in feed.entity]


def _record_of(entity: Any, feed_time: int) -> dict[str, Any]:
    vehicle, position = entity.vehicle, entity.vehicle.position
    record = {
        "id": vehicle.vehicle.id or entity.id,
        "entity_id": entity.id,
        "label": vehicle.vehicle.label,
        "route_id": vehicle.trip.route_id,
        "trip_id": vehicle.trip.trip_id,
        "time": vehicle.timestamp or feed_time or None,
    }
    if entity.is_deleted and not (entity.HasField("trip_update") or entity.HasField("alert")):
        return record | {"time": feed_time or None, CHANGE: REMOVE}
    if entity.is_deleted or not (position.HasField("latitude") and position.HasField("longitude")):
        return {CHANGE: SKIP}
    return record | {"latitude": position.latitude, "longitude": position.longitude}


def _parse(data: bytes, name: str) -> Any:
    try:
        from google.protobuf.message import DecodeError
        from google.transit.gtfs_realtime_pb2 import FeedMessage
    except ImportError:
        raise SettingsError(
            f"{name} is {GTFS_REALTIME}, which needs the gtfs extra. "
            "In streamclust's checkout, run: pip install '.[gtfs]'"
        ) from None
    try:
        return FeedMessage.FromString(data)
    except DecodeError:
        raise InputError(f"{name}: its {GTFS_REALTIME} data is cut off or damaged.") from None
