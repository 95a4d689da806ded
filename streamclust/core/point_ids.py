"""The ids of points, as rows of bytes that compiled code can hash and compare.

An integer is the same id as its decimal text, so one that came in a file can be named by either.
"""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamclust.errors import InputError
from streamclust.kernels.arrays import Ints, Mask

MAX_ID_BYTES = 256
TOO_LONG = f"the id is longer than {MAX_ID_BYTES} bytes."

Words = NDArray[np.uint64]


@dataclass(frozen=True, eq=False)
class PointIds:
    """One id for each point. Called with some rows, it gives their ids as text."""

    words: Words  # by point: UTF-8, padded with zeros
    is_integer: Mask
    replaces: bool = True  # whether a point takes the place of a held one with its id

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, rows: Ints | slice) -> "PointIds":
        return replace(self, words=self.words[rows], is_integer=self.is_integer[rows])

    def __call__(self, rows: Ints) -> list[str]:
        texts = self.words[rows].view(f"S{8 * self.words.shape[1]}").ravel().tolist()
        return [text.decode(errors="ignore") for text in texts]  # One may be cut in a letter.

    def as_given(self) -> NDArray[Any]:
        """Return an array of objects, each an integer or text as it came."""
        ids = np.array(self(np.arange(len(self))), object)
        ids[self.is_integer] = list(map(int, ids[self.is_integer]))
        return ids


def pack_ids(data: bytes | memoryview, lengths: Ints, replaces: bool = True) -> PointIds:
    """Return the ids that lie one after another in `data`, each cut to `MAX_ID_BYTES`."""
    flat, longest = np.frombuffer(data, np.uint8), int(lengths.max(initial=1))
    if longest > MAX_ID_BYTES:
        places = np.arange(len(flat)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        flat, longest = flat[places < MAX_ID_BYTES], MAX_ID_BYTES
    table = np.zeros((len(lengths), -(-longest // 8) * 8), np.uint8)
    table[np.arange(table.shape[1]) < lengths[:, None]] = flat
    return PointIds(table.view(np.uint64), np.zeros(len(lengths), np.bool_), replaces)


def check_ids(given: Any, count: int | None = None) -> PointIds:
    """Return a user's ids, or raise an `InputError` that names the first bad row."""
    if isinstance(given, str | bytes) or not hasattr(given, "__iter__"):
        raise InputError(f"Give the ids as a list, such as [{given!r}].")
    convert = next(filter(None, (getattr(given, n, None) for n in ("to_pylist", "tolist"))), None)
    ids = convert() if convert else list(given)
    if count not in (None, len(ids)):
        raise InputError(f"There are {count} points, but {len(ids)} ids.")
    kinds = {kind: issubclass(kind, numbers.Integral) for kind in set(map(type, ids))}
    for kind, is_integer in kinds.items():
        if kind is bool or not (is_integer or issubclass(kind, str)):
            row = list(map(type, ids)).index(kind)
            raise InputError(f"Row {row}: an id is text or an integer, not {ids[row]!r}.")
    texts = list(map(str, ids)) if any(kinds.values()) else ids
    data = "".join(texts).encode(errors="backslashreplace")
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    if lengths.sum() != len(data):
        lengths[:] = [len(text.encode(errors="backslashreplace")) for text in texts]
    if lengths.max(initial=0) > MAX_ID_BYTES:
        raise InputError(f"Row {(lengths > MAX_ID_BYTES).argmax()}: {TOO_LONG}")
    packed = pack_ids(data, lengths)
    packed.is_integer[:] = (
        [*map(kinds.get, map(type, ids))] if len(kinds) > 1 else any(kinds.values())
    )
    return packed
