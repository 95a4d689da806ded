"""Parsing the values of flags: lists of columns, counts and durations."""

import contextlib
import datetime
from typing import Any

from streamclust.core.column_names import split_names
from streamclust.core.times import seconds
from streamclust.errors import SettingsError


def names_in(columns: str | None) -> tuple[str, ...] | None:
    return None if columns is None else split_names(columns)


def points_or_time(flag: str, text: str) -> float | datetime.timedelta:
    """Read a duration, or a bare number of points."""
    with contextlib.suppress(ValueError):
        return float(text)
    return duration(flag, text)


def duration(flag: str, text: str) -> datetime.timedelta:
    return datetime.timedelta(seconds=min(seconds(flag, text), 1e13))


def number_or_word(flag: str, text: str, **words: Any) -> Any:
    """Return a whole number, or what one of the `words` stands for."""
    if (word := text.strip().lower()) in words:
        return words[word]
    try:
        return int(text)
    except ValueError:
        raise SettingsError(
            f"{flag} is a whole number or {' or '.join(words)}, not {text!r}."
        ) from None
