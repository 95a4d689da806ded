"""File and folder writes, with the fsync calls that make them durable."""

import contextlib
import itertools
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from streamclust.errors import OutputError

log = logging.getLogger("streamclust")


@contextlib.contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Report a failure of the system, such as a full disk, with the file that it hit."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"{path} cannot be written: {error.strerror or error}.") from error


def write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def write_file(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    with path.open("wb", buffering=1 << 20) as file:
        write(file)
        file.flush()
        os.fsync(file.fileno())


def open_to_append(path: Path, backup: bool = False) -> int:
    """Open a file for reading and appending, and make its directory entry durable.

    With `backup`, the file that is there is first renamed to a numbered backup, with a warning.
    """
    if backup:
        set_aside(path)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
    sync_folder(path.parent)
    return descriptor


def set_aside(path: Path) -> None:
    """Rename a file to NAME.~1~, or the next free number, which log rotation leaves alone."""
    file = path.resolve() if path.is_symlink() else path
    names = (file.with_name(f"{file.name}.~{number}~") for number in itertools.count(1))
    backup = next(name for name in names if not os.path.lexists(name))
    file.rename(backup)
    sync_folder(file.parent)
    log.warning(f"{path} held something else than this command's output. It is now {backup}.")


def make_folder(path: Path, mode: int = 0o777) -> None:
    if not path.is_dir():
        path.mkdir(mode, parents=True, exist_ok=True)
        sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
