"""The main loop of a run: batches go through the model to the sinks, between checkpoints.

The model changes only on the event loop's thread and never across an `await`, so other tasks may
query it. `remote_keys` has the one exception. A checkpoint is taken only when all of the
model's output has gone to the sinks.

A restart must see the points in the order of the first run. That order is: what the journal holds,
the replayable sources one by one, and then the live ones as the journal records them.
"""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import replace
from typing import Any

from streamclust.decoding.batch import Batch, notes_of
from streamclust.decoding.decoder import RunDecoder
from streamclust.decoding.schema.layout import with_kept_crs
from streamclust.decoding.schema.scale import FIRST_POINTS
from streamclust.engine.health import Health, SourcesHealth
from streamclust.engine.job import Job
from streamclust.engine.log.entries import Arrival
from streamclust.engine.log.recording import Recorder
from streamclust.engine.remote_keys import RemoteKeys
from streamclust.engine.report import Report
from streamclust.engine.sinks.delivery import Delivery, describe_reject
from streamclust.engine.sources.intake import Intake
from streamclust.engine.sources.known_files import recognise_files
from streamclust.engine.sources.silence import Silence
from streamclust.engine.sources.source import Source
from streamclust.engine.state.resume import fork_state, new_state, resume_state
from streamclust.engine.state.run_state import Outcome, count_skipped
from streamclust.engine.state.store import Store
from streamclust.engine.turns import Turns
from streamclust.engine.warmup import warm_up
from streamclust.errors import InputError
from streamclust.online.model import Step, internal
from streamclust.online.operations import Retune
from streamclust.online.policies.settings import RETUNABLE
from streamclust.online.stored.operators import dump_settings, load_settings
from streamclust.online.timeline.warnings import OVER_LIMIT

# A request takes several turns of the event loop. After a long one, they get a pause to run in.
LONG_TURN_SECONDS, PAUSE_SECONDS = 0.05, 0.001
STOPPING_SECONDS = 4.0
SKIPS_BEFORE_WARNING = 1000  # records of a live source, of which none was taken

log = logging.getLogger("streamclust")


