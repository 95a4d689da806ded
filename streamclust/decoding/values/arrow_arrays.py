"""Arrow arrays to and from NumPy, by their buffers. pyarrow's own conversions import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streamclust.kernels.arrays import Floats, Ints, Mask, Times


def floats(array: pa.Array) -> Floats:
    """Return an array of doubles, with NaN for null. The result may share its memory."""
    return _values(array, np.array(np.nan))


def times(array: pa.Array) -> Times:
    """Return an array of microsecond timestamps, with NaT for null."""
    return _values(array, np.array("NaT", "datetime64[us]"))


def strings(texts: Sequence[str]) -> pa.StringArray:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def integers(values: Ints) -> pa.Int64Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(values), [None, buffer])


def doubles(values: Floats) -> pa.DoubleArray:
    """A value that is not finite becomes null."""
    is_finite = np.isfinite(values)
    valid = None if is_finite.all() else pa.py_buffer(np.packbits(is_finite, bitorder="little"))
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.float64(), len(values), [valid, buffer])


def texts_at(array: pa.StringArray, rows: Ints) -> list[str]:
    return [text or "" for text in take(array, rows).to_pylist()]


def lines(data: bytes) -> pa.BinaryArray:
    """Return the lines of `data`, each with its line feed, without copying them."""
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    offsets = np.zeros(len(ends) + 1, np.int32)
    offsets[1:] = ends + 1
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(ends), buffers)


def joined(array: pa.BinaryArray) -> bytes:
    bounds = offsets(array)
    return bytes(memoryview(array.buffers()[2])[bounds[0] : bounds[-1]])


def filled(array: pa.StringArray) -> Mask:
    """Return which entries are neither null nor empty."""
    present: Mask = np.diff(offsets(array)) > 0
    return present & _bits(array, 0) if array.null_count else present


def matches(array: pa.Array, pattern: str) -> Mask:
    """Return which entries hold the RE2 pattern. In a binary array, a character is a byte."""
    found = pc.call_function("match_substring_regex", [array], pc.MatchSubstringOptions(pattern))
    return _bits(found, 1) & _bits(found, 0) if found.null_count else _bits(found, 1)


def counts(array: pa.BinaryArray, byte: bytes) -> Ints:
    """Return how often each entry holds the byte."""
    places = np.flatnonzero(np.frombuffer(array.buffers()[2], np.uint8) == ord(byte))
    return np.diff(np.searchsorted(places, offsets(array)))


def trimmed(array: pa.StringArray, characters: str) -> pa.StringArray:
    return pc.call_function("ascii_trim", [array], pc.TrimOptions(characters))


def replaced(array: pa.StringArray, pattern: str, replacement: str) -> pa.StringArray:
    options = pc.ReplaceSubstringOptions(pattern, replacement)
    return pc.call_function("replace_substring_regex", [array], options)


def take(array: pa.Array, rows: Ints) -> pa.Array:
    return array.take(integers(rows))


def taken(column: Any, rows: Ints) -> Any:
    """Return some rows of an Arrow or NumPy array, or of None."""
    if column is None:
        return None
    return column.take(rows, 0) if isinstance(column, np.ndarray) else take(column, rows)


def coded(array: pa.StringArray) -> tuple[Ints, list[str]]:
    """Dictionary-encode: return each entry's index among the distinct values, and those values."""
    encoded = array.dictionary_encode()
    return _values(encoded.indices, np.array(0, np.int32)), encoded.dictionary.to_pylist()


def where(array: pa.Array, mask: Mask) -> pa.Array:
    return array if mask.all() else take(array, np.flatnonzero(mask))


def whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def _values(array: pa.Array, null: NDArray[Any]) -> NDArray[Any]:
    values = np.frombuffer(array.buffers()[1], null.dtype, len(array), array.offset * null.itemsize)
    return np.where(_bits(array, 0), values, null) if array.null_count else values


def offsets(array: pa.Array) -> NDArray[np.int32]:
    return np.frombuffer(array.buffers()[1], np.int32, len(array) + 1, array.offset * 4)


def _bits(array: pa.Array, buffer: int) -> Mask:
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)
