"""Output that every command shares: the compilation notice, broken pipes, and counts in words."""

import contextlib
import ctypes
import logging
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core import event

from streamclust.kernels.cache_folders import writable_folder
from streamclust.online.keyed import Keyed
from streamclust.online.model import Model

log = logging.getLogger("streamclust")


class _CompileNotice(event.Listener):
    """Logs one notice when numba first compiles a kernel."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            later = (
                "Later runs reuse it. `streamclust compile` does this ahead, for every command."
                if writable_folder()
                else "Every run will, until NUMBA_CACHE_DIR names a folder that can be written."
            )
            log.info(f"Compiling code that has not been needed here before. {later}")

    def on_end(self, event: Any) -> None:
        pass


@contextlib.contextmanager
def command_output() -> Iterator[None]:
    """Log when code is compiled, and end quietly if the pipe on standard output is closed."""
    try:
        with event.install_listener("numba:compile", _CompileNotice()):
            yield
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def size_of(model: Model | Keyed) -> str:
    if isinstance(model, Keyed):
        return counted(len(model), "key")
    return counted(len(model.clusters()), "cluster")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextlib.contextmanager
def muted_stdout() -> Iterator[None]:
    """Drop what compiled libraries print. HiGHS prints stray lines, which would spoil JSON."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