class Pipeline:
    """Runs one `Job`: reads its sources, updates its model, feeds its sinks and takes checkpoints.

    Use it once, through `run`, or through `steps` to see each batch's labels and events. It resumes
    from the job's state folder if that holds a checkpoint. `state` exists once the run has started,
    `recovered` is set once it holds all of the journal, `begun` is set once the sinks are open, and
    `watchers` are called with each batch.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.report = job, Report()
        self.store = Store(job.state, job.checkpoint_seconds) if job.state else None
        self.delivery = Delivery(job)
        self._recorder = Recorder(job.record) if job.record else None
        self._unsaved = self._undelivered = False
        self._retune: dict[str, Any] | None = None  # the settings that the state is yet to get
        self._turns, self.keys = Turns(), RemoteKeys(job.key_store)
        self._current: Intake | None = None
        self._stopped_at: float | None = None
        self.begun = asyncio.Event()  # The sinks and the backlogs are open.
        self.recovered = asyncio.Event()
        self.sink_health = Health()
        self.source_health = SourcesHealth(
            live=(source.name for source in job.sources if not source.replayable),
            replayable=(source.name for source in job.sources if source.replayable),
        )
        self.watchers: list[Callable[[Batch], None]] = []

    @property
    def queued_bytes(self) -> int:
        return self._current.queued_bytes if self._current else 0

    @property
    def is_busy(self) -> bool:
        """Whether a batch is being clustered or waits to be. Another thread may ask."""
        return self._undelivered or self.queued_bytes > 0

    async def run(self) -> Report:
        """Run to the end. Input without one good record is an error."""
        async with contextlib.aclosing(self.steps()) as steps:
            async for _ in steps:
                pass
        report = self.report
        report.model = self.state.model
        self._warn_of_conditions()
        if not (report.accepted or report.removed or report.stopped) and (
            report.rejected or not self.state.points
        ):
            why = f"all {report.rejected:,} were rejected" if report.rejected else "there were none"
            if report.skipped:
                why = f"{report.rejected:,} were rejected, and {report.skipped:,} skipped"
            raise InputError(f"No record was accepted: {why}.")
        return report

    async def steps(self) -> AsyncGenerator[Step, None]:
        """Yield each batch's step once the sinks have it."""
        started = time.monotonic()
        async with contextlib.AsyncExitStack() as stack:
            await self._open(stack)
            arrivals = await stack.enter_async_context(contextlib.aclosing(self._arrivals()))
            async for arrival in arrivals:
                if self.state.settle(arrival.layout) and self.begun.is_set():
                    await asyncio.to_thread(warm_up, self.state.model, self.job.explains)
                    await self._checkpoint(twice=True)  # Later runs must match these settings.
                await self._begin()
                if self.delivery.wants_sync():
                    await self._checkpoint(twice=True)
                self._undelivered = self._unsaved = True
                before, over_limit = self.state.points, internal(self.state.model).state.over_limit
                apply = functools.partial(
                    self.state.apply, arrival, self.job.strict, self.job.scores
                )
                outcome = await self.keys.change(self.state, apply)
                if self._recorder:
                    self._recorder.add(replace(arrival, layout=self.state.layout), outcome)
                await self.delivery.send(arrival.name, outcome, self.state)
                self._undelivered = False
                if arrival.batch.on_taken:
                    arrival.batch.on_taken(*outcome.receipt())
                for watcher in self.watchers:
                    watcher(outcome.batch)
                self.report.accepted += self.state.points - before
                self.report.rejected += len(outcome.batch.rejects)
                self.report.skipped += count_skipped(outcome.batch)
                self.report.removed += notes_of(outcome.batch).removed
                if self.report.skipped >= SKIPS_BEFORE_WARNING and not arrival.replayable:
                    self._warn_of_conditions()
                self.report.events += len(outcome.step.events)
                self.report.seconds = time.monotonic() - started
                if len(outcome.step.labels) or outcome.step.events:
                    yield outcome.step
                if self.job.strict:
                    _raise_at_reject(arrival, outcome)
                self.keys.check()
                if arrival.replayable and internal(self.state.model).state.over_limit > over_limit:
                    raise InputError(f"{arrival.name}: {OVER_LIMIT}")
            if self.state.points:
                await self._begin()
                await self._checkpoint()
                await self.delivery.drain()

    def _warn_of_conditions(self) -> None:
        if not self.report.accepted:
            for feed in (self.job.feed, *self.job.own_feeds.values()):
                for condition in feed.where:
                    condition.warn_if_never_met()

    async def _open(self, stack: contextlib.AsyncExitStack) -> None:
        job, stored = self.job, None
        if self.store:
            stack.callback(self.store.close)
            stored = await self.store.load()
        if self.store and stored:
            if job.retune:
                given = dump_settings(job.model.settings)
                self._retune = {name: given[name] for name in RETUNABLE if name in given}
            # A recording may hold changes of its own, which a replay's state has then taken.
            may_differ, path = job.retune or job.start is not None, self.store.folder.path
            self.state = resume_state(stored, path, job.request, job.model, may_differ)
        else:
            self.state = fork_state(job.start) if job.start else new_state(job.request, job.model)
        if self._recorder:
            self._recorder.check(self.state)
            stack.callback(self._recorder.close)
        is_live = not all(source.replayable for source in job.sources)
        if job.request.scale == "auto" and is_live and not self.state.points:
            log.info(f"--scale auto begins to cluster once {FIRST_POINTS:,} points have come.")
        for source in job.sources:
            source.attach(self)
            await source.open()
            stack.push_async_callback(source.close)
        if not self.store and any(source.listens for source in job.sources):
            log.warning(
                "Without --state nothing is durable: a crash or a restart loses all points."
            )
        if stored and stored.points:
            log.info(
                f"Resuming {job.state}: it carries on after {stored.points:,} points "
                f"and {stored.seq:,} events."
            )
        stack.push_async_callback(self.delivery.close)
        stack.callback(self.keys.close_store)
        stack.push_async_callback(self._finish)

    async def _begin(self) -> None:
        """Open the journal, sinks and recording: late, so that a wrong command changes no file."""
        if self.begun.is_set():
            return
        await asyncio.to_thread(warm_up, self.state.model, self.job.explains)
        if self.store:
            await self.store.open_journal()
        with self.sink_health.watching():
            await self.delivery.open(self.state)
        if self._recorder:
            self._recorder.open(self.state)
        self.begun.set()
        await self._checkpoint(twice=True)

    async def _arrivals(self) -> AsyncGenerator[Arrival, None]:
        """Yield what comes in, and the records that `--scale auto` has held once they are due."""
        for held in self.state.release():
            yield held
        async with contextlib.aclosing(self._incoming()) as incoming:
            async for arrival in incoming:
                yield arrival
                for held in self.state.release():
                    yield held
        for held in self.state.release(has_ended=not (self.store and self.report.stopped)):
            yield held

    async def _incoming(self) -> AsyncGenerator[Arrival, None]:
        if self.store:
            for arrival in self.store.unapplied():
                for part in self._turns.parts(arrival, self.state):
                    yield part
                    await asyncio.sleep(0)
                    if self._must_leave():
                        return
        await self._retune_if_due()
        self.recovered.set()
        await asyncio.to_thread(recognise_files, self.job.sources, self.state)
        decoder = RunDecoder(with_kept_crs(self.job.request, self.state.request), self.state.layout)
        stages = [[source] for source in self.job.sources if source.replayable]
        if live := [source for source in self.job.sources if not source.replayable]:
            stages.append(live)
        for sources in stages:
            if self.job.stop.is_set() and sources is not live:
                continue
            silence = Silence(self.job, self.source_health) if sources is live else None
            async with contextlib.aclosing(await self._start_intake(sources, decoder)) as intake:
                with contextlib.suppress(EOFError):
                    while True:
                        if self._seconds_to_checkpoint() == 0:
                            await self._checkpoint()
                        waits = (
                            self._seconds_to_checkpoint(),
                            silence.patience(self.state) if silence else None,
                        )
                        wait = min((one for one in waits if one is not None), default=None)
                        if not (taken := await intake.take(wait)):
                            if silence and (tick := silence.tick(self.state)) is not None:
                                await intake.put_tick(tick)
                            continue
                        for part in self._turns.parts(taken, self.state):
                            began = time.monotonic()
                            yield part
                            intake.note_work(part.batch, took := time.monotonic() - began)
                            if took > LONG_TURN_SECONDS:
                                await asyncio.sleep(PAUSE_SECONDS)
                            if self._must_leave():
                                return
                        await self._retune_if_due()
        self.report.stopped = self.job.stop.is_set()
        if self._retune:
            log.warning("--retune has changed nothing: first finish the run that was interrupted.")

    def _must_leave(self) -> bool:
        """Whether a stop has waited long enough. The rest is in the journal, or in the files."""
        if not (self.store and self.job.stop.is_set()):
            return False
        self._stopped_at = self._stopped_at or time.monotonic()
        if time.monotonic() - self._stopped_at < STOPPING_SECONDS:
            return False
        log.info("What has arrived and is not clustered yet is kept for the next run.")
        self.report.stopped = True
        return True

    async def _retune_if_due(self) -> None:
        """Change the settings, once the state has caught up with the events that have gone out."""
        if not (wanted := self._retune):
            return
        had = dump_settings(self.state.model.settings)
        if changes := [name for name in wanted if wanted[name] != had[name]]:
            await self._begin()
            if (
                backlog := self.delivery.topics["events"].backlog
            ) and backlog.log.end > self.state.seq:
                return
            await self.keys.bring_home()
            internal(self.state.model).apply(retune := Retune(load_settings(wanted)))
            if self._recorder:
                self._recorder.add_retune(retune, self.state.layout)
            await asyncio.to_thread(warm_up, self.state.model, self.job.explains)
            await self._checkpoint(twice=True)
            now = ", ".join(f"{name} is {self.state.model.settings[name]}" for name in changes)
            log.info(f"Retuned after {self.state.points:,} points: {now}.")
        self._retune = None

    async def _start_intake(self, sources: Sequence[Source], decoder: RunDecoder) -> Intake:
        journaling = None
        if not sources[0].replayable:
            await self._begin()
            if self.store:
                # Replace both checkpoints, or a restart could replay the journal before the files.
                await self._checkpoint(twice=True)
                journaling = self.store.journal
        self._current = Intake(
            sources, self.state, decoder, journaling, self.job, self.source_health
        )
        return self._current

    def _seconds_to_checkpoint(self) -> float | None:
        if self.store and self._unsaved:
            return self.store.seconds_to_checkpoint()
        return self.delivery.seconds_to_erasure() if self.store and self._erases else None

    @property
    def _erases(self) -> bool:
        """Whether points that have left the model must leave the state's files too."""
        return internal(self.state.model).state.holds_points

    async def _checkpoint(self, twice: bool = False, is_last: bool = False) -> None:
        await self.delivery.sync(self.state)
        if self._recorder:
            await self._recorder.sync(self.state)
        if self.store:
            async with self.keys.at_rest():
                await self.store.save(self.state, twice, self._erases)
            if self._erases:
                self.delivery.erase(at_once=is_last)
        for source in self.job.sources:
            if (position := self.state.cursor(source.identity).position) is not None:
                source.checkpointed(position)
        self._unsaved = False

    async def _finish(self) -> None:
        if self.begun.is_set() and not self._undelivered:
            await self.keys.bring_home()
            await self._checkpoint(twice=True, is_last=True)
            if self.store and not self.report.stopped:
                await self.store.discard_if_empty(self.state)


def _raise_at_reject(arrival: Arrival, outcome: Outcome) -> None:
    """Raise at the first reject. The model's are in the outcome, and the decoder's follow it."""
    for start, batch in ((outcome.row, outcome.batch), (arrival.row, arrival.batch)):
        for reject in batch.rejects:
            if start + reject.row >= outcome.row:
                raise InputError(describe_reject(arrival.name, start + reject.row, reject))
