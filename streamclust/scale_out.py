"""`--shards` and `--ray`: what they change in a job."""

import contextlib
import datetime
import functools
from collections.abc import Iterator
from dataclasses import replace

from streamclust.core.arguments import whole_number
from streamclust.engine.job import Job
from streamclust.engine.shards.brokers import ShardedBrokers, is_broker
from streamclust.engine.shards.files import ShardedFiles
from streamclust.engine.shards.pool import MAX_SHARDS, LocalPool, Pool
from streamclust.engine.sources.feed_options import FeedOptions
from streamclust.engine.sources.source import Source
from streamclust.errors import SettingsError
from streamclust.offline.digest import Recipe
from streamclust.ray.cluster import connect
from streamclust.summary.sites import AUTOMATIC_SIZE, SITES_PER_CLUSTER


@contextlib.contextmanager
def scale_out(job: Job, shards: int | None, ray: str | None, workers: int | None) -> Iterator[Job]:
    """Yield the job as it is to be run. Entering and leaving block while Ray is joined and left."""
    _check(job, shards, ray, workers)
    with connect(ray, workers) if ray else contextlib.nullcontext(0) as count:
        if shards:
            job = _sharded(job, shards, min(count, shards))
        elif count:
            from streamclust.ray.keys import RayShelf

            job = replace(job, shelving=functools.partial(RayShelf, workers=count, stop=job.stop))
        yield job


def _sharded(job: Job, shards: int, workers: int) -> Job:
    pool: Pool = LocalPool()
    if workers:
        from streamclust.ray.pool import RayPool

        pool = RayPool(workers)
    settings = job.model.settings
    sites = max(AUTOMATIC_SIZE, SITES_PER_CLUSTER * settings.get("k", 0))
    half_life = settings["half_life"]
    recipe = Recipe(sites, half_life and half_life / datetime.timedelta(microseconds=1))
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
        return
    whole_number("--shards", shards, 1, MAX_SHARDS)
    if job.sinks.get("labels"):
        raise SettingsError(
            "--shards gives no labels on arrival. Use `streamclust label` afterwards."
        )
    if replace(job.feed, records=None, start=None) != FeedOptions() or job.own_feeds:
        raise SettingsError("Of the flags for feeds, --shards takes only --records and --start.")
    if all(source.name == "http" for source in job.sources):
        raise SettingsError("--shards needs files or brokers to read.")
    if job.request.scale == "auto" and any(map(is_broker, job.sources)):
        raise SettingsError("A broker's shards have no first records. Give --scale its numbers.")
    if job.model.settings.get("preset") == "paper":
        raise SettingsError("The papers' rule takes points one by one, so it has no --shards.")
    refused = {
        "--key": job.request.key,
        "--half-life in points": isinstance(job.model.settings["half_life"], float),
        "--record": job.record,
        "--speed": job.speed,
        "--strict": job.strict,
    }
    for name in filter(refused.get, refused):
        raise SettingsError(f"--shards takes the points in no order, so it has no {name}.")
