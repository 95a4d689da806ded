"""Detects the delimiter of CSV lines."""

import contextlib
from collections import Counter
from collections.abc import Sequence

from streamclust.core.places.geometries import parse_geometry
from streamclust.decoding.formats.csv import Csv
from streamclust.decoding.values.cells import holds_numbers, holds_point
from streamclust.decoding.values.scalars import BadRecordError

MAX_LINES = 60

_DELIMITERS = "\t;|, "  # A tie goes to the earlier one, which is less likely inside a field.


def detect_delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter that gives the most lines of equal width, then the most numbers."""
    lines = lines[:MAX_LINES]
    whole = [line for line in lines if line.rstrip().endswith((")", "]")) and holds_point(line)]
    if 2 * len(whole) >= len(lines) > 0 and not any(map(_has_other_fields, whole)):
        return "\t"  # There is one column, and its commas and spaces are inside the points.
    marks = [mark for mark in _DELIMITERS if any(mark in line for line in lines)]
    if marks in ([], [","]):
        return ","
    scores = {mark: _score_delimiter(lines, mark) for mark in marks}
    if any(scores[best := max(marks, key=scores.__getitem__)]):
        return best
    return max(",\t;|", key=lambda mark: max(line.count(mark) for line in lines))


def _has_other_fields(line: str) -> bool:
    """A pair may follow an address in one cell, but then other fields may come before it too."""
    return not line.lstrip().startswith(("(", "[")) and parse_geometry(line) is None


def _score_delimiter(lines: Sequence[str], mark: str) -> tuple[int, float]:
    rows = []
    for line in lines:
        with contextlib.suppress(BadRecordError):
            cells = Csv(delimiter=mark).cells(line)
            rows.append((len(cells), sum(map(holds_numbers, cells))))
    least = 2 if mark == " " else 1  # A sentence may well hold one number.
    widths = Counter(width for width, numbers in rows if width > 1 and numbers >= least)
    if not widths:
        return 0, 0
    usual, count = widths.most_common(1)[0]
    alike = [numbers for width, numbers in rows if width == usual]
    return count + (0 in alike), sum(alike) / (usual * count)
