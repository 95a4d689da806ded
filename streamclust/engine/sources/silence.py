"""Lets the stream's time pass while its live sources are silent.

The time is that of the newest point, plus what the wall clock has counted since it came. So a
backlog that is being caught up is no silence, however old its points are. Each tick goes through
the journal like a batch, so a recovery or a replay needs no clock.
"""

import time

import numpy as np

from streamclust.decoding.batch import Batch
from streamclust.engine.health import SourcesHealth
from streamclust.engine.job import Job
from streamclust.engine.log.entries import OperationBatch
from streamclust.engine.state.run_state import State
from streamclust.online.model import internal
from streamclust.online.operations import Advance

TICK_SECONDS = 1.0
CATCHING_UP_SECONDS = 10.0  # that the sources get to deliver what came while the run was down


class Silence:
    """Says when a tick is due, and makes it."""

    def __init__(self, job: Job, health: SourcesHealth) -> None:
        self._job, self._health = job, health
        self._started = time.time()
        self._up_since: float | None = None

    def patience(self, state: State) -> float | None:
        """Return how long to wait for a record before `tick` is called, if it need be."""
        waits = state.heard is not None and internal(state.model).waits_for_time()
        return TICK_SECONDS if waits else None

    def tick(self, state: State) -> Batch | None:
        if self.patience(state) is None or (heard := state.heard) is None:
            return None
        now, clock = time.time(), state.stream_clock
        is_up = all(one.is_up or one.has_ended for one in self._health.by_name.values())
        self._up_since = (self._up_since or now) if is_up else None
        has_caught_up = self._up_since and now - self._up_since >= CATCHING_UP_SECONDS
        if self._job.request.time and not has_caught_up:
            heard = max(heard, self._started)
        moment = clock.newest + int((now - heard) * (self._job.speed or 1.0) * 1e6)
        return (
            OperationBatch(np.empty((0, 0)), operation=Advance(moment))
            if moment > clock.now
            else None
        )
