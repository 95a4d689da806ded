"""Recordings: a journal in one file, with the state at its head and the events in its entries."""

import asyncio
import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamclust.core import envelope
from streamclust.decoding.batch import add_notes, notes_of
from streamclust.decoding.file_reader import reading
from streamclust.decoding.schema.layout import Layout
from streamclust.engine.log import disk
from streamclust.engine.log.entries import (
    Arrival,
    OperationBatch,
    arrivals_in,
    operation_in,
    pack_arrival,
    pack_head,
)
from streamclust.engine.log.frames import MAGIC, Frame, encode_frame, read_frames
from streamclust.engine.state.held import Held
from streamclust.engine.state.idempotency import Receipts
from streamclust.engine.state.run_state import Outcome, State, load_state, remember
from streamclust.errors import InputError, SettingsError
from streamclust.online.model import Step
from streamclust.online.operations import Retune

log = logging.getLogger("streamclust")


class Recorder:
    """Writes a run's arrivals and their events to a recording.

    After a crash, the file is truncated to the checkpoint, and the same entries are written again.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._key = path, f"recording {path.name}"
        self._descriptor: int | None = None
        self._size = self._entries = 0

    def check(self, state: State) -> None:
        """Refuse an existing file unless it is empty or this state's own up-to-date recording."""
        if not (self._path.is_file() and self._path.stat().st_size):
            return
        size, entries, records = state.sinks.get(self._key, (0, 0, None))
        if is_recording(self._path):
            if not any(frame.items for frame in read_frames(self._path)):
                return
            reaches = records == state.points + state.rejected and size <= self._path.stat().st_size
            if reaches and recorded_state(self._path).id == state.id:
                self._size, self._entries = size, entries
                return
        raise SettingsError(
            f"{self._path} exists, and this run does not continue it. Record to another file."
        )

    def open(self, state: State) -> None:
        with disk.writing(self._path):
            if not self._path.exists():
                self._path.touch(0o600)  # A recording holds people's positions.
            self._descriptor = disk.open_to_append(self._path)
            os.ftruncate(self._descriptor, self._size)
        self._layout = None if self._size else state.layout  # that of the last head, if known
        if not self._size:
            initial = replace(state, cursors={}, sinks={}, receipts=Receipts(), held=Held())
            self._append(pack_head(state.layout, initial.dump()), 0)

    def add(self, arrival: Arrival, outcome: Outcome) -> None:
        if arrival.layout != self._layout:
            self._layout = arrival.layout
            self._append(pack_head(self._layout), 0)
        if len(outcome.batch) or operation_in(outcome.batch) or notes_of(outcome.batch).whole_set:
            events = [event.to_dict() for event in outcome.step.events]
            batch = add_notes(replace(outcome.batch, position=None), token=None, hashes=None)
            entry = replace(arrival, row=outcome.row, batch=batch, events=events)
            self._append(pack_arrival(entry), 1)

    def add_retune(self, retune: Retune, layout: Layout | None) -> None:
        batch = OperationBatch(np.empty((0, 0)), operation=retune)
        self.add(Arrival("", "", 0, batch, layout), Outcome(0, batch, Step(np.empty(0, int), [])))

    async def sync(self, state: State) -> None:
        if self._descriptor is not None:
            with disk.writing(self._path):
                await asyncio.to_thread(os.fsync, self._descriptor)
            position = self._size, self._entries, state.points + state.rejected
            remember(state.sinks, self._key, position)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)

    def _append(self, payload: bytes, count: int) -> None:
        assert self._descriptor is not None
        with disk.writing(self._path):
            disk.write_all(self._descriptor, frame := encode_frame(self._entries, count, payload))
        self._size, self._entries = self._size + len(frame), self._entries + count


def is_recording(path: Path) -> bool:
    if not path.is_file():
        return False
    with reading(path), path.open("rb") as file:
        start = file.read(len(MAGIC))
    return bool(start) and MAGIC.startswith(start)


def recorded_state(path: Path) -> State:
    """Return the state as it stood when the recording began."""
    with reading(path), envelope.reading("recording"):
        for frame in read_frames(path):
            head: dict[str, Any] = envelope.unseal("recording", frame.payload)
            if head["state"] is None:
                raise InputError(f"{path} is a piece of a journal, not a recording.")
            return load_state(head["state"])
    raise InputError(f"{path} is cut short before its first entry.")


def recorded_arrivals(path: Path, warn: bool = False) -> Iterator[Arrival]:
    """Yield the entries. Each batch's position is its entry's number."""
    size, end = path.stat().st_size, 0

    def frames() -> Iterator[Frame]:
        nonlocal end
        for frame in read_frames(path):
            end = frame.end
            yield frame

    with reading(path):
        for arrival in arrivals_in(frames(), "recording"):
            arrival.batch.position, arrival.batch.progress = arrival.entry, min(1.0, end / size)
            yield arrival
    if warn and end < size:
        log.warning(
            f"{path} ends with {size - end:,} bytes of an unfinished entry, which are left out."
        )
