"""Checks the settings that several operators share, and works out a change of settings."""

import datetime
from typing import Any

from streamclust.core.arguments import positive_number, whole_number
from streamclust.core.dataframes import Names, by_name
from streamclust.core.points import check_arrays
from streamclust.core.sparse import dense_copy
from streamclust.core.times import checked_duration
from streamclust.errors import InputError, SettingsError
from streamclust.metrics import Metric
from streamclust.summary.fading import checked_half_life

RETUNABLE = ("k", "max_clusters", "facility_cost", "half_life", "history", "surges")
MAX_K, MAX_TRACKED = 10**9, 10_000
PAPER_IS_FIXED = "The papers' theorems need fixed settings, so preset='paper' can't retune."


def checked_built(built: Any, metric: Metric) -> tuple[list[list[float]] | None, Names]:
    """Return the centres as lists, or None if there are none, with a data frame's names."""
    if built is None:
        return None, None
    try:
        table, names = by_name(built, None, metric)
        points = dense_copy(check_arrays(table, None, metric)[0])
    except InputError as error:
        raise SettingsError(f"In built: {error}") from None
    rows: dict[bytes, int] = {}
    for row, place in enumerate(metric.embed(points) + 0.0 if len(points) else ()):
        if (first := rows.setdefault(place.tobytes(), row)) != row:
            raise SettingsError(f"In built: rows {first} and {row} are the same centre.")
    return points.tolist() or None, names


def checked_surges(value: object) -> datetime.timedelta | None:
    if value is None:
        return None
    if (interval := checked_duration("surges", value)) < datetime.timedelta(hours=1):
        raise SettingsError(
            f"surges is the time between false alarms, and at least 1h, not {value}."
        )
    return interval


def check_together(settings: dict[str, Any]) -> None:
    """Refuse settings that are each right, but don't go together."""
    if settings.get("preset") == "paper":
        for name in ("half_life", "outliers", "built"):
            if settings[name]:
                raise SettingsError(f"The papers don't cover {name}, so preset='paper' takes none.")
    if "window" in settings and settings["half_life"]:
        raise SettingsError(
            "A held point never fades: --window, --latest and DynamicKMedian take no half_life."
        )
    if (count := len(settings["built"] or ())) > settings.get("k", count):
        raise SettingsError(
            f"The {count:,} built centres count towards k, so k can't be {settings['k']:,}."
        )


def retuned(settings: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return the settings after some changes. The cap follows k, unless it is given too."""
    if settings.get("preset") == "paper":
        raise SettingsError(PAPER_IS_FIXED)
    own = [name for name in RETUNABLE if name in settings]
    if wrong := changes.keys() - own:
        raise SettingsError(f"retune can change {', '.join(own)}, but not {min(wrong)}.")
    new = settings | changes
    new["half_life"] = checked_half_life(new["half_life"])
    if new["history"] is not None:
        new["history"] = checked_duration("history", new["history"])
    elif settings["history"]:
        raise SettingsError("That would drop the history. Give --history again, or a shorter one.")
    new["surges"] = checked_surges(new["surges"])
    if settings["surges"] and not new["surges"]:
        raise SettingsError("That would drop what surges have learned. Give --surges again.")
    if "facility_cost" in new:
        new["facility_cost"] = positive_number("facility_cost", new["facility_cost"])
    if "k" in new:
        most = MAX_K if "max_clusters" in new else MAX_TRACKED
        new["k"] = whole_number("k", new["k"], least=1, most=most)
    if "min_size" in new:
        new["max_clusters"] = whole_number("max_clusters", new["max_clusters"], least=1)
    elif "max_clusters" in new:
        cap = changes.get("max_clusters", new["k"] * settings["max_clusters"] // settings["k"])
        cap = 2 * new["k"] if cap is None else cap
        new["max_clusters"] = whole_number("max_clusters", cap, least=new["k"])
    check_together(new)
    return new
