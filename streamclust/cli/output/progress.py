"""The progress bar of a run on a terminal."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from streamclust.cli.output.console import counted, size_of
from streamclust.engine.pipeline import Pipeline

REFRESH_SECONDS = 0.1


@contextlib.asynccontextmanager
async def showing_progress(pipeline: Pipeline) -> AsyncIterator[None]:
    columns = (
        BarColumn(24),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}"),
    )
    console = Console(stderr=True, highlight=False, soft_wrap=True)
    with Progress(
        *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False
    ) as progress:
        refreshing = asyncio.create_task(_refresh(progress, pipeline))
        try:
            yield
        finally:
            refreshing.cancel()


async def _refresh(progress: Progress, pipeline: Pipeline) -> None:
    bar, report = progress.add_task("", total=None), pipeline.report
    while True:
        await asyncio.sleep(REFRESH_SECONDS)
        shares = [source.progress for source in pipeline.job.sources if source.progress is not None]
        if len(shares) == len(pipeline.job.sources):
            progress.update(bar, total=len(shares), completed=sum(shares))
        parts = [counted(report.accepted, "point")]
        if report.accepted:
            parts += [size_of(pipeline.state.model)]
            parts += [counted(report.events, "event")]
        if report.rejected:
            parts += [f"{report.rejected:,} rejected"]
        if report.skipped:
            parts += [f"{report.skipped:,} skipped"]
        progress.update(bar, description=", ".join(parts), refresh=True)
