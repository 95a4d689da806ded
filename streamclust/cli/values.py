"""Parsing the values of flags: lists of columns, and half-lives."""

import contextlib
import datetime

from streamclust.core.column_names import split_names
from streamclust.core.durations import seconds


def names_in(columns: str | None) -> tuple[str, ...] | None:
    return None if columns is None else split_names(columns)


def half_life(text: str) -> float | datetime.timedelta:
    """Read `--half-life`: a duration, or a bare number of points."""
    with contextlib.suppress(ValueError):
        return float(text)
    return datetime.timedelta(seconds=min(seconds("--half-life", text), 1e13))
