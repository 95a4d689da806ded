"""A state's folder: its lock, and its two checkpoints.

A checkpoint is written to a temporary file and renamed, so it is whole or absent. The one that
it replaces is kept, and so is the journal from there on, in case the newer one is damaged.
"""

import asyncio
import contextlib
import fcntl
import functools
import itertools
import logging
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import IO, get_args

from streamclust.core import envelope
from streamclust.engine.log import disk
from streamclust.engine.log.journal import read_journal
from streamclust.engine.log.segments import remove_log, segment_starts
from streamclust.engine.sinks.parcel import Topic
from streamclust.engine.state.history_files import HistoryFiles
from streamclust.engine.state.run_state import State, load_state
from streamclust.errors import SettingsError, StateError

LOCK_PATIENCE_SECONDS = 1.0  # A process that was just killed may still hold the lock.
READ_ATTEMPTS = 3

log = logging.getLogger("streamclust")


class StateFolder:
    """The files of a state folder: locks it, and loads and saves its checkpoints."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.journal = path / "journal"
        self._blocks, self._named = HistoryFiles(path / "history"), set[str]()
        self._newest = path / "checkpoint.msgpack"
        self._older = path / "checkpoint.older.msgpack"
        self._unfinished = path / "checkpoint.unfinished"
        self._lock: int | None = None
        self._made = False
        self._newest_is_sound = False

    async def lock(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise SettingsError(f"{self.path} is a file. A state is a folder.")
        with disk.writing(self.path):
            self._made = not self.path.exists()
            disk.make_folder(self.path, 0o700)  # A state holds people's positions.
            self._lock = os.open(self.path, os.O_RDONLY)
        for _ in range(20):
            with contextlib.suppress(BlockingIOError):
                return fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            await asyncio.sleep(LOCK_PATIENCE_SECONDS / 20)
        self._made = False
        raise StateError(f"{self.path} is in use by another run. Stop it, or choose another state.")

    def unlock(self) -> None:
        if self._made:
            with contextlib.suppress(OSError):
                self.path.rmdir()  # which works only if the run stored nothing
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def load(self) -> State | None:
        """Return the newest sound checkpoint, or None if there has never been one."""
        try:
            state = self._read(self._newest)
        except envelope.NewerFormatError:
            raise
        except StateError as damage:
            try:
                state = self._read(self._older)
            except StateError:
                state = None
            if state is None:
                raise StateError(f"{damage} There is no sound older one to use.") from damage
            log.warning(f"{damage} Falling back to the one before it.")
            return state
        self._newest_is_sound = state is not None
        state = state or self._read(self._older)
        if state is None and segment_starts(self.journal):
            raise StateError(f"{self.path} has a journal, but its checkpoints are missing.")
        return state

    def seal(self, state: State) -> Callable[[], None]:
        """Copy a state, and return the function that saves it. Its history goes beside it."""
        stored = state.dump()
        blocks = stored["model"].pop("history_blocks", {})
        checkpoint = envelope.Sealed("checkpoint", stored)

        def save() -> None:
            self._blocks.add(blocks)
            self.save(checkpoint.write)
            self._blocks.keep_only(self._named | set(blocks))  # The older checkpoint has its own.
            self._named = set(blocks)

        return save

    def save_again(self) -> None:
        """Make the newest checkpoint the older one too. Copying it is quicker than packing it."""
        with disk.writing(self.path), self._newest.open("rb") as newest:
            self.save(functools.partial(shutil.copyfileobj, newest))

    def save(self, write: Callable[[IO[bytes]], None]) -> None:
        with disk.writing(self.path):
            try:
                disk.write_file(self._unfinished, write)
            except (OSError, StateError):
                self._unfinished.unlink(missing_ok=True)
                raise
            if self._newest_is_sound:
                self._newest.replace(self._older)
            self._unfinished.replace(self._newest)
            self._newest_is_sound = True
            disk.sync_folder(self.path)

    def discard(self) -> None:
        """Remove a state that never got a point, so that later runs may use other settings."""
        for name in (self.journal.name, *get_args(Topic)):
            remove_log(self.path / name)
        for path in (self._older, self._newest):
            path.unlink(missing_ok=True)

    def _read(self, path: Path) -> State | None:
        try:
            with envelope.reading("checkpoint"):
                stored = envelope.unseal("checkpoint", path.read_bytes())
                stored["model"].setdefault("history_blocks", self._blocks)
                state, self._named = load_state(stored), set(self._blocks.sound)
                return state
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StateError(f"{path} cannot be read: {error.strerror}.") from error
        except StateError as error:
            raise type(error)(f"{path}: {error}") from error


def read_state(path: Path) -> State:
    """Return all that a state holds, its journal included. It may belong to a running process."""
    for _ in range(READ_ATTEMPTS - 1):
        # The owner may have replaced the checkpoint, or trimmed the journal, under the reader.
        with contextlib.suppress(StateError, FileNotFoundError):
            return _load_with_journal(StateFolder(path))
    return _load_with_journal(StateFolder(path))


def _load_with_journal(folder: StateFolder) -> State:
    state = folder.load() if folder.path.is_dir() else None
    if state is None:
        raise StateError(
            f"There is no state in {folder.path}. `streamclust run --state` makes one."
        )
    for arrival in itertools.chain(state.release(), read_journal(folder.journal, state.journal)):
        state.apply(arrival)
        for held in state.release():
            state.apply(held)
    return state
