"""The `streamclust` command. Only the chosen command's code is imported, so help comes at once."""

import atexit
import gc
import sys

from streamclust.cli.app import app
from streamclust.cli.output.logging import log, logging_to_stderr
from streamclust.errors import SettingsError, StreamclustError


def main() -> None:
    atexit.register(gc.freeze)  # A last collection would only delay the end.
    with logging_to_stderr():
        try:
            app(prog_name="streamclust")
        except StreamclustError as error:
            log.error(error)
            sys.exit(2 if isinstance(error, SettingsError) else 1)
