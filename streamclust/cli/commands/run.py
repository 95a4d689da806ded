"""`streamclust run`: runs a job, handles signals and shows progress."""

import asyncio
import contextlib
import logging
import signal
import sys

from streamclust.cli.jobs import run_job
from streamclust.cli.options import RunFlags, StreamFlags
from streamclust.cli.output.console import command_output, counted, size_of
from streamclust.cli.scale_out import scale_out
from streamclust.cli.user_errors import report_generator_errors
from streamclust.engine.job import Job
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.report import Report
from streamclust.engine.state.overview import overview

log = logging.getLogger("streamclust")


def main(flags: RunFlags) -> None:
    with (
        command_output(),
        report_generator_errors(flags.sources or ()),
        scale_out(run_job(flags), flags) as job,
    ):
        execute(job, flags)


def execute(job: Job, flags: StreamFlags) -> Report:
    pipeline, is_interactive = Pipeline(job), sys.stderr.isatty() and flags.log_format == "plain"
    report = asyncio.run(_run_pipeline(pipeline, is_interactive))
    if is_interactive:
        from streamclust.cli.output.tables import print_clusters

        print_clusters(overview(pipeline.state), sys.stderr, most_rows=40)
    log.info(_closing_line(report))
    return report


async def _run_pipeline(pipeline: Pipeline, is_interactive: bool) -> Report:
    loop = asyncio.get_running_loop()

    def stop(number: signal.Signals) -> None:
        pipeline.job.stop.set()
        signal.signal(number, signal.SIG_DFL)  # A second signal ends the process at once.

    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop, number)
    async with contextlib.AsyncExitStack() as stack:
        if is_interactive:
            from streamclust.cli.output.progress import showing_progress

            await stack.enter_async_context(showing_progress(pipeline))
        return await pipeline.run()


def _closing_line(report: Report) -> str:
    return (
        f"{'Stopped' if report.stopped else 'Done'}: {counted(report.accepted, 'point')} accepted, "
        f"{report.rejected:,} rejected, {counted(report.events, 'event')}, "
        f"{size_of(report.model)}, in {report.seconds:.1f} s."
    )
