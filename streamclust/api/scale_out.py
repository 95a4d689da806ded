"""`--shards` and `--ray`: what they change in a job."""

import contextlib
import datetime
import functools
from collections.abc import Collection, Iterator
from dataclasses import MISSING, fields, replace
from typing import Any

from streamclust.core.arguments import whole_number
from streamclust.engine.job import Job
from streamclust.engine.shards.brokers import ShardedBrokers, is_broker
from streamclust.engine.shards.files import ShardedFiles
from streamclust.engine.shards.pool import MAX_SHARDS, LocalPool, Pool
from streamclust.engine.sources.source import Source
from streamclust.errors import SettingsError
from streamclust.offline.digest import Recipe
from streamclust.online.keyed import operator_of
from streamclust.online.model import internal
from streamclust.ray.cluster import connect
from streamclust.summary.micro_clusters import AUTOMATIC_SIZE, MICRO_CLUSTERS_PER_CLUSTER

# What a sharded run heeds. Any other option is refused by name, a new one too.
_SHARDED_JOB = {
    *("sources", "model", "request", "sinks", "state", "checkpoint_seconds", "serves_events"),
    *("start", "stop", "reads_folder", "feed", "own_feeds", "scores", "retune"),
}
_SHARDED_REQUEST = {
    *("columns", "weight", "time", "id", "metric", "encoding", "delimiter", "decimal"),
    *("date_order", "header", "sheet", "shards", "records", "scale", "layer", "crs"),
}
_SHARDED_FEED = {"records", "start"}
_SHARDED_TOPICS = {"events", "rejects"}


@contextlib.contextmanager
def scale_out(job: Job, shards: int | None, ray: str | None, workers: int | None) -> Iterator[Job]:
    """Yield the job as it is to be run. Entering and leaving block while Ray is joined and left."""
    _check(job, shards, ray, workers)
    with connect(ray, workers) if ray else contextlib.nullcontext(0) as count:
        if shards:
            job = _sharded(job, shards, min(count, shards))
        elif count:
            from streamclust.ray.keys import RayKeyStore

            job = replace(
                job, key_store=functools.partial(RayKeyStore, workers=count, stop=job.stop)
            )
        yield job


def _sharded(job: Job, shards: int, workers: int) -> Job:
    pool: Pool = LocalPool()
    if workers:
        from streamclust.ray.pool import RayPool

        pool = RayPool(workers)
    settings = job.model.settings
    size = max(AUTOMATIC_SIZE, MICRO_CLUSTERS_PER_CLUSTER * settings.get("k", 0))
    half_life = settings["half_life"]
    recipe = Recipe(size, half_life and half_life / datetime.timedelta(microseconds=1))
    sources: list[Source] = []
    if files := [one for one in job.sources if not (is_broker(one) or one.name == "http")]:
        sources.append(ShardedFiles(files, shards, recipe, pool))
    if brokers := list(filter(is_broker, job.sources)):
        sources.append(ShardedBrokers(brokers, shards, recipe, pool))
    sources += [one for one in job.sources if one.name == "http"]
    return replace(job, sources=sources, request=replace(job.request, shards=shards))


def _check(job: Job, shards: int | None, ray: str | None, workers: int | None) -> None:
    if workers is not None and not (ray and whole_number("--workers", workers, 1, MAX_SHARDS)):
        raise SettingsError("--workers goes with --ray.")
    if shards is None:
        if ray and not job.request.key:
            raise SettingsError("--ray spreads keys or shards, so give --key or --shards.")
        if ray and (internal(job.model).state.holds_points or job.model.settings["surges"]):
            raise SettingsError("--ray takes no --window, --latest or --surges.")
        return
    if internal(job.model).state.holds_points:
        raise SettingsError(
            "--shards takes the points in no order, so it has no --window or --latest."
        )
    whole_number("--shards", shards, 1, MAX_SHARDS)
    for topic in sorted(job.sinks.keys() - _SHARDED_TOPICS):
        if job.sinks[topic]:
            raise SettingsError(
                f"--shards gives no {topic} on arrival. Use `streamclust label` afterwards."
            )
    if _given_beyond(job.feed, _SHARDED_FEED) or job.own_feeds:
        raise SettingsError("Of the flags for feeds, --shards takes only --records and --start.")
    if all(source.name == "http" for source in job.sources):
        raise SettingsError("--shards needs files or brokers to read.")
    if job.request.scale == "auto" and any(map(is_broker, job.sources)):
        raise SettingsError("A broker's shards have no first records. Give --scale its numbers.")
    refused = _given_beyond(job.request, _SHARDED_REQUEST) + _given_beyond(job, _SHARDED_JOB)
    refused += internal(operator_of(job.model)).unsupported(lambda part: part.runs_on_shards)
    if refused:
        flag = "--" + refused[0].replace("_", "-")
        raise SettingsError(f"--shards takes the points in no order, so it has no {flag}.")


def _given_beyond(options: Any, allowed: Collection[str]) -> list[str]:
    """Return the fields of a data class that are not allowed, and differ from their defaults."""
    defaults = {
        one.name: one.default if one.default_factory is MISSING else one.default_factory()
        for one in fields(options)
        if one.name not in allowed
    }
    return [name for name, default in defaults.items() if getattr(options, name) != default]
