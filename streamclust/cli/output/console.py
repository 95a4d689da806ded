"""What every command shares: the notice that code is being compiled, and a quiet end."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

from streamclust.online.keyed import Keyed
from streamclust.online.model import Model

log = logging.getLogger("streamclust")


class _Compiling(event.Listener):
    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            log.info("Compiling for this processor. It takes some seconds, this once.")

    def on_end(self, event: Any) -> None:
        pass


@contextlib.contextmanager
def command_output() -> Iterator[None]:
    """Say when code is compiled, and end quietly if the reader of standard output leaves."""
    try:
        with event.install_listener("numba:compile", _Compiling()):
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
