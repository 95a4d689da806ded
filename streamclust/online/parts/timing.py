"""Runs the clock of `timeline.clock` over each batch, for the parts that go by it."""

from typing import Any

from streamclust.online.operations import Advance
from streamclust.online.parts.protocol import Part, Run
from streamclust.online.state import State
from streamclust.online.table.changes import Change


class Timing(Part):
    """Gives the run its `nows`. Those of a key come from the clock of the whole stream."""

    runs_on_shards = True  # It is there only for another part, which says whether it can.

    @classmethod
    def is_wanted(cls, state: State) -> bool:
        return state.clock is not None

    @property
    def name(self) -> str:
        return "clock"

    def before(self, run: Run) -> list[Change]:
        if run.nows is None and run.batch.times is not None and (clock := self.state.clock):
            if (nows := run.batch.nows) is not None:
                clock.set(nows.item(-1), may_go_back=True)
            run.nows = clock.follow(run.batch.times) if nows is None else nows
        return []

    def advance(self, tick: Advance) -> list[Change]:
        assert self.state.clock
        self.state.clock.set(*tick)
        return []

    def dump(self) -> dict[str, Any]:
        return {"event_clock": self.state.clock and self.state.clock.dump()}

    def load(self, stored: dict[str, Any]) -> None:
        assert self.state.clock
        self.state.clock.load(stored["event_clock"])
