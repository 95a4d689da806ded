"""Text in any encoding and with any line ends, as UTF-8 with line feeds."""

import codecs
import re

LEGACY = "cp1252"

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WITHOUT_BOM = {
    "utf-16-le": re.compile(rb"[\t -~]\0[\t-~]\0"),
    "utf-16-be": re.compile(rb"\0[\t -~]\0[\t-~]"),
}
_FIRST_END = re.compile(rb"\n|\r{1,2}")
_BEYOND_ASCII = re.compile("[\x80-\udc7f\udd00-\U0010ffff]")
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_TWO_DECIMALS = re.compile(rb'\d[.,]\d++"?[,;\t|] ?"?-?\d++[.,]\d')


def is_table_text(head: bytes) -> bool:
    """Return whether bytes are surely lines of numbers, though Shift JIS may begin like msgpack."""
    return b"\n" in head and not _CONTROL.search(head) and bool(_TWO_DECIMALS.search(head))


def detect_encoding(start: bytes) -> str | None:
    """Return the encoding that the first four bytes show, if any."""
    marked = (name for mark, name in _BOMS.items() if start.startswith(mark))
    unmarked = (name for name, pattern in _WITHOUT_BOM.items() if pattern.match(start))
    return next(marked, None) or next(unmarked, None)


def is_legacy(head: bytes) -> bool:
    """Return whether most of the non-ASCII content is invalid as UTF-8."""
    if head.isascii():
        return False
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    broken = len(text) - len(text.encode(errors="ignore").decode())
    return broken > 0 and broken > len(_BEYOND_ASCII.findall(text))


class Transcoder:
    """Converts a stream of text to UTF-8 with line feeds.

    `lone_returns` is None until the first line's end has shown whether it is a lone CR.
    """

    def __init__(self, encoding: str | None, lone_returns: bool | None = None) -> None:
        self.encoding = None if encoding and codecs.lookup(encoding).name == "utf-8" else encoding
        self.lone_returns, self._held = lone_returns, b""
        self._decoder = self.encoding and codecs.getincrementaldecoder(self.encoding)("replace")

    def push(self, data: bytes, final: bool = False) -> bytes:
        if self._decoder:
            data = self._decoder.decode(data, final).encode(errors="replace")
        if self.lone_returns is None:
            data, self._held = self._held + data, b""
            if end := _FIRST_END.search(data):
                if end[0] == b"\n" or end.end() < len(data):
                    self.lone_returns = b"\n" not in data[end.start() : end.end() + 1]
                elif not final:
                    data, self._held = data[: end.start()], end[0]
        return data.replace(b"\r", b"\n") if self.lone_returns else data
