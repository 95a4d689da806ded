"""Messages in the Schema Registry's framing: a zero byte, a 4-byte schema id, and the payload.

Only the registry knows a schema's type. JSON shows itself, but Avro and Protobuf cannot be told
apart for certain, so a reject names both.
"""

import itertools
import re
from collections.abc import Sequence

from streamclust.connector import MAX_REJECT_TEXT, Batch, Reject, join_batches
from streamclust_connectors.message_decoder import MessageDecoder, Tombstone

FRAME_BYTES = 5

_AVRO_MARKS = (b"Obj\x01", b"\xc3\x01")  # of a container file, and of a single object
_MARKS = (b"\0", *_AVRO_MARKS)
_JSON_KEY = re.compile(rb'\{.*\}|".*"|-?\d+', re.DOTALL)
_ADVICE = "Send JSON, CSV or msgpack."


def decode_framed(decoder: MessageDecoder, messages: Sequence[bytes]) -> Batch:
    """Decode one or more messages, of which any may be framed, or be a tombstone."""
    if not decoder.heeds_tombstones:
        return _decode_values(decoder, messages)
    batches = []
    for _, group in itertools.groupby(messages, type):
        run = list(group)
        keys = [_unframed_key(one.key) for one in run if isinstance(one, Tombstone)]
        batches.append(decoder.decode_tombstones(keys) if keys else _decode_values(decoder, run))
    return join_batches(batches)


def _unframed_key(key: bytes) -> bytes:
    """Take the frame off a key that is a JSON object, string or whole number."""
    is_json = key.startswith(b"\0") and _JSON_KEY.fullmatch(key, FRAME_BYTES)
    return key[FRAME_BYTES:] if is_json else key


def _decode_values(decoder: MessageDecoder, messages: Sequence[bytes]) -> Batch:
    if not any(message.startswith(_MARKS) for message in messages):
        return decoder.decode(messages)
    batches = []
    for cause, group in itertools.groupby(map(_unframed, messages), _why_unreadable):
        batches.append(batch := decoder.decode([] if cause else list(group)))
        if cause:
            texts = (one[:MAX_REJECT_TEXT].decode(errors="replace") for one in group)
            batch.rejects = [Reject(row, None, cause, text) for row, text in enumerate(texts)]
    return join_batches(batches)


def _unframed(message: bytes) -> bytes:
    """Take the frame off JSON, and leave any other message as it is."""
    if not message.startswith(b"\0"):
        return message
    payload = message[FRAME_BYTES:].strip()
    return payload if payload[:1] + payload[-1:] in (b"{}", b"[]") else message


def _why_unreadable(message: bytes) -> str | None:
    if message.startswith(_AVRO_MARKS):
        return f"the message is Avro, which is not read. {_ADVICE}"
    if message.startswith(b"\0") and len(message) >= FRAME_BYTES:
        schema = int.from_bytes(message[1:FRAME_BYTES])
        return (
            f"the message has the Schema Registry's framing (schema {schema}) and is not a JSON "
            f"record. It is probably Avro or Protobuf, which are not read. {_ADVICE}"
        )
    return None
