"""The half-life: runs the clock of `summary.fading`, and lets time pass at each of its ticks."""

import math
from typing import Any

import numpy as np

from streamclust.online.parts.protocol import NO_HORIZON, Part, Run
from streamclust.online.state import State
from streamclust.online.table.changes import Change
from streamclust.summary.fading import Clock


class Fading(Part):
    """Turns current weights into stored ones on the way in, and back in the changes that go out."""

    settings = ("half_life",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._next_tick = 0  # a row of the batch
        self._set_clock(Clock(state.settings_in_force["half_life"]))

    def _set_clock(self, clock: Clock) -> None:
        self._clock = self.state.timeline.clock = clock
        self.runs_on_shards = clock.is_timed

    @property
    def name(self) -> str:
        return "half_life" if self._clock.is_timed else "half_life in points"

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        if (half_life := self.state.settings["half_life"]) == old["half_life"]:
            return []
        changes = run.let_pass(math.log2(growth)) if (growth := self._clock.growth) > 1 else []
        self.state.timeline.clock = None
        if half_life:
            self._set_clock(Clock(half_life, after=self._clock))
        return changes

    def before(self, run: Run) -> list[Change]:
        weights, times, changes = run.batch.weights, run.batch.times, list[Change]()
        if run.growths is None:
            if times is None and run.arrivals.first < 0:  # Such a digest is all of one moment.
                return changes
            run.arrivals = run.arrivals._replace(weights=np.empty(len(weights)))
            run.growths, self._next_tick = np.empty(len(weights)), 0
        while self._next_tick == run.done:
            half_lives, self._next_tick, _ = self._clock.advance(
                weights, times, run.done, run.arrivals.weights, run.growths
            )
            changes += run.let_pass(half_lives) if half_lives else []
        return changes

    def horizon(self, run: Run) -> int:
        return NO_HORIZON if run.growths is None else self._next_tick - run.done

    def note_changes(self, run: Run, row: int, changes: list[Change]) -> None:
        for change in changes:
            for name in ("weight", "bound"):
                if name in change and run.growths is not None:
                    change[name] = float(change[name] / run.growths[row])

    def dump(self) -> dict[str, Any]:
        return {"clock": self._clock.dump()}

    def load(self, stored: dict[str, Any]) -> None:
        self._clock.load(stored["clock"])
