"""`streamclust restore`: makes a new state from a backup."""

import logging

from streamclust.cli.options import RestoreFlags
from streamclust.cli.output.console import command_output, counted
from streamclust.engine.state.backups import restore

log = logging.getLogger("streamclust")


def main(flags: RestoreFlags) -> None:
    with command_output():
        state = restore(flags.file, flags.state)
    counts = f"{counted(state.points, 'point')} and {counted(state.seq, 'event')}"
    log.info(f"{flags.state} carries on after {counts}, under the new id {state.id}.")
