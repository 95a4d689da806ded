"""Checks on single arguments, so that a wrong call fails at once and by name."""

import math
import numbers

from streamclust.errors import SettingsError


def whole_number(name: str, value: object, least: int, most: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise SettingsError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise SettingsError(f"{name} can be at most {most:,}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: object) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise SettingsError(f"{name} must be a finite number above 0, not {value!r}.")
    return float(value)


def one_of(name: str, value: object, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return value


def share_below_one(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < 1:
        raise SettingsError(f"{name} is a share of the weight, from 0 to below 1, not {value!r}.")
    return float(value)
