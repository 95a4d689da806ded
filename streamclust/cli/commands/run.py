"""`streamclust run` and `replay`: a job, with signals and progress around it."""

import asyncio
import contextlib
import logging
import signal
import sys
from pathlib import Path

from streamclust.cli.flags import RunFlags
from streamclust.cli.jobs import replay_job, run_job
from streamclust.cli.output.console import counted, size_of, speaking
from streamclust.cli.scale_out import scaled
from streamclust.cli.user_errors import blaming_generators
from streamclust.engine.job import Job
from streamclust.engine.log.recording import is_recording
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.report import Report
from streamclust.engine.sources.replay import Verifier
from streamclust.engine.state.overview import overview
from streamclust.errors import InputError, SettingsError

log = logging.getLogger("streamclust")


def run_command(flags: RunFlags) -> None:
    with speaking(), blaming_generators(flags.sources or ()), scaled(run_job(flags), flags) as job:
        _run(job, flags)


def replay_command(flags: RunFlags) -> None:
    [path] = map(Path, flags.sources or ())
    if not is_recording(path):
        if not (path.exists() or flags.k is not None or flags.facility_cost is not None):
            raise InputError(f"There is no recording {path}. `streamclust run --record` makes one.")
        if flags.verify:
            raise SettingsError(f"{path} is not a recording, so there are no events to verify.")
        run_command(flags)
        return
    with speaking():
        verifier = Verifier(path) if flags.verify else None
        report = _run(replay_job(flags, path, verifier), flags)
        if verifier and not report.stopped:
            verifier.finish()
            log.info(f"Verified: all {counted(verifier.matched, 'event')} equal the recorded ones.")


def _run(job: Job, flags: RunFlags) -> Report:
    pipeline, is_watched = Pipeline(job), sys.stderr.isatty() and flags.log_format == "plain"
    report = asyncio.run(_supervised(pipeline, is_watched))
    if is_watched:
        from streamclust.cli.output.tables import print_clusters

        print_clusters(overview(pipeline.state), sys.stderr, most_rows=40)
    log.info(_closing_line(report))
    return report


async def _supervised(pipeline: Pipeline, is_watched: bool) -> Report:
    loop = asyncio.get_running_loop()

    def stop(number: signal.Signals) -> None:
        pipeline.job.stop.set()
        signal.signal(number, signal.SIG_DFL)  # A second one ends the process at once.

    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop, number)
    async with contextlib.AsyncExitStack() as stack:
        if is_watched:
            from streamclust.cli.output.progress import showing_progress

            await stack.enter_async_context(showing_progress(pipeline))
        return await pipeline.run()


def _closing_line(report: Report) -> str:
    return (
        f"{'Stopped' if report.stopped else 'Done'}: {counted(report.accepted, 'point')} accepted, "
        f"{report.rejected:,} rejected, {counted(report.events, 'event')}, "
        f"{size_of(report.model)}, in {report.seconds:.1f} s."
    )
