"""`streamclust backup`: copies a state into one file."""

import logging

from streamclust.cli.options import BackupFlags
from streamclust.cli.output.console import command_output, counted
from streamclust.engine.state.backups import back_up

log = logging.getLogger("streamclust")


def main(flags: BackupFlags) -> None:
    with command_output():
        state = back_up(flags.state, flags.file)
    counts = f"{counted(state.points, 'point')} and {counted(state.seq, 'event')}"
    log.info(f"{flags.file} holds the state {state.id}, after {counts}.")
