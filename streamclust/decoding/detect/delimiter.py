"""Which mark stands between the fields of some lines of text."""

import contextlib
from collections import Counter
from collections.abc import Sequence

from streamclust.decoding.formats.csv import Csv
from streamclust.decoding.values.scalars import BadRecordError, is_numeric

MAX_LINES = 60

_MARKS = "\t;|, "  # Of two that fit as well, the first is the less likely inside a field.


def detect_delimiter(lines: Sequence[str]) -> str:
    """Return the mark that makes the most lines alike, and then the most fields numbers."""
    lines = lines[:MAX_LINES]
    marks = [mark for mark in _MARKS if any(mark in line for line in lines)]
    if marks in ([], [","]):
        return ","
    merits = {mark: _merit(lines, mark) for mark in marks}
    if any(merits[best := max(marks, key=merits.__getitem__)]):
        return best
    return max(",\t;|", key=lambda mark: max(line.count(mark) for line in lines))


def _merit(lines: Sequence[str], mark: str) -> tuple[int, float]:
    rows = []
    for line in lines:
        with contextlib.suppress(BadRecordError):
            cells = Csv(delimiter=mark).cells(line)
            rows.append((len(cells), sum(map(is_numeric, cells))))
    least = 2 if mark == " " else 1  # A sentence may well hold one number.
    widths = Counter(width for width, numbers in rows if width > 1 and numbers >= least)
    if not widths:
        return 0, 0
    usual, count = widths.most_common(1)[0]
    alike = [numbers for width, numbers in rows if width == usual]
    return count + (0 in alike), sum(alike) / (usual * count)
