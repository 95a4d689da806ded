"""Makes users' text safe to show: as a cell of a CSV file, on a terminal, and in a message."""

import re
from typing import Any

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r" *[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)? *")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def escape_cell(cell: Any) -> Any:
    """Spell out control characters, and put an apostrophe before a spreadsheet's formula."""
    if not isinstance(cell, str):
        return cell
    cell = _CONTROL.sub(lambda match: repr(match[0])[1:-1], cell)
    return "'" + cell if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def printable(text: str) -> str:
    """Escape control characters, so that data cannot control the terminal or forge a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
