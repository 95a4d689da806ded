"""SIGINT and SIGTERM: a clean stop, and an end to the process if that takes too long."""

import asyncio
import contextlib
import logging
import os
import signal
import threading
from collections.abc import Iterator

from streamclust.engine.pipeline import Pipeline

LIMIT_SECONDS = 8.0
LOGGING_SECONDS = 0.5  # Standard error may be stalled too.

log = logging.getLogger("streamclust")


@contextlib.contextmanager
def stopping_at_signals(pipeline: Pipeline) -> Iterator[None]:
    """Use it inside the event loop. A state survives an end at any moment, as it does a crash."""
    loop, timer = asyncio.get_running_loop(), threading.Timer(LIMIT_SECONDS, _end_now, [pipeline])
    timer.daemon = True

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # A second signal ends the process at once.
        loop.call_soon_threadsafe(pipeline.job.stop.set)
        if timer.ident is None:
            timer.start()

    numbers = signal.SIGINT, signal.SIGTERM
    for number in numbers:
        loop.add_signal_handler(number, lambda: None)  # so that a signal wakes the loop
        signal.signal(number, stop)  # This runs even while the loop is busy.
    try:
        yield
    finally:
        timer.cancel()


def _end_now(pipeline: Pipeline) -> None:
    waiting = pipeline.delivery.waiting_for
    cause = f"it was still waiting for {waiting}" if waiting else "its work was not done"
    rest = "The next run carries on from the state."
    if not pipeline.store:
        rest = "Without --state, what was not written is lost."
    text = f"Stopped after {LIMIT_SECONDS:g} s, though {cause}. {rest}"
    (logging_ := threading.Thread(target=log.warning, args=[text], daemon=True)).start()
    logging_.join(LOGGING_SECONDS)
    os._exit(0)
