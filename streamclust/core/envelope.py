"""The envelope of everything that is stored: msgpack, with a kind, a version and a checksum.

Only numbers, text, bytes, lists, maps and numeric arrays come out of it, so loading runs no code.
"""

import contextlib
import io
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any

import msgpack
import numpy as np

from streamclust.errors import StateError
from streamclust.kernels.arrays import Records
from streamclust.version import VERSION

FORMAT_VERSION = 3
MAX_BYTES = 2**32 - 1

_ARRAY = 1  # the msgpack extension type of [dtype, shape, bytes]
_BIN32 = b"\xc6"
_DTYPES = {"<f8", "<i8", "<u8", "<M8[us]"}


class NewerFormatError(StateError):
    """The bytes are whole, but a later release wrote them."""


class LazyMap(Mapping[str, bytes]):
    """A map whose values are made one at a time, as it is written, so that it needs no copy."""

    def __init__(self, keys: list[str], make: Callable[[str], bytes]) -> None:
        self._keys, self._make = keys, make

    def __getitem__(self, key: str) -> bytes:
        return self._make(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class Sealed:
    """A value in its envelope. All but its lazy maps is packed at once, and those on each write."""

    def __init__(self, kind: str, value: Any) -> None:
        head = {"format": f"streamclust {kind}", "version": FORMAT_VERSION, "written_by": VERSION}
        self._head, self._parts = head, list(_parts_of(value))

    def write(self, file: IO[bytes]) -> None:
        """Write to an empty file. The checksum and the length are filled in at the end."""
        start = pack(self._head | {"crc32": 2**31, "body": b""}).removesuffix(pack(b""))
        file.write(start + _BIN32 + bytes(4))
        checksum, length = zlib.crc32(pack(self._head)), 0
        for part in self._parts:
            lazy = isinstance(part, LazyMap)
            for data in (pack(each) for item in part.items() for each in item) if lazy else [part]:
                checksum, length = zlib.crc32(data, checksum), length + file.write(data)
        if length > MAX_BYTES:
            raise StateError(f"The state takes {length:,} bytes, and the limit is {MAX_BYTES:,}.")
        file.seek(len(start) - len(pack("body")) - 4)
        file.write(checksum.to_bytes(4, "big") + pack("body") + _BIN32 + length.to_bytes(4, "big"))


def _parts_of(value: Any, depth: int = 2) -> Iterator[Any]:
    """Yield packed parts, and the lazy maps that lie no deeper than `depth`."""
    if isinstance(value, LazyMap):
        yield from (msgpack.Packer().pack_map_header(len(value)), value)
    elif depth and isinstance(value, dict) and len(value) < 100:
        yield msgpack.Packer().pack_map_header(len(value))
        for key, item in value.items():
            yield from (pack(key), *_parts_of(item, depth - 1))
    else:
        yield pack(value)


def pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value, default=_pack_array)
    return packed


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_unpack_array)


def seal(kind: str, value: Any) -> bytes:
    Sealed(kind, value).write(file := io.BytesIO())
    return file.getvalue()


def unseal(kind: str, data: bytes) -> Any:
    with reading(kind):
        head = unpack(data)
        checksum, body = head.pop("crc32"), head.pop("body")
        if zlib.crc32(body, zlib.crc32(pack(head))) != checksum:
            raise StateError(f"The {kind} is damaged: its checksum does not match.")
        if head["format"] != f"streamclust {kind}":
            raise StateError(f"This is a {head['format']}, not a {kind}.")
        if head["version"] > FORMAT_VERSION:
            raise NewerFormatError(
                f"The {kind} has format version {head['version']}, from streamclust "
                f"{head['written_by']}. This is {VERSION}, which reads up to version "
                f"{FORMAT_VERSION}: upgrade it."
            )
        return unpack(body)


@contextlib.contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn an error that is raised while stored values are read into a `StateError`."""
    try:
        yield
    except StateError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, zlib.error) as error:
        raise StateError(f"The {kind} is damaged, or is not a streamclust {kind}.") from error


def as_columns(records: Records) -> dict[str, Any]:
    return {name: records[name] for name in records.dtype.names or ()}


def as_records(columns: dict[str, Any], dtype: np.dtype[Any]) -> Records:
    names = dtype.names or ()
    records = np.empty(len(columns[names[0]]), dtype)
    for name in names:
        records[name] = columns[name]
    return records


def _pack_array(array: Any) -> msgpack.ExtType | dict[str, bytes]:
    if isinstance(array, LazyMap):
        return dict(array)
    if not isinstance(array, np.ndarray) or array.dtype.str not in _DTYPES:
        raise TypeError(f"{type(array).__name__} cannot be stored.")
    return msgpack.ExtType(_ARRAY, msgpack.packb([array.dtype.str, array.shape, array.tobytes()]))


def _unpack_array(code: int, data: bytes) -> Any:
    dtype, shape, raw = msgpack.unpackb(data)
    if code != _ARRAY or dtype not in _DTYPES:
        raise ValueError("unknown extension type")
    return np.frombuffer(bytearray(raw), dtype).reshape(shape)
