"""Converts one field to a number, a time or a name. `columnar` must agree with this module."""

import math
import reprlib
from collections.abc import Iterable

import numpy as np

from streamclust.core.text import number as number
from streamclust.core.times import FIRST_TIME, LAST_TIME, parse_time
from streamclust.decoding.values import dates, number_formats

PADDING = " \t"
MAX_SHOWN = 60  # characters of a value in a message
MAX_LISTED = 40  # names in a message

_MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "nil", "missing", "unknown"),
    *("\\n", "-", "--", "\u2013", "\u2014", "?", ".", "..", "#value!", "#div/0!", "#ref!", "#num!"),
}
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel = 2
_BRIEF.maxlist = _BRIEF.maxtuple = _BRIEF.maxdict = 30
_BRIEF.maxstring = _BRIEF.maxother = 200


class BadRecordError(Exception):
    """One record cannot be made into a point.

    The message becomes the reject's cause. The error never leaves `streamclust.decoding`.
    """


def is_missing(value: object) -> bool:
    """Return whether the value marks missing data. Not for keys or ids: NA is also Namibia."""
    return value is None or (isinstance(value, str) and value.strip().lower() in _MISSING)


def is_numeric(value: object) -> bool:
    """Return whether the value is a number under either decimal mark."""
    if number(value) is not None:
        return True
    return isinstance(value, str) and any(
        number_formats.parse_number(value, mark) is not None for mark in ".,"
    )


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip(PADDING))


def as_number(value: object, column: str | int, mark: str | None = None) -> float:
    found = number(value)
    if isinstance(value, str) and (found is None or (mark == "," and "." in value)):
        found = number_formats.parse_number(value, mark)
    if found is None:
        if is_numeric(value):
            raise bad_value(value, column, "has an unexpected decimal mark. Name it with --decimal")
        raise bad_value(value, column, "is not a number")
    if not math.isfinite(found):
        raise bad_value(value, column, "is not a finite number")
    return found


def as_time(value: object, column: str | int, order: str | None, units: float) -> np.datetime64:
    seconds = number(value)
    # Eight digits are a date, as in 20240131. As seconds they would fall before April 1973.
    if isinstance(value, str) and len(digits := value.strip()) == 8 and digits.isdigit():
        seconds = None
    time = (
        parse_time(value)
        if seconds is None
        else dates.from_counts(np.float64(seconds), units).flat[0]
    )
    if np.isnat(time) and isinstance(value, str):
        time = dates.parse_date(value, order)
    if not FIRST_TIME <= time <= LAST_TIME:
        orders = dates.possible_orders(value)
        if orders and order not in orders and (order or orders[1:]):
            problem = f"is not {order}" if order else "may have the day or the month first"
            raise bad_value(value, column, f"{problem}. Name the order with --date-order")
        raise bad_value(value, column, "is not a time. Give ISO 8601 or seconds since 1970")
    return time


def as_name(value: object, column: str | int) -> str:
    """Return a key or an id as text."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if _is_blank(value) or isinstance(value, list | dict | bytes | np.ndarray):
        raise bad_value(value, column, "is neither text nor a number")
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        raise bad_value(value, column, "is not a finite number")
    try:
        text = str(value).strip(PADDING)
        text.encode()
    except ValueError:
        raise bad_value(
            value, column, "is not UTF-8 text. Name its code page with --encoding"
        ) from None
    return text


def shown(value: object, limit: int = MAX_SHOWN) -> str:
    """Return a short `repr` that is safe to print and to store."""
    if isinstance(value, np.number):
        value = value.item()
    try:
        text = _BRIEF.repr(value).encode(errors="backslashreplace").decode()
    except ValueError:  # Python refuses to print a huge integer.
        text = f"<{type(value).__name__}>"
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listed(names: Iterable[object]) -> str:
    every = list(names)
    texts = [
        name
        if isinstance(name, str) and name.isprintable() and len(name) <= MAX_SHOWN
        else shown(name)
        for name in every[:MAX_LISTED]
    ]
    more = f" and {len(every) - MAX_LISTED:,} more" if len(every) > MAX_LISTED else ""
    return (", ".join(texts) or "none") + more


def bad_value(value: object, column: str | int, problem: str) -> BadRecordError:
    if is_missing(value):
        return BadRecordError(f"column {shown(column)} has no value.")
    return BadRecordError(f"column {shown(column)}: {shown(value)} {problem}.")
