"""A state's folder in one zip file, and a new state from that.

A backup is what a crash would have left: a checkpoint, and the logs that were copied after it.
"""

import contextlib
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from streamclust.engine.log import disk
from streamclust.engine.sinks.backlog import cut_backlog
from streamclust.engine.state.checkpoints import READ_ATTEMPTS, StateFolder, read_state
from streamclust.engine.state.run_state import State, new_id
from streamclust.errors import InputError, SettingsError, StateError

MARK = b"streamclust backup"  # the zip file's comment


def back_up(path: Path, target: Path) -> State:
    """Copy a state, which may be running, and return what the copy holds."""
    if target.is_dir() or path.resolve() in target.resolve().parents:
        raise SettingsError(f"{target} must be a file outside the state's folder.")
    with disk.writing(target), _scratch_beside(target) as scratch:
        state = _copy_state(path, copy := scratch / "state")
        (archive_path := scratch / "backup").touch(0o600)  # A state holds people's positions.
        with archive_path.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.comment = MARK
                for part in sorted(filter(Path.is_file, copy.rglob("*"))):
                    archive.write(part, part.relative_to(copy))
            file.flush()
            os.fsync(file.fileno())
        if target.exists() and target.stat().st_size and not _is_backup(target):
            disk.set_aside(target)
        archive_path.replace(target)
    return state


def restore(source: Path, path: Path) -> State:
    """Make a state with a new id from a backup, and return it."""
    if not _is_backup(source):
        raise InputError(f"{source} is not a whole file of `streamclust backup`.")
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise SettingsError(f"{path} is not empty. Move it away, or restore into a new folder.")
    with disk.writing(path):
        disk.make_folder(path.parent)
    with disk.writing(path), _scratch_beside(path) as scratch:
        disk.make_folder(copy := scratch / "state", 0o700)
        try:
            with zipfile.ZipFile(source) as archive:
                archive.extractall(copy)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise StateError(f"{source} is damaged: {error}.") from None
        if (state := (folder := StateFolder(copy)).load()) is None:
            raise StateError(f"{source} is damaged: it has no checkpoint.")
        state.id, state.is_restored = new_id(), True
        # What went out after the checkpoint comes again from the journal, or else is void.
        ends = {"events": state.seq, "labels": state.points, "rejects": state.rejected}
        for topic, end in ends.items():
            cut_backlog(copy / topic, end)
        folder.seal(state)()
        folder.save_again()
        state = read_state(copy)
        for part in copy.rglob("*"):
            disk.sync_folder(part)
        if path.exists():  # It may be a mount point, or have an owner of its own.
            for part in sorted(copy.iterdir(), key=Path.is_file):
                shutil.move(part, path / part.name)
            disk.sync_folder(path)
        else:
            copy.rename(path)
    return state


@contextlib.contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    parent = path if path.is_dir() else path.parent
    with tempfile.TemporaryDirectory(prefix=".streamclust-", dir=parent) as folder:
        yield Path(folder)
    disk.sync_folder(path.parent)


def _copy_state(path: Path, copy: Path) -> State:
    if not any(path.glob("checkpoint*.msgpack")):
        return read_state(path)  # which says what is wrong
    attempts_left = READ_ATTEMPTS
    while True:
        shutil.rmtree(copy, ignore_errors=True)
        copy.mkdir()
        # The owner may replace a checkpoint, or trim a log, under the reader.
        for pattern in ("checkpoint*.msgpack", "*/*"):
            for part in sorted(filter(Path.is_file, path.glob(pattern))):
                (target := copy / part.relative_to(path)).parent.mkdir(exist_ok=True)
                with contextlib.suppress(FileNotFoundError):
                    shutil.copyfile(part, target)
        try:
            return read_state(copy)
        except StateError as error:
            if not (attempts_left := attempts_left - 1):
                raise type(error)(str(error).replace(str(copy), str(path))) from None


def _is_backup(path: Path) -> bool:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return archive.comment == MARK
    return False
