"""Times, as microseconds in UTC, and durations. A time without a zone is taken as UTC."""

import datetime
import numbers
import re
from typing import Any

import numpy as np

from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Times

NO_TIME = np.datetime64("NaT", "us")
MICROSECOND = datetime.timedelta(microseconds=1)
FIRST_TIME, LAST_TIME = (
    np.datetime64("0001-01-01", "us"),
    np.datetime64("9999-12-31T23:59:59.999999"),
)
_LONGEST = datetime.timedelta(days=3_660_000)
_MONTH = re.compile(r"\d{4}-\d\d")  # ISO 8601 has it, and `fromisoformat` does not.
_SECONDS = range(-62_135_596_800, 253_402_300_800)  # the years 1 to 9999
_UNIT_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) *([a-z]*)")


def as_times(values: Any, count: int) -> Times:
    """Return one time for each point, or raise an `InputError` that names the first bad row."""
    array = np.asarray(values)
    if array.shape != (count,):
        raise InputError(f"There are {count} points, but the times have the shape {array.shape}.")
    if array.dtype.kind == "M":
        times: Times = array.astype("datetime64[us]", copy=False)
    elif array.dtype.kind in "iuf":
        times = from_seconds(array)
    else:
        times = np.array([parse_time(value) for value in array.tolist()], "datetime64[us]")
    valid = (times >= FIRST_TIME) & (times <= LAST_TIME)
    if not valid.all():
        row = int(np.argmin(valid))
        raise InputError(
            f"Row {row}: {str(array[row])!r} is not a time. "
            "Give datetimes, ISO 8601 text or seconds since 1970."
        )
    return times


def as_moment(name: str, value: object) -> int:
    """Return one time in microseconds, or raise an `InputError`."""
    if not FIRST_TIME <= (time := parse_time(value)) <= LAST_TIME:
        raise InputError(
            f"{name} is {value!r}, which is not a time. "
            "Give a datetime, ISO 8601 text or seconds since 1970."
        )
    return int(time.astype(np.int64))


def checked_duration(name: str, value: object) -> datetime.timedelta:
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if not isinstance(value, datetime.timedelta) or not MICROSECOND <= value <= _LONGEST:
        raise SettingsError(f"{name} is a timedelta above 0 and up to 10,000 years, not {value!r}.")
    return value // MICROSECOND * MICROSECOND


def from_seconds(seconds: Any) -> Times:
    """Convert seconds since 1970. A value outside the years 1 to 9999 gives NaT."""
    valid = (seconds >= _SECONDS.start) & (seconds < _SECONDS.stop)
    microseconds = np.rint(np.where(valid, seconds, 0).astype(np.float64) * 1e6).astype(np.int64)
    return np.where(valid, microseconds.view("datetime64[us]"), NO_TIME)


def parse_time(value: object) -> np.datetime64:
    """Convert a datetime, ISO 8601 text or seconds since 1970. Anything else gives NaT."""
    try:
        if isinstance(value, str):
            text = value.strip()
            value = datetime.datetime.fromisoformat(
                f"{text}-01" if _MONTH.fullmatch(text) else text
            )
        if isinstance(value, datetime.datetime) and value.tzinfo is not None:
            value = value.astimezone(datetime.UTC).replace(tzinfo=None)
        if isinstance(value, np.datetime64):
            exact: np.datetime64 = value.astype("datetime64[us]")
            return exact
        if isinstance(value, datetime.date):
            return np.datetime64(value, "us")
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            return from_seconds(np.float64(value)).flat[0]
    except (ValueError, TypeError, OverflowError):
        pass
    return NO_TIME


def format_time(time: np.datetime64) -> str:
    text = str(time)
    return text.removesuffix("000").removesuffix(".000") + "Z"


def format_moment(microseconds: int) -> str:
    return format_time(np.datetime64(int(microseconds), "us"))


def seconds(flag: str, text: str) -> float:
    """Return a duration in seconds. A bare number is seconds."""
    match = _DURATION.fullmatch(text.strip())
    if not (match and float(match[1]) > 0 and (match[2] or "s") in _UNIT_SECONDS):
        raise SettingsError(f"{flag} takes a time above 0, such as 500ms, 10s or 6h, not {text!r}.")
    return float(match[1]) * _UNIT_SECONDS[match[2] or "s"]
