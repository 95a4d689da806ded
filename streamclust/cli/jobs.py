"""Builds a `Job` from the flags of `run` and `replay`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamclust.cli.instances import read_built, sites_in
from streamclust.cli.options import InputFlags, RunFlags, StreamFlags
from streamclust.cli.values import half_life, names_in, number_or_word
from streamclust.core.arguments import positive_number, whole_number
from streamclust.core.times import seconds
from streamclust.decoding.schema.layout import Request, reading_of
from streamclust.decoding.schema.scale import parse_scale
from streamclust.engine.job import Job
from streamclust.engine.log.recording import is_recording, recorded_state
from streamclust.engine.registry import names_folder, sinks_from, sources_from
from streamclust.engine.sources.feed_options import FeedOptions, parse_feed_options
from streamclust.engine.sources.replay import RecordingSource, Verifier
from streamclust.engine.sources.source import Source
from streamclust.errors import SettingsError
from streamclust.online.facility_location import IncrementalFacilityLocation
from streamclust.online.keyed import MAX_KEYS, Keyed
from streamclust.online.kmedian import IncrementalKMedian
from streamclust.online.model import Model
from streamclust.online.tracking import TrackingKMedian


def run_job(flags: RunFlags) -> Job:
    for source in flags.sources or ():
        if is_recording(Path(source)):
            raise SettingsError(f"{source} is a recording. Play it with `streamclust replay`.")
        if (Path(source) / "checkpoint.msgpack").is_file():
            raise SettingsError(
                f"{source} is a state, not a source. Give it as --state to add points to it, "
                "or to `streamclust show` to see its clusters."
            )
    if not flags.sources and flags.http is None:
        raise SettingsError("There is no source to read. Give a file, - or a URL, or --http.")
    request = request_of(flags)
    feed, sources, own_feeds = parse_feed_options(vars(flags)), [], dict[int, FeedOptions]()
    for address in flags.sources or ():
        own = flags.source_flags.get(address, {})
        options = parse_feed_options(vars(flags) | own) if own else feed
        follows = flags.follow and "poll" not in own
        sources += (opened := sources_from(address, follows, bool(options.poll)))
        own_feeds |= dict.fromkeys(map(id, opened) if own else (), options)
    settings: dict[str, Any] = {"metric": flags.metric or "euclidean"}
    if flags.built:
        settings["built"], request = read_built(flags.built, request)
        settings["metric"] = request.metric
    model = _make_model(flags, settings)
    job = _make_job(flags, sources, model, request)
    is_folder = names_folder(flags.sources)
    job = replace(job, retune=flags.retune)
    return replace(job, record=flags.record, reads_folder=is_folder, feed=feed, own_feeds=own_feeds)


def request_of(flags: InputFlags) -> Request:
    return Request(
        names_in(flags.columns),
        flags.weight,
        flags.time,
        flags.key,
        flags.id,
        flags.metric,
        scale=parse_scale(flags.scale),
        latest=flags.latest,
        **reading_of(flags),
    )


def replay_job(flags: StreamFlags, path: Path, verifier: Verifier | None) -> Job:
    """Build a job that starts from the recorded state, or from scratch if the settings differ."""
    has_reading = any(value is not None for value in reading_of(flags).values())
    if has_reading or any(
        (flags.columns, flags.weight, flags.time, flags.key, flags.id, flags.metric, flags.scale)
    ):
        raise SettingsError(
            "A recording has its own columns and metric. Those flags are for a file."
        )
    start = recorded_state(path)
    settings = start.model.settings
    if flags.built and start.layout:
        settings["built"] = sites_in(flags.built, start.layout, {}).points
    elif flags.built:
        settings["built"] = read_built(flags.built, start.request)[0]
    model = _make_model(flags, settings)
    is_same = model.settings == start.model.settings
    source = RecordingSource(path, keeps_retunes=is_same)
    job = _make_job(flags, [source], model, start.request, quiet=verifier is not None)
    if verifier:
        job = replace(job, sinks={**job.sinks, "events": [verifier, *job.sinks["events"]]})
    return replace(job, start=start if is_same else None)


def _make_job(
    flags: StreamFlags, sources: list[Source], model: Model, request: Request, quiet: bool = False
) -> Job:
    stdout_is_free = not (quiet or sys.stdout.isatty() or "-" in (flags.labels, flags.rejects))
    if flags.max_keys is not None and not request.key:
        raise SettingsError("--max-keys goes with --key.")
    if flags.scores and flags.labels is None and flags.http is None:
        raise SettingsError("--scores adds to the labels, so give --labels too.")
    if flags.http is not None:
        from streamclust.server.service import Service

        security = flags.http_token_file, flags.http_cert, flags.http_key
        sources.append(Service(flags.http, *security, flags.map_tiles))
    elif flags.http_token_file or flags.http_cert or flags.http_key or flags.map_tiles:
        raise SettingsError(
            "--http-token-file, --http-cert, --http-key and --map-tiles go with --http."
        )
    max_keys = MAX_KEYS if flags.max_keys is None else flags.max_keys
    return Job(
        sources=sources,
        model=Keyed(model, max_keys) if request.key else model,
        request=request,
        sinks={
            "events": sinks_from(flags.events or (["-"] if stdout_is_free else [])),
            "labels": sinks_from(flags.labels),
            "rejects": sinks_from(flags.rejects),
        },
        state=flags.state,
        strict=flags.strict,
        checkpoint_seconds=seconds("--checkpoint-every", flags.checkpoint_every),
        serves_events=flags.http is not None,
        speed=flags.speed,
        scores=flags.scores,
    )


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


def _make_model(flags: StreamFlags, recorded: dict[str, Any]) -> Model:
    """Build the model from the `recorded` settings, which the flags override.

    A different operator keeps only the settings that the two share.
    """
    _check_numbers(flags)
    names: tuple[str, ...] = ("k", "max_clusters", "facility_cost", "seed", "outliers")
    names += ("preset", "bidder", "growth", "max_points")
    given = {name: value for name in names if (value := getattr(flags, name)) is not None}
    if flags.summary_size is not None:
        given["summary_size"] = number_or_word(
            "--summary-size", flags.summary_size, auto="auto", none=None
        )
    if flags.half_life is not None:
        given["half_life"] = life = half_life(flags.half_life)
        if isinstance(life, float):
            positive_number("--half-life", life)
    is_tracking = flags.track or (
        "min_saving" in recorded and not given.keys() & {"max_clusters", "facility_cost"}
    )
    is_other_preset = (flags.preset or recorded.get("preset")) != recorded.get("preset")
    if (
        given.keys() & {"k", "facility_cost"}
        or is_other_preset
        or is_tracking != ("min_saving" in recorded)
    ):
        kept = {"metric", "seed", "half_life", "outliers", "built"} | (
            set() if given.keys() & {"k", "facility_cost"} else {"k", "facility_cost"}
        )
        recorded = {name: recorded[name] for name in recorded.keys() & kept}
    settings = recorded | given
    if ("k" in settings) == ("facility_cost" in settings):
        raise SettingsError(
            "Give either --k, the number of centres, or --facility-cost, the price of one."
        )
    if "k" not in settings and (is_tracking or "max_clusters" in settings):
        raise SettingsError("--track and --max-clusters go with --k, not with --facility-cost.")
    if is_tracking and "max_clusters" in settings:
        raise SettingsError("--track keeps exactly --k clusters, so it takes no --max-clusters.")
    if (is_tracking or "k" not in settings) and given.keys() & {"bidder", "growth", "max_points"}:
        raise SettingsError("--bidder, --growth and --max-points go with --k, and without --track.")
    if is_tracking and settings.pop("preset", "tuned") != "tuned":
        raise SettingsError("The papers don't cover tracking, so --track takes no --preset paper.")
    if is_tracking:
        return TrackingKMedian(**settings)
    return (IncrementalKMedian if "k" in settings else IncrementalFacilityLocation)(**settings)
