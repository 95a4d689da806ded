"""Times beyond ISO 8601: dates as people write them, and counts of units since 1970.

One pattern and one calculation serve a single value and a whole column alike.
"""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamclust.core.times import NO_TIME, from_seconds
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Ints, Times

ORDERS = ("day-first", "month-first")
PARTS = ("first", "second", "third", "hour", "minute", "seconds")
WRITTEN = (
    r"^(?P<first>\d{4}|\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<third>\d{4}|\d\d?)"
    r"(?:(?:T|,? +)(?P<hour>\d\d?)[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<seconds>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)? ?(?P<half>[AaPp][Mm])?)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d:?\d\d)?$"
)
MAX_SECONDS = 1e11  # the year 5138. A larger count is of some finer unit.
# Two digits stand for one of the hundred years from this one. Records are seldom of the future, and
# a time far ahead would stop a model that forgets. The clock must have no say in the result.
FIRST_SHORT_YEAR = 1935
DAY_NUMBERS = 1 / 86_400  # the units in a second, for a spreadsheet's count of days

_DAY_NUMBER_OF_1970 = 25_569
_WRITTEN = re.compile(WRITTEN, re.ASCII)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?"
_NAMED = [
    re.compile(rf"{_WEEKDAY}{one}[- /]{other},?[- /](?P<rest>\d\d.*)", re.I | re.A)
    for one, other in ((_DAY, _MONTH), (_MONTH, _DAY))
]
_WHOLE_MONTHS = [
    re.compile(pattern, re.I | re.A)
    for pattern in (
        r"(?P<year>\d{4})(?:[-/M]|-M)(?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
        rf"{_MONTH},?[- /](?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[- /]{_MONTH}",
    )
]
_EAST_ASIAN = re.compile(r"^(\d{4})[年년] ?(\d\d?)[月월](?: ?(\d\d?)[日일])?")


class DateOrderError(SettingsError):
    """The dates that were seen could be day-first or month-first."""


def parse_date(text: str, order: str | None) -> np.datetime64:
    """Convert a text such as `4/1/2014 0:11`, `1 Apr 2014` or `4/2014`, or else give NaT."""
    text = _EAST_ASIAN.sub(lambda date: f"{date[1]}/{date[2]}/{date[3] or 1}", text.strip())
    for pattern in _WHOLE_MONTHS:
        if whole := pattern.fullmatch(text):
            text, order = f"1/{whole['month']}/{whole['year']}", ORDERS[0]
    for pattern in _NAMED:
        if named := pattern.fullmatch(text):
            starts = [month.startswith(named["month"].lower()) for month in _MONTHS]
            with contextlib.suppress(ValueError):
                text, order = f"{named['day']}/{starts.index(True) + 1}/{named['rest']}", ORDERS[0]
    if not (match := _WRITTEN.match(text)) or not {len(match[1]), len(match[3])} & {2, 4}:
        return NO_TIME
    parts = np.array([[int(match[name] or 0)] for name in PARTS])
    if len(match[1]) < 4 and len(match[3]) == 2:
        parts[2] = _full_year(int(match[3]))
    if half := match["half"]:
        if not 1 <= parts[3, 0] <= 12:
            return NO_TIME
        parts[3] = parts[3] % 12 + 12 * (half.lower() == "pm")
    shift = int((match["fraction"] or "").ljust(6, "0")[:6])
    if (zone := match["zone"] or "Z")[0] in "+-":
        shift -= int(f"{zone[0]}1") * (int(zone[1:3]) * 60 + int(zone[-2:])) * 60_000_000
    time: np.datetime64 = compose_times(parts, order)[0] + np.timedelta64(shift, "us")
    return time


def guessed_year(value: object) -> int | None:
    """Return the year that a date's two digits are taken for, if it has only two."""
    if not isinstance(value, str):
        return None
    text = value.strip()
    for pattern in _NAMED:
        if named := pattern.fullmatch(text):
            text = f"1/1/{named['rest']}"
    match = _WRITTEN.match(text)
    return _full_year(int(match[3])) if match and len(match[1]) < 4 and len(match[3]) == 2 else None


def _full_year(digits: int) -> int:
    return FIRST_SHORT_YEAR + (digits - FIRST_SHORT_YEAR) % 100


def compose_times(parts: Ints, order: str | None) -> Times:
    """Convert a row for each of `PARTS`. With no order, a date that has two readings gives NaT."""
    first, second, third, hour, minute, seconds = parts
    year_first = first >= 1000
    day_first = first > 12 if order is None else np.full(len(first), order == ORDERS[0])
    year = np.where(year_first, first, third)
    month = np.where(year_first | day_first, second, first)
    day = np.where(year_first, third, np.where(day_first, first, second))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    sound = (year >= 1000) & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    sound &= (hour < 24) & (minute < 60) & (seconds < 60)
    if order is None:
        sound &= (first > 12) | (second > 12) | (first == second)
    clock = (hour * 3600 + minute * 60 + seconds).astype("timedelta64[s]")
    return np.where(sound, (days + clock).astype("datetime64[us]"), NO_TIME)


def possible_orders(value: object) -> tuple[str, ...]:
    """Return the day and month orders that fit a date, or none if the order is irrelevant."""
    if not (isinstance(value, str) and (match := _WRITTEN.match(value.strip()))):
        return ()
    first, second = int(match[1]), int(match[2])
    if first == second or max(first, second) > 31 or min(first, second) not in range(1, 13):
        return ()
    return ORDERS[:1] if first > 12 else ORDERS[1:] if second > 12 else ORDERS


def detect_order(values: Iterable[object]) -> str | None:
    """Return the order that the dates prove, if they prove just one."""
    proven = {orders[0] for orders in map(possible_orders, values) if len(orders) == 1}
    return proven.pop() if len(proven) == 1 else None


def units_in_second(counts: Any) -> Any:
    """Return 1 for each count of seconds, 1,000 for one of milliseconds, and so on."""
    size = np.abs(counts)
    return 1000.0 ** sum(size >= MAX_SECONDS * 1000.0**step for step in range(3))


def from_counts(counts: Any, least_units: float) -> Times:
    """Convert counts since 1970. `least_units` stops early milliseconds being read as seconds."""
    if least_units == DAY_NUMBERS:
        # Day 0 is a blank cell. Rounding to milliseconds undoes the error in a day's fraction.
        days = np.where((counts >= 1) & (counts < MAX_SECONDS), counts, np.nan)
        return from_seconds(np.round((days - _DAY_NUMBER_OF_1970) * 86_400, 3))
    return from_seconds(counts / np.maximum(units_in_second(counts), least_units))
