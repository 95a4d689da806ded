"""Cuts large arrivals into parts that each hold the event loop only briefly.

The first points of many keys nearly all cause events, and those take far longer than points. No
result depends on where a batch ends.
"""

from collections.abc import Iterator
from dataclasses import replace

from streamclust.decoding.batch import notes_of
from streamclust.engine.log.entries import Arrival
from streamclust.engine.state.run_state import State
from streamclust.online.keyed import Keyed

EVENTS_PER_TURN = 4096


class Turns:
    """Sizes each part of a keyed run's arrivals by the events that the last one caused."""

    def __init__(self) -> None:
        self._rows = EVENTS_PER_TURN

    def parts(self, arrival: Arrival, state: State) -> Iterator[Arrival]:
        """Yield parts, each of which must be applied to `state` before the next is asked for."""
        batch, notes, start = arrival.batch, notes_of(arrival.batch), 0
        must_be_whole = batch.on_taken or notes.token or notes.snapshot or state.lacks_scale
        if must_be_whole or not isinstance(state.model, Keyed) or len(batch) <= EVENTS_PER_TURN:
            yield arrival
            return
        while start < len(batch):
            stop, seq = min(start + self._rows, len(batch)), state.seq
            entry = arrival.entry if stop == len(batch) else None
            part = batch if stop - start == len(batch) else batch.part(start, stop)
            yield replace(arrival, row=arrival.row + start, batch=part, entry=entry)
            fitting = (stop - start) * EVENTS_PER_TURN // max(1, state.seq - seq)
            self._rows, start = max(EVENTS_PER_TURN, min(fitting, 2 * self._rows)), stop
