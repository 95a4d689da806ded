"""`streamclust run`: runs a job, handles signals and shows progress."""

import asyncio
import contextlib
import logging
import sys
from collections.abc import Callable

from streamclust.api.scale_out import scale_out
from streamclust.cli.jobs import run_job
from streamclust.cli.options import RunFlags, StreamFlags
from streamclust.cli.output.console import command_output, counted, size_of
from streamclust.cli.output.ticker import ticking
from streamclust.cli.output.user_errors import report_generator_errors
from streamclust.cli.stopping import stopping_at_signals
from streamclust.engine.job import Job
from streamclust.engine.pipeline import Pipeline
from streamclust.engine.report import Report
from streamclust.engine.state.overview import overview
from streamclust.engine.state.run_state import State
from streamclust.online.keyed import operator_of
from streamclust.online.model import internal

MANY_CLUSTERS = 10_000

log = logging.getLogger("streamclust")


def main(flags: RunFlags) -> None:
    with (
        command_output(),
        report_generator_errors(flags.sources or ()),
        scale_out(run_job(flags), flags.shards, flags.ray, flags.workers) as job,
        # Ray prints, and would corrupt the events.
        contextlib.redirect_stdout(sys.stderr if flags.ray else sys.stdout),
    ):
        execute(job, flags)


def execute(job: Job, flags: StreamFlags) -> Report:
    pipeline, is_interactive = Pipeline(job), sys.stderr.isatty() and flags.log_format == "plain"
    _warn_of_low_price(pipeline)
    with ticking(_progress_of(pipeline, is_interactive)):
        report = asyncio.run(_run_pipeline(pipeline, is_interactive))
    if is_interactive:
        from streamclust.cli.output.clusters import print_clusters

        print_clusters(overview(pipeline.state), sys.stderr, most_rows=40)
    if job.model.settings.get("preset") == "paper":
        log.info(_name_guarantee(pipeline.state))
    log.info(_closing_line(report))
    return report


async def _run_pipeline(pipeline: Pipeline, is_interactive: bool) -> Report:
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(stopping_at_signals(pipeline))
        if is_interactive:
            from streamclust.cli.output.progress import showing_progress

            await stack.enter_async_context(showing_progress(pipeline))
        return await pipeline.run()


def _progress_of(pipeline: Pipeline, has_bar: bool) -> Callable[[], str | None]:
    """Describe the work in hand, unless a bar shows it or a server is keeping up."""
    report, before = pipeline.report, 0
    is_server = any(source.listens for source in pipeline.job.sources)
    has_only_files = all(source.replayable for source in pipeline.job.sources)

    def describe() -> str | None:
        nonlocal before
        has_moved, before = report.accepted > before, report.accepted
        if (sink := pipeline.delivery.waiting_for) and not has_moved:
            return f"waiting for {sink}, which takes no more"
        if not (pipeline.is_busy or has_only_files) or (has_moved and (has_bar or is_server)):
            return None
        return f"{counted(report.accepted, 'point')} accepted, {counted(report.events, 'event')}"

    return describe


def _warn_of_low_price(pipeline: Pipeline) -> None:
    """Warn once if most points get a cluster of their own, since nothing caps their number."""
    next_look = MANY_CLUSTERS

    def look(_: object) -> None:
        nonlocal next_look
        state = pipeline.state
        if state.points < next_look or not (price := state.model.settings.get("facility_cost")):
            return
        next_look, clusters = 2 * state.points, internal(state.model).totals().clusters
        if clusters >= MANY_CLUSTERS and 2 * clusters > state.points:
            next_look = sys.maxsize
            log.warning(
                f"--facility-cost {price:g} has opened {clusters:,} clusters for {state.points:,} "
                "points. Time and memory grow with them, without a limit. Raise it, or use --k."
            )

    pipeline.watchers.append(look)


def _name_guarantee(state: State) -> str:
    settings = state.model.settings
    if settings["metric"] == "sqeuclidean" or state.request.weight:
        return "No guarantee applies: Fotakis's theorems need a true metric, and weights of 1."
    within = "the cost is within a constant factor of the best"
    if "k" not in settings:
        return f"By Fotakis's Theorem 1, {within}."
    within += f" for k={settings['k']:,}, with a constant times k clusters"
    if (most := settings["max_points"]) is None:
        return f"By Fotakis's Theorem 2, {within}."
    if state.points > most:
        return f"No guarantee applies: the stream is longer than --max-points {most:,}."
    if not internal(operator_of(state.model)).state.revision.allows_for_gathering:
        return "No guarantee applies: this state has the limits of release 0.1.0."
    return f"By Fotakis's Theorem 3, with high probability {within}."


def _closing_line(report: Report) -> str:
    skipped = f"{report.skipped:,} skipped, " if report.skipped else ""
    skipped += f"{report.removed:,} removed, " if report.removed else ""
    return (
        f"{'Stopped' if report.stopped else 'Done'}: {counted(report.accepted, 'point')} accepted, "
        f"{report.rejected:,} rejected, {skipped}{counted(report.events, 'event')}, "
        f"{size_of(report.model)}, in {report.seconds:.1f} s."
    )
