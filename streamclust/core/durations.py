"""Reads a duration such as 10s or 6h."""

import re

from streamclust.errors import SettingsError

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) *([a-z]*)")


def seconds(flag: str, text: str) -> float:
    """Return a duration in seconds. A bare number is seconds."""
    match = _DURATION.fullmatch(text.strip())
    if not (match and float(match[1]) > 0 and (match[2] or "s") in _SECONDS):
        raise SettingsError(f"{flag} takes a time above 0, such as 500ms, 10s or 6h, not {text!r}.")
    return float(match[1]) * _SECONDS[match[2] or "s"]
