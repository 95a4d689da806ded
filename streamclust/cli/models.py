"""Chooses the operator that the flags of `run` and `replay` ask for, and gives it its settings."""

import inspect
from typing import Any

from streamclust.cli.options import StreamFlags
from streamclust.cli.values import duration, number_or_word, points_or_time
from streamclust.core.arguments import positive_number, whole_number
from streamclust.errors import SettingsError
from streamclust.online.dynamic import DynamicKMedian
from streamclust.online.facility_location import IncrementalFacilityLocation
from streamclust.online.kmedian import IncrementalKMedian
from streamclust.online.model import Model
from streamclust.online.threshold import ThresholdClustering
from streamclust.online.tracking import TrackingKMedian

_PLAIN = "k max_clusters facility_cost seed outliers preset bidder growth max_points"
_PLAIN += " radius similarity min_size"
_SIZES = {"k", "facility_cost", "radius", "similarity"}
# What stays when a replay has another operator or k than its recording.
_SHARED = {"metric", "seed", "half_life", "outliers", "built", "window", "history", "surges"}
_CHOSEN_BY = {
    DynamicKMedian: "--window or --latest",
    TrackingKMedian: "--track, which keeps exactly --k clusters,",
    IncrementalFacilityLocation: "--facility-cost",
    IncrementalKMedian: "--k",
    ThresholdClustering: "--radius or --similarity",
}


def make_model(
    flags: StreamFlags, recorded: dict[str, Any], was: type[Model] | None = None
) -> Model:
    """Build the model from the flags, and the `recorded` settings of the operator `was`."""
    given = _read_settings(flags)
    kind = _choose_operator(flags, given, was)
    allowed = inspect.signature(kind).parameters
    if given.get("preset") == "tuned" and "preset" not in allowed:
        del given["preset"]
    if refused := sorted(given.keys() - allowed):
        raise SettingsError(f"{_CHOSEN_BY[kind]} takes no --{refused[0].replace('_', '-')}.")
    is_other_preset = given.get("preset", recorded.get("preset")) != recorded.get("preset")
    if kind is not was or is_other_preset or given.keys() & _SIZES:
        kept = (_SHARED | {"k", "facility_cost", "min_size"}) & allowed.keys()
        recorded = {name: recorded[name] for name in recorded.keys() & kept}
    settings = recorded | given
    if "k" in allowed and "k" not in settings:
        raise SettingsError(f"{_CHOSEN_BY[kind]} needs --k, the number of centres.")
    return kind(**settings)


def _choose_operator(
    flags: StreamFlags, given: dict[str, Any], was: type[Model] | None
) -> type[Model]:
    sizes = given.keys() & _SIZES
    if len(sizes) > 1 or not (sizes or was):
        raise SettingsError(
            "Give either --k, the number of centres, or --facility-cost, the price of one, or "
            "--radius or --similarity, how near a point must be."
        )
    if "window" in given or flags.latest:
        if flags.track:
            raise SettingsError(
                "--window and --latest keep exactly --k clusters already, so they take no --track."
            )
        return DynamicKMedian
    if flags.track:
        return TrackingKMedian
    if "facility_cost" in given:
        return IncrementalFacilityLocation
    if sizes & {"radius", "similarity"}:
        return ThresholdClustering
    if was in (IncrementalFacilityLocation, ThresholdClustering) and was and "k" not in given:
        return was
    return (
        was
        if was in (TrackingKMedian, DynamicKMedian) and "max_clusters" not in given
        else IncrementalKMedian
    )


def _read_settings(flags: StreamFlags) -> dict[str, Any]:
    _check_numbers(flags)
    given = {name: value for name in _PLAIN.split() if (value := getattr(flags, name)) is not None}
    if flags.summary_size is not None:
        given["summary_size"] = number_or_word(
            "--summary-size", flags.summary_size, auto="auto", none=None
        )
    if flags.half_life is not None:
        given["half_life"] = life = points_or_time("--half-life", flags.half_life)
        if isinstance(life, float):
            positive_number("--half-life", life)
    if flags.window is not None:
        given["window"] = size = points_or_time("--window", flags.window)
        if isinstance(size, float):
            given["window"] = whole_number("--window", int(size) if size.is_integer() else size, 1)
    for name in ("history", "surges"):
        if (text := getattr(flags, name)) is not None:
            given[name] = duration(f"--{name}", text)
    return given


def _check_numbers(flags: StreamFlags) -> None:
    """Check the numeric flags. The library does too, but its errors would not name the flags."""
    for flag, count, least in (
        ("--k", flags.k, 1),
        ("--max-clusters", flags.max_clusters, flags.k or 1),
        ("--max-keys", flags.max_keys, 1),
        ("--seed", flags.seed, 0),
    ):
        if count is not None:
            whole_number(flag, count, least)
    for flag, amount in (("--facility-cost", flags.facility_cost), ("--speed", flags.speed)):
        if amount is not None:
            positive_number(flag, amount)
