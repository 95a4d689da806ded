"""The log on standard error, as plain lines or as JSON, without the secrets of URLs."""

import contextlib
import datetime
import json
import logging
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from streamclust.core.text import printable, redact
from streamclust.errors import SettingsError

__all__ = [
    "is_log_json",
    "log",
    "logging_to_stderr",
    "printable",
    "set_log_format",
    "without_secrets",
]

log = logging.getLogger("streamclust")


class _StderrHandler(logging.Handler):
    """Writes each log record to standard error as one line, plain or JSON."""

    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        level, text = record.levelname.lower(), without_secrets(record.getMessage())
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


class _RedactingFormatter(logging.Formatter):
    """Formats what other libraries log."""

    def format(self, record: logging.LogRecord) -> str:
        return without_secrets(super().format(record))


_handler = _StderrHandler()


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    # An error can come before the flags have been read.
    _handler.as_json = bool(re.search(r"\0--log-format[=\0]json(\0|$)", "\0".join(sys.argv)))
    sys.excepthook = _print_traceback
    if logging.lastResort:
        logging.lastResort.setFormatter(_RedactingFormatter())
    log.addHandler(_handler)
    level = log.level
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(_handler)
        log.setLevel(level)


def set_log_format(name: str) -> None:
    if name not in ("plain", "json"):
        raise SettingsError(f"--log-format is plain or json, not {name!r}.")
    _handler.as_json = name == "json"


def is_log_json() -> bool:
    return _handler.as_json


def without_secrets(text: str) -> str:
    """Redact a message. Only the arguments tell where a URL with a space in it ends."""
    for argument in sys.argv[1:]:
        if "://" in argument and " " in argument:
            for form in (argument, str(PurePath(argument))):
                text = text.replace(form, form.replace(" ", "%20"))
    return redact(text)


def _print_traceback(kind: type[BaseException], error: BaseException, trace: Any) -> None:
    text = "".join(traceback.format_exception(kind, error, trace))
    if _handler.as_json:
        _handler.emit(logging.LogRecord(log.name, logging.ERROR, "", 0, text, None, None))
    else:
        sys.stderr.write(without_secrets(text))
