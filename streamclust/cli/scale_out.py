"""`--shards` and `--ray`: what they change in a job."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import replace

from streamclust.cli.options import RunFlags
from streamclust.core.arguments import whole_number
from streamclust.engine.job import Job
from streamclust.engine.sources.feed_options import FeedOptions
from streamclust.engine.sources.shards import MAX_SHARDS, ShardedSource, run_shards_here
from streamclust.errors import SettingsError
from streamclust.ray.cluster import connect, run_shards_on_ray
from streamclust.summary.sites import AUTOMATIC_SIZE, SITES_PER_CLUSTER


@contextlib.contextmanager
def scale_out(job: Job, flags: RunFlags) -> Iterator[Job]:
    _check_flags(job, flags)
    with connect(flags.ray, flags.workers) if flags.ray else contextlib.nullcontext(0) as workers:
        if flags.shards:
            run_shards = (
                run_shards_on_ray(min(workers, flags.shards)) if workers else run_shards_here()
            )
            sites = max(AUTOMATIC_SIZE, SITES_PER_CLUSTER * (flags.k or 0))
            source = ShardedSource(job.sources, flags.shards, sites, run_shards)
            job = replace(job, sources=[source], request=replace(job.request, shards=flags.shards))
        elif workers:
            from streamclust.ray.keys import RayShelf

            job = replace(job, shelving=functools.partial(RayShelf, workers=workers))
        yield job


def _check_flags(job: Job, flags: RunFlags) -> None:
    if flags.workers is not None and not (
        flags.ray and whole_number("--workers", flags.workers, 1, MAX_SHARDS)
    ):
        raise SettingsError("--workers goes with --ray.")
    if flags.shards is None:
        if flags.ray and not job.request.key:
            raise SettingsError("--ray spreads keys or shards, so give --key or --shards.")
        return
    whole_number("--shards", flags.shards, 1, MAX_SHARDS)
    if flags.labels:
        raise SettingsError(
            "--shards gives no labels on arrival. Use `streamclust label` afterwards."
        )
    if replace(job.feed, records=None) != FeedOptions() or job.own_feeds:
        raise SettingsError("--shards reads whole files, so it takes none of the flags for feeds.")
    for name in ("key", "half_life", "record", "speed", "follow", "http", "strict"):
        if getattr(flags, name):
            raise SettingsError(
                f"--shards takes the points in no order, so it has no --{name.replace('_', '-')}."
            )
