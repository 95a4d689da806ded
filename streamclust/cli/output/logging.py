"""The log on standard error, as plain lines or as JSON."""

import contextlib
import datetime
import json
import logging
import sys
from collections.abc import Iterator

from streamclust.errors import SettingsError

log = logging.getLogger("streamclust")


class _StderrHandler(logging.Handler):
    """Writes each log record to standard error as one line, plain or JSON."""

    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        level, text = record.levelname.lower(), record.getMessage()
        if self.as_json:
            time = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
            line = json.dumps(
                {"time": time.isoformat("T", "milliseconds"), "level": level, "message": text}
            )
        else:
            line = ("" if level == "info" else f"{level.title()}: ") + printable(text)
        # Standard error is looked up each time, because the progress bar replaces it.
        with contextlib.suppress(OSError):
            print(line, file=sys.stderr, flush=True)


_handler = _StderrHandler()


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    _handler.as_json = False
    log.addHandler(_handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(_handler)


def set_log_format(name: str) -> None:
    if name not in ("plain", "json"):
        raise SettingsError(f"--log-format is plain or json, not {name!r}.")
    _handler.as_json = name == "json"


def printable(text: str) -> str:
    """Escape control characters, so that data cannot control the terminal or forge a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
