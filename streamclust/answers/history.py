"""The range of history that the command and the server take, and its errors."""

from collections.abc import Mapping

from streamclust.errors import InputError, SettingsError

RANGE = ("since", "until", "hours", "days", "tz")


def check_range(given: Mapping[str, str]) -> None:
    if given.keys() == {"tz"}:
        raise SettingsError("tz is the zone of since, until, hours and days. Give one of those.")


def empty_range(given: Mapping[str, str]) -> InputError:
    asked = ", ".join(f"{name} {value}" for name, value in given.items())
    return InputError(f"There is no demand in that range: {asked}. Try a wider one.")
