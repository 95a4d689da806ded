"""Lines on the log that say what a long command is doing, on a terminal or not."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator

FIRST_PAUSE_SECONDS = 10.0
PAUSE_GROWTH = 1.25
LONGEST_PAUSE_SECONDS = 60.0

log = logging.getLogger("streamclust")


@contextlib.contextmanager
def ticking(describe: Callable[[], str | None]) -> Iterator[None]:
    """Log what `describe` returns now and then, unless that is None.

    It is called from a thread of its own, so one long call of a kernel does not silence it.
    """
    started, done = time.monotonic(), threading.Event()

    def tick() -> None:
        pause = FIRST_PAUSE_SECONDS
        while not done.wait(pause):
            if doing := describe():
                log.info(f"Still working after {time.monotonic() - started:,.0f} s: {doing}.")
            pause = min(pause * PAUSE_GROWTH, LONGEST_PAUSE_SECONDS)

    thread = threading.Thread(target=tick, name="streamclust-ticker", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextlib.contextmanager
def solver_progress() -> Iterator[None]:
    """Tick with the step that the solvers have logged last."""
    steps, doing = logging.getLogger("streamclust.offline"), "reading the input"

    def keep(record: logging.LogRecord) -> bool:
        nonlocal doing
        if record.levelno == logging.DEBUG:
            doing = record.getMessage()
        return record.levelno > logging.DEBUG

    level = steps.level
    steps.setLevel(logging.DEBUG)
    steps.addFilter(keep)
    try:
        with ticking(lambda: doing):
            yield
    finally:
        steps.setLevel(level)
        steps.removeFilter(keep)
