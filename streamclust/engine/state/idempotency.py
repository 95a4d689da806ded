"""The responses to recent requests that had an Idempotency-Key, so that a retry counts once."""

import zlib
from collections import OrderedDict
from typing import Any

import numpy as np

from streamclust.core import envelope
from streamclust.decoding.batch import Batch, notes_of
from streamclust.kernels.arrays import Floats, Ints

MAX_RECEIPTS = 50_000
MAX_DETAIL_BYTES = 2 << 20  # of labels and causes, packed. Older receipts keep only their counts.
NAME_BYTES = 16  # A token is a hash of the Idempotency-Key, followed by a hash of the body.


def answer_to(batch: Batch, labels: Ints) -> dict[str, Any]:
    notes = notes_of(batch)
    answer = {
        "accepted": len(labels),
        "rejected": len(batch.rejects),
        "labels": labels.tolist(),
        "rejects": [{"row": reject.row, "cause": reject.cause} for reject in batch.rejects],
    }
    if notes.removals:
        answer["removed"] = notes.removed
    if skipped := sorted(set(notes.skipped.tolist()).difference(one.row for one in notes.removals)):
        answer |= {"skipped": len(skipped), "skipped_rows": skipped}
    for name, values in zip(("distances", "scores"), notes.scored or (), strict=False):
        answer[name] = with_nulls(values)
    return answer


def with_nulls(values: Floats) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


class Receipts:
    """A bounded store of responses by idempotency key, which is saved in each checkpoint."""

    def __init__(self, counts: Any = (), details: Any = ()) -> None:
        self._counts: OrderedDict[bytes, Any] = OrderedDict(counts)
        self._details: OrderedDict[bytes, bytes] = OrderedDict(details)
        self._detail_bytes = sum(map(len, self._details.values()))

    def add(self, token: bytes, batch: Batch, labels: Ints) -> None:
        name = token[:NAME_BYTES]
        self._counts[name] = token[NAME_BYTES:], len(labels), len(batch.rejects)
        self._detail_bytes -= len(self._details.pop(name, b""))
        self._details[name] = zlib.compress(envelope.pack(answer_to(batch, labels)), 1)
        self._detail_bytes += len(self._details[name])
        if len(self._counts) > MAX_RECEIPTS:
            self._counts.popitem(last=False)
        while self._detail_bytes > MAX_DETAIL_BYTES or len(self._details) > len(self._counts):
            self._detail_bytes -= len(self._details.popitem(last=False)[1])

    def find(self, token: bytes) -> tuple[bool, dict[str, Any]] | None:
        """Return whether the earlier request with this key had the same body, and its response."""
        if (name := token[:NAME_BYTES]) not in self._counts:
            return None
        content, accepted, rejected = self._counts[name]
        answer = {"accepted": accepted, "rejected": rejected, "labels": None, "rejects": None}
        if name in self._details:
            answer = envelope.unpack(zlib.decompress(self._details[name]))
        return content == token[NAME_BYTES:], answer

    def dump(self) -> list[Any]:
        return [list(self._counts.items()), list(self._details.items())]
