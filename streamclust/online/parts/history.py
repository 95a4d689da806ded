"""Gives each point to the model's archive. A keyed model keeps its keys' archives itself."""

from typing import Any

from streamclust.online.history.archive import Archive, pack_blocks
from streamclust.online.parts.protocol import Part, Run
from streamclust.online.state import State
from streamclust.online.table.changes import Change
from streamclust.online.table.facilities import NO_MOMENT


class History(Part):
    """It only watches, so it changes no label and no event."""

    settings = ("history",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        assert state.clock
        self._archive = state.history = Archive(state.settings_in_force["history"], state.clock)
        self._is_added = state.width is not None

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        self._archive.set_length(self.state.settings["history"])
        return []

    def before(self, run: Run) -> list[Change]:
        if self._is_added and run.nows is not None:
            last = int(self.state.stats["last_seen_time"].max(initial=NO_MOMENT))
            self._archive.known_from = (
                run.nows.item(0) if last == NO_MOMENT else min(last, run.nows.item(0))
            )
        self._is_added = False
        return []

    def observe(self, run: Run, start: int) -> None:
        arrivals = run.arrivals
        if run.done == len(arrivals.points) and run.nows is not None and arrivals.first >= 0:
            self._archive.add(arrivals.points, run.batch.weights, arrivals.moments, run.nows)

    def dump(self) -> dict[str, Any]:
        return {"history": self._archive.dump(), "history_blocks": pack_blocks([self._archive])}

    def load(self, stored: dict[str, Any]) -> None:
        self._archive.load(stored["history"], stored["history_blocks"])
