"""Real processes, and waiting for what they do."""

import asyncio
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PATIENCE_SECONDS = 120  # The first run on a machine compiles.


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came to hold"
        time.sleep(0.005)
    return result


async def until(condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not (result := condition()):
            await asyncio.sleep(0.002)
    return result


class Process(subprocess.Popen):
    """`streamclust` with its standard error kept in a file."""

    def __init__(self, folder, arguments, prefix=(), **options):
        descriptor, name = tempfile.mkstemp(".err", dir=folder)
        self._err = Path(name)
        command = [*prefix, sys.executable, "-m", "streamclust", *map(str, arguments)]
        with os.fdopen(descriptor, "wb") as err:
            usual = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": err}
            super().__init__(command, cwd=folder, **usual | options)

    @property
    def err(self):
        return self._err.read_text()

    def said(self, pattern):
        def found():
            ended = self.poll() is not None
            match = re.search(pattern, self.err)
            assert match or not ended, self.err
            return match

        return wait_for(found)

    def port(self, scheme="tcp"):
        return int(self.said(rf"{scheme}://127\.0\.0\.1:([1-9]\d*)")[1])

    def status(self):
        return self.wait(PATIENCE_SECONDS)

    def close(self):
        self.__exit__(None, None, None)
