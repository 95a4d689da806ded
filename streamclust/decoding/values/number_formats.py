"""Parses numbers with a decimal comma or with thousands separators.

Most such numbers are unambiguous. `1,234` and `1.234` depend on the decimal mark.
"""

import re
from collections.abc import Iterable

_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)


def _compile_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d*|[1-9]\d{{0,2}}([{thousands} '])(?:\d{{2,3}}\1)*\d{{3}})"
    if decimal == ",":  # Only Indian numbers have groups of two, and they take a decimal point.
        whole = whole.replace("{2,3}", "{3}")
    return re.compile(rf"[-+]?(?=[{decimal}]?\d){whole}(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?", re.A)


_PATTERNS = {".": _compile_pattern(".", ","), ",": _compile_pattern(",", ".")}


def parse_number(text: str, decimal: str | None) -> float | None:
    """Return the number. Without a decimal mark, a text that both would fit gives None."""
    text = text.translate(_SIGNS).strip()
    if decimal is None and (match := _AMBIGUOUS.fullmatch(text)):
        return float(text) if match[1] == "." else None
    for mark in decimal or ".,":
        if match := _PATTERNS[mark].fullmatch(text):
            return float((text.replace(match[1], "") if match[1] else text).replace(mark, "."))
    return None


def ambiguous_mark(value: object) -> str | None:
    """Return the mark in a text such as `1,234`, which may separate decimals or thousands."""
    match = isinstance(value, str) and _AMBIGUOUS.fullmatch(value.translate(_SIGNS).strip())
    return match[1] if match else None


def decimal_marks(values: Iterable[object]) -> set[str]:
    """Return each decimal mark that is the only one to fit some value."""
    found: set[str] = set()
    for value in values:
        if isinstance(value, str) and ("," in value or ("." in value and "." not in found)):
            text = value.translate(_SIGNS).strip()
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                found.update(marks)
    return found
