"""Cuts large arrivals into parts that each hold the event loop only briefly.

The first points of many keys nearly all cause events, and those take far longer than points. A slow
model must not keep a stop waiting either. No result depends on where a batch ends.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

from streamclust.decoding.batch import notes_of
from streamclust.engine.log.entries import Arrival, operation_in
from streamclust.engine.state.run_state import State

EVENTS_PER_TURN = 4096
SECONDS_PER_TURN, FEWEST_ROWS = 0.5, 128


class Turns:
    """Sizes each part of an arrival by the time and the events that the last one took."""

    def __init__(self) -> None:
        self._rows = 2 * FEWEST_ROWS

    def parts(self, arrival: Arrival, state: State) -> Iterator[Arrival]:
        """Yield parts, each of which must be applied to `state` before the next is asked for."""
        batch, notes, start = arrival.batch, notes_of(arrival.batch), 0
        must_be_whole = batch.on_taken or notes.token or notes.snapshot or state.lacks_scale
        if must_be_whole or notes.is_whole_set or operation_in(batch) or len(batch) <= FEWEST_ROWS:
            yield arrival
            return
        while start < len(batch):
            rows = self._rows
            stop, seq, began = min(start + rows, len(batch)), state.seq, time.monotonic()
            entry = arrival.entry if stop == len(batch) else None
            part = batch if stop - start == len(batch) else batch.part(start, stop)
            yield replace(arrival, row=arrival.row + start, batch=part, entry=entry)
            turns = (time.monotonic() - began) / SECONDS_PER_TURN
            turns = max(turns, (state.seq - seq) / EVENTS_PER_TURN, 1e-3)
            fitting = int((stop - start) / turns)
            self._rows, start = max(FEWEST_ROWS, min(fitting, 2 * rows)), stop
