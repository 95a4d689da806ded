"""Reads several numbers from the text of one cell.

These are pairs such as `(48.1, 11.5)`, and vectors as JSON, pgvector, PostgreSQL and NumPy write
them.
"""

import re

from streamclust.core.text import NUMBER as NUMBER
from streamclust.decoding.values.scalars import is_numeric

BRACKETS = ("[]", "()", "{}")

_ELEMENT = rf"(?:{NUMBER}|[-+]?(?i:nan|inf|infinity))"
_LIST = re.compile(
    rf"{_ELEMENT}(?:(?:\s*,\s*{_ELEMENT})++|(?:\s+{_ELEMENT})++|(?:\s*;\s*{_ELEMENT})++)", re.ASCII
)
_COMMA_NUMBER = r"([-+]?\d+(?:,\d+)?)"
_COMMA_PAIR = re.compile(rf"{_COMMA_NUMBER}(?:\s*;\s*|,?\s+){_COMMA_NUMBER}", re.ASCII)
_CALL = re.compile(r"(?:np\.|numpy\.)?(?:array|tensor)\((\[.*\])[^\[\]]*\)", re.DOTALL)
_SCALAR_CALL = re.compile(r"np\.(?:float|int)\d+\(([^()]*)\)")
_AFTER_ADDRESS = re.compile(r"\s(\(-?\d+\.\d+, ?-?\d+\.\d+\))\Z", re.ASCII)
_SHORTENED = re.compile(rf"\[\s*{NUMBER}[^\[\]]*\s\.\.\.[,\s]", re.ASCII)


def parse_vector(text: str) -> list[float] | None:
    """Return the two or more numbers of a text, or None if it is anything else."""
    text = text.strip().replace("\u2212", "-")
    if text.endswith(")") and (inner := _CALL.fullmatch(text) or _AFTER_ADDRESS.search(text)):
        text = inner[1]
    if "np." in text:
        text = _SCALAR_CALL.sub(r"\1", text)
    is_bare = text[:1] + text[-1:] not in BRACKETS
    for _ in range(2):  # A matrix of one row has two pairs of brackets.
        if text[:1] + text[-1:] in BRACKETS:
            text = text[1:-1].strip()
    if _LIST.fullmatch(text):
        if is_bare and is_numeric(text):  # such as 48,1 or 1 234.5
            return None
        return list(map(float, text.replace(",", " ").replace(";", " ").split()))
    if (pair := _COMMA_PAIR.fullmatch(text)) and not (is_bare and is_numeric(text)):
        return [float(each.replace(",", ".")) for each in pair.groups()]
    return None


def is_shortened(value: object) -> bool:
    """Return whether this is a long array that NumPy printed with dots for its middle."""
    return isinstance(value, str) and "..." in value and bool(_SHORTENED.search(value[:200]))
