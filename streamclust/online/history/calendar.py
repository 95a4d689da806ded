"""Periods, ranges, hours and weekdays on the calendar of a time zone."""

import datetime
import itertools
import math
import re
import zoneinfo

import numpy as np

from streamclust.core.times import MICROSECOND, as_moment, checked_duration, seconds
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Ints, Mask
from streamclust.online.timeline.clock import DAY, HOUR, MINUTE

MAX_STEPS = 20_000_000  # of the grid on which periods are sought
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_FIRST_MONDAY = 4 * DAY
_DURATION = re.compile(r"[\d.]+ *[a-z]+")


def zone_named(tz: str | datetime.tzinfo) -> datetime.tzinfo:
    if isinstance(tz, datetime.tzinfo):
        return tz
    try:
        return datetime.UTC if tz == "UTC" else zoneinfo.ZoneInfo(tz)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise SettingsError(
            f"There is no time zone {tz!r}. Give a name such as Europe/Oslo."
        ) from None


def as_length(name: str, value: object) -> int:
    """Return a timedelta, or text such as `2h`, in microseconds."""
    if isinstance(value, str):
        value = datetime.timedelta(seconds=min(seconds(name, value), 1e13))
    return checked_duration(name, value) // MICROSECOND


def is_length(value: object) -> bool:
    if isinstance(value, str):
        return bool(_DURATION.fullmatch(value.strip()))
    return isinstance(value, datetime.timedelta | np.timedelta64)


def as_zoned_moment(name: str, value: object, zone: datetime.tzinfo) -> int:
    """Text, a date or a datetime that has no zone is read in `zone`. A datetime64 is in UTC."""
    try:
        moment = as_moment(name, value)
    except InputError as error:
        raise SettingsError(f"{error} A duration such as 2h will do too.") from None
    if isinstance(value, str) and len(value := value.strip()) > len("2026-01"):
        value = datetime.datetime.fromisoformat(value)
    if isinstance(value, str | datetime.date) and not getattr(value, "tzinfo", None):
        local = (_EPOCH + moment * MICROSECOND).replace(tzinfo=zone)
        return moment - (local.utcoffset() or datetime.timedelta()) // MICROSECOND
    return moment


def to_local(moments: Ints, zone: datetime.tzinfo) -> Ints:
    """Return what the zone's clocks showed, in microseconds."""

    def offset_at(moment: int) -> int:
        inside = max(-62 * 10**15, min(moment, 253 * 10**15))
        offset = (_EPOCH + inside * MICROSECOND).astimezone(zone).utcoffset()
        return (offset or datetime.timedelta()) // MICROSECOND

    if zone is datetime.UTC or not len(moments):
        return moments
    days = np.unique(moments // DAY) * DAY
    changes, offsets = list[int](), list[int]()
    for start in days.tolist():
        changes.append(start)
        offsets.append(first := offset_at(start))
        if (last := offset_at(start + DAY)) != first:
            minutes = range(start, start + DAY + 1, MINUTE)
            changes.append(next(one for one in minutes if offset_at(one) == last))
            offsets.append(last)
    local: Ints = moments + np.array(offsets)[np.searchsorted(changes, moments, "right") - 1]
    return local


def find_periods(every: int, first: int, last: int, zone: datetime.tzinfo) -> Ints:
    """Return the bounds of the periods from the one that holds `first` to that of `last`.

    They are counted from the first day's midnight, and whole weeks from a Monday.
    """
    if every % MINUTE:
        raise SettingsError("History is kept by the minute, so `every` must be whole minutes.")
    step = math.gcd(every, 15 * MINUTE)
    start, stop = (first - every - 2 * HOUR) // step * step, last + every + 3 * HOUR
    if (stop - start) // step > MAX_STEPS:
        raise SettingsError(
            "That range has too many periods. Give a later `since`, or an earlier `until`."
        )
    grid = np.arange(start, stop, step)
    local, midnight = to_local(grid, zone), to_local(np.array([first]), zone).item() // DAY * DAY
    if not every % (7 * DAY):
        midnight -= (midnight - _FIRST_MONDAY) % (7 * DAY)
    numbers, rest = np.divmod(local - midnight, every)
    # The hour that comes twice in autumn is two periods, unless they are longer than that.
    bounds = grid[1:][(np.diff(numbers) != 0) | ((rest[1:] == 0) & (every <= HOUR))]
    low, high = np.searchsorted(bounds, [first, last], "right")
    found: Ints = bounds[low - 1 : high + 1]
    return found


def choose_hours(hours: str | None, days: str | None) -> Mask:
    """Return which hours of the week, from Monday's first, are among both."""
    chosen: Mask = np.outer(_read_spans("days", days), _read_spans("hours", hours)).ravel()
    return chosen


def hours_of_week(local: Ints) -> Ints:
    return (local - _FIRST_MONDAY) // HOUR % (7 * 24)


def _read_spans(name: str, text: str | None) -> Mask:
    """A span of days includes its last, and one of hours ends where its last begins."""
    size = 7 if name == "days" else 24
    is_chosen = np.full(size, text is None)
    for span in () if text is None else str(text).lower().split(","):
        ends = [_read_word(name, word.strip()) for word in span.split("-")]
        if None in ends or len(ends) > 2 or (size == 24 and ends[1:] == ends[:1]):
            example = "mon-fri or sat,sun" if size == 7 else "22-4 or 7-9,16-19"
            raise SettingsError(f"{name} takes spans such as {example}, not {text!r}.")
        first, last = (end or 0 for end in (ends[0], ends[-1]))
        count = (last - first + (size == 7 or len(ends) == 1)) % size or size
        is_chosen[list(itertools.islice(itertools.cycle(range(size)), first, first + count))] = True
    return is_chosen


def _read_word(name: str, word: str) -> int | None:
    if name == "hours":
        return int(word) if re.fullmatch(r"[01]?[0-9]|2[0-4]", word) else None
    return next((at for at, day in enumerate(WEEKDAYS) if word in (day, day[:3])), None)
