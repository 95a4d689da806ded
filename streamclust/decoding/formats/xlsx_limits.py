"""A bound on the memory that openpyxl takes for a workbook, however well that is compressed.

openpyxl builds an object for each XML element, so five bytes can cost it hundreds. Every part
therefore passes through a meter on its way there, which estimates what openpyxl would hold.
"""

import contextlib
import io
import zipfile
from typing import IO, Any
from xml.parsers import expat

from streamclust.errors import InputError

MAX_HELD_BYTES = 512 << 20  # for a sheet, for the shared strings, and for all other parts together
MAX_ROW_BYTES = 64 << 20  # for one row or one shared string, while it is being read

_READ_BYTES = 1 << 16
_ELEMENT_BYTES, _ATTRIBUTE_BYTES = 250, 100
_WHOLE_PART_FACTOR = 3  # Styles and the like become openpyxl's own objects, beside the elements.
_KEPT_BYTES = 120  # what stays of a row or a shared string, beside a string's text
_ROW_FORMAT_BYTES = 350  # what also stays of a row with a height or a style


def too_large(name: str, what: str) -> InputError:
    return InputError(f"{name} is too large to read as xlsx: {what}. Save it as CSV.")


class MeteredArchive(zipfile.ZipFile):
    """A workbook's zip file, whose parts raise `InputError` before they take too much memory."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        super().__init__(file)
        self._name, self._whole_bytes = name, 0

    def open(self, name: Any, *_: Any, **__: Any) -> Any:
        if "sharedStrings" in name:  # The meter alone is far quicker, and so is its refusal.
            with self._metered(name) as part:
                while part.read(_READ_BYTES):
                    pass
        return self._metered(name)

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        with self._metered(name, self._whole_bytes, is_whole=True) as part:
            data = part.readall()
        self._whole_bytes = part.held_bytes
        return data

    def _metered(self, name: str, held_bytes: int = 0, is_whole: bool = False) -> "_MeteredPart":
        return _MeteredPart(super().open(name), self._name, name, held_bytes, is_whole)


class _MeteredPart(io.RawIOBase):
    """Reads one part, and adds up what openpyxl holds of it.

    openpyxl empties each row and each shared string once it has ended, unless the part is one
    that it reads whole.
    """

    def __init__(
        self, stream: IO[bytes], name: str, part: str, held_bytes: int, is_whole: bool
    ) -> None:
        self.held_bytes = held_bytes
        self._stream, self._name, self._part = stream, name, part
        self._factor = _WHOLE_PART_FACTOR if is_whole else 1
        self._emptied = () if is_whole else ("}row", "}si")
        self._depth = 0  # inside the current row or string
        self._row_bytes = self._row_start = 0
        self._parser = expat.ParserCreate(namespace_separator="}")
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.EntityDeclHandler = self._refuse_entity
        self._fed_bytes = 0

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(min(len(buffer), _READ_BYTES))
        buffer[: len(data)] = data
        self._fed_bytes += len(data)
        self.held_bytes += self._factor * len(data)
        with contextlib.suppress(expat.ExpatError):  # openpyxl reports it, if it wants XML here.
            self._parser.Parse(data)
        if self._depth and self._row_bytes + self._fed_bytes - self._row_start > MAX_ROW_BYTES:
            raise self._over("a row or text in ", MAX_ROW_BYTES)
        if self.held_bytes > MAX_HELD_BYTES:
            raise self._over("", MAX_HELD_BYTES)
        return len(data)

    def close(self) -> None:
        self._stream.close()
        super().close()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        size = _ELEMENT_BYTES + _ATTRIBUTE_BYTES * len(attributes)
        if self._depth:
            self._depth += 1
            self._row_bytes += size
        elif tag.endswith(self._emptied):
            self._depth, self._row_bytes, self._row_start = 1, size, self._parser.CurrentByteIndex
            formats = sum(key not in ("r", "spans") and "}" not in key for key in attributes)
            self.held_bytes += _KEPT_BYTES + (formats and max(_ROW_FORMAT_BYTES, 40 * formats))
        else:
            self.held_bytes += self._factor * size

    def _end(self, tag: str) -> None:
        if self._depth:
            self._depth -= 1
            if not self._depth and tag.endswith("}row"):
                self.held_bytes -= self._parser.CurrentByteIndex - self._row_start

    def _refuse_entity(self, *_: Any) -> None:
        raise InputError(f"{self._name} declares XML entities, which may expand. Save it as CSV.")

    def _over(self, what: str, limit: int) -> InputError:
        return too_large(self._name, f"{what}{self._part} needs over {limit >> 20} MiB of memory")
