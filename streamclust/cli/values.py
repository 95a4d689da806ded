"""Parsing the values of flags: lists of columns, and durations."""

import contextlib
import datetime
import re

from streamclust.errors import SettingsError

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) *([a-z]*)")


def names_in(columns: str | None) -> tuple[str, ...] | None:
    return None if columns is None else tuple(map(str.strip, columns.split(",")))


def seconds(flag: str, text: str) -> float:
    """Read a duration such as 10s or 6h. A bare number is seconds."""
    match = _DURATION.fullmatch(text.strip())
    if not (match and float(match[1]) > 0 and (match[2] or "s") in _SECONDS):
        raise SettingsError(f"{flag} takes a time above 0, such as 500ms, 10s or 6h, not {text!r}.")
    return float(match[1]) * _SECONDS[match[2] or "s"]


def half_life(text: str) -> float | datetime.timedelta:
    """Read `--half-life`: a duration, or a bare number of points."""
    with contextlib.suppress(ValueError):
        return float(text)
    return datetime.timedelta(seconds=min(seconds("--half-life", text), 1e13))
