"""The envelope of everything that is stored: msgpack, with a kind, a version and a checksum.

Only numbers, text, bytes, lists, maps and numeric arrays come out of it, so loading runs no code.
"""

import contextlib
import zlib
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

from streamclust.errors import StateError
from streamclust.kernels.arrays import Records
from streamclust.version import VERSION

FORMAT_VERSION = 2

_ARRAY = 1  # the msgpack extension type of [dtype, shape, bytes]
_BIN32 = b"\xc6"
_DTYPES = {"<f8", "<i8", "<u8", "<M8[us]"}


class NewerFormatError(StateError):
    """The bytes are whole, but a later release wrote them."""


def pack(value: Any) -> bytes:
    packed: bytes = msgpack.packb(value, default=_pack_array)
    return packed


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_unpack_array)


def seal(kind: str, value: Any) -> bytes:
    body = pack(value)
    head = {"format": f"streamclust {kind}", "version": FORMAT_VERSION, "written_by": VERSION}
    start = pack(head | {"crc32": zlib.crc32(body, zlib.crc32(pack(head))), "body": b""})
    # The body can be large, and the packer would copy it twice more. So its header is written here.
    return b"".join([start.removesuffix(pack(b"")), _BIN32, len(body).to_bytes(4, "big"), body])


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


def _pack_array(array: Any) -> msgpack.ExtType:
    if not isinstance(array, np.ndarray) or array.dtype.str not in _DTYPES:
        raise TypeError(f"{type(array).__name__} cannot be stored.")
    return msgpack.ExtType(_ARRAY, msgpack.packb([array.dtype.str, array.shape, array.tobytes()]))


def _unpack_array(code: int, data: bytes) -> Any:
    dtype, shape, raw = msgpack.unpackb(data)
    if code != _ARRAY or dtype not in _DTYPES:
        raise ValueError("unknown extension type")
    return np.frombuffer(bytearray(raw), dtype).reshape(shape)
