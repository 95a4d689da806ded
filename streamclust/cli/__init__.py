"""The `streamclust` command. Only the chosen command's code is imported, so help comes at once."""

import sys

from streamclust.cli.commands import app
from streamclust.errors import SettingsError, StreamclustError


def main() -> None:
    try:
        app(prog_name="streamclust")
    except StreamclustError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, SettingsError) else 1)
