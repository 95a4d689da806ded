"""Builds a `Job` from the flags of `run` and `replay`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamclust.cli.instances import read_built, sites_in
from streamclust.cli.models import make_model
from streamclust.cli.options import InputFlags, RunFlags, StreamFlags
from streamclust.cli.values import names_in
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
from streamclust.online.keyed import MAX_KEYS, Keyed, operator_of
from streamclust.online.model import Model, internal
from streamclust.online.threshold import read_radius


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
    if not request.metric and (flags.radius is not None or flags.similarity is not None):
        implied = "cosine" if flags.radius is None else read_radius(flags.radius)[1]
        request = replace(request, metric=implied)
    feed, sources, own_feeds = parse_feed_options(vars(flags)), [], dict[int, FeedOptions]()
    for address in flags.sources or ():
        own = flags.source_flags.get(address, {})
        options = parse_feed_options(vars(flags) | own) if own else feed
        follows = flags.follow and "poll" not in own
        sources += (opened := sources_from(address, follows, bool(options.poll)))
        own_feeds |= dict.fromkeys(map(id, opened) if own else (), options)
    settings: dict[str, Any] = {"metric": request.metric or "euclidean"}
    if flags.built:
        settings["built"], request = read_built(flags.built, request)
        settings["metric"] = request.metric
    model = make_model(flags, settings)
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
        (
            flags.columns,
            flags.weight,
            flags.time,
            flags.key,
            flags.id,
            flags.latest,
            flags.metric,
            flags.scale,
        )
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
    model = make_model(flags, settings, type(operator_of(start.model)))
    if start.request.latest and not internal(model).state.holds_points:
        raise SettingsError("The recording was made with --latest, which no other operator takes.")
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
