"""What people see: messages on standard error, and the notice that code is being compiled."""

import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

log = logging.getLogger("streamclust")


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "Warning: " if record.levelno >= logging.WARNING else ""
        # Standard error is looked up each time, because a progress bar stands in for it.
        with contextlib.suppress(OSError):
            print(label + printable(record.getMessage()), file=sys.stderr, flush=True)


class _Compiling(event.Listener):
    said = False

    def on_start(self, event: Any) -> None:
        if not self.said:
            self.said = True
            log.info("Compiling for this processor. It takes some seconds, this once.")

    def on_end(self, event: Any) -> None:
        pass


@contextlib.contextmanager
def speaking() -> Iterator[None]:
    """Show the library's messages, and end quietly if the reader of standard output leaves."""
    log.addHandler(handler := _Messages())
    log.setLevel(logging.INFO)
    try:
        with event.install_listener("numba:compile", _Compiling()):
            yield
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        log.removeHandler(handler)


def printable(text: str) -> str:
    """Spell out control characters, so that data cannot steer the terminal or forge a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
