"""`streamclust run`: from flags to a job, with signals and progress around it."""

import asyncio
import contextlib
import logging
import signal
import sys

from streamclust.cli.console import counted, speaking
from streamclust.cli.flags import RunFlags, names_in, seconds
from streamclust.decoding.layout import Request
from streamclust.engine.connecting import sinks_from, sources_from
from streamclust.engine.job import Job
from streamclust.engine.overview import overview
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.report import Report
from streamclust.online.facility_location import IncrementalFacilityLocation
from streamclust.online.kmedian import IncrementalKMedian
from streamclust.online.model import Model

log = logging.getLogger("streamclust")


def run_command(flags: RunFlags) -> None:
    with speaking():
        pipeline = Pipeline(_job(flags))
        report = asyncio.run(_supervised(pipeline))
        if sys.stderr.isatty():
            from streamclust.cli.tables import print_clusters

            print_clusters(overview(pipeline.state), sys.stderr, most_rows=40)
        log.info(_closing_line(report, len(pipeline.state.model.clusters())))


def _job(flags: RunFlags) -> Job:
    stdout_is_free = not sys.stdout.isatty() and "-" not in (flags.labels, flags.rejects)
    return Job(
        sources=sources_from(flags.sources),
        model=_model(flags),
        request=Request(
            names_in(flags.columns), flags.weight, flags.time, None, flags.id, flags.metric
        ),
        sinks={
            "events": sinks_from(flags.events or (["-"] if stdout_is_free else [])),
            "labels": sinks_from(flags.labels),
            "rejects": sinks_from(flags.rejects),
        },
        state=flags.state,
        strict=flags.strict,
        checkpoint_seconds=seconds("--checkpoint-every", flags.checkpoint_every),
    )


def _model(flags: RunFlags) -> Model:
    metric, seed = flags.metric or "euclidean", flags.seed
    if flags.facility_cost is not None:
        return IncrementalFacilityLocation(flags.facility_cost, metric=metric, seed=seed)
    assert flags.k is not None
    return IncrementalKMedian(flags.k, max_clusters=flags.max_clusters, metric=metric, seed=seed)


async def _supervised(pipeline: Pipeline) -> Report:
    loop = asyncio.get_running_loop()

    def stop(number: signal.Signals) -> None:
        pipeline.job.stop.set()
        signal.signal(number, signal.SIG_DFL)  # A second one ends the process at once.

    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop, number)
    async with contextlib.AsyncExitStack() as stack:
        if sys.stderr.isatty():
            from streamclust.cli.progress import showing_progress

            await stack.enter_async_context(showing_progress(pipeline))
        return await pipeline.run()


def _closing_line(report: Report, clusters: int) -> str:
    return (
        f"{'Stopped' if report.stopped else 'Done'}: {counted(report.accepted, 'point')} accepted, "
        f"{report.rejected:,} rejected, {counted(report.events, 'event')}, "
        f"{counted(clusters, 'cluster')}, in {report.seconds:.1f} s."
    )
