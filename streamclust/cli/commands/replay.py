"""`streamclust replay`: plays a recording or a file of points, and can verify recorded events."""

import logging
from dataclasses import fields
from pathlib import Path

from streamclust.cli.commands import run
from streamclust.cli.jobs import replay_job
from streamclust.cli.options import ReplayFlags, RunFlags, StreamFlags
from streamclust.cli.output.console import command_output, counted
from streamclust.engine.log.recording import is_recording
from streamclust.engine.sources.replay import Verifier
from streamclust.errors import InputError, SettingsError

log = logging.getLogger("streamclust")


def main(flags: ReplayFlags) -> None:
    path = Path(flags.recording)
    if not is_recording(path):
        if not (path.exists() or flags.k is not None or flags.facility_cost is not None):
            raise InputError(f"There is no recording {path}. `streamclust run --record` makes one.")
        if flags.verify:
            raise SettingsError(f"{path} is not a recording, so there are no events to verify.")
        shared = {one.name: getattr(flags, one.name) for one in fields(StreamFlags)}
        run.main(RunFlags(sources=[flags.recording], **shared))
        return
    with command_output():
        verifier = Verifier(path) if flags.verify else None
        report = run.execute(replay_job(flags, path, verifier), flags)
        if verifier and not report.stopped:
            verifier.finish()
            log.info(f"Verified: all {counted(verifier.matched, 'event')} equal the recorded ones.")
