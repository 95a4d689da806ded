"""The `streamclust` command line.

`options` declares the flags, `commands` does the work, and `output` prints the results. Only the
chosen command's code is imported, so that help appears at once.
"""

import atexit
import gc
import sys

from streamclust.cli.app import app
from streamclust.cli.output.logging import log, logging_to_stderr
from streamclust.errors import SettingsError, StreamclustError


def main() -> None:
    atexit.register(gc.freeze)  # A final garbage collection would only delay the exit.
    with logging_to_stderr():
        try:
            app(prog_name="streamclust")
        except StreamclustError as error:
            log.error(error)
            sys.exit(2 if isinstance(error, SettingsError) else 1)
