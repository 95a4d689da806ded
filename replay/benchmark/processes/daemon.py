"""`streamclust run` as a process of its own, to be measured from outside."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

PATIENCE_SECONDS = 600
COMMAND = [sys.executable, "-m", "streamclust"]

T = TypeVar("T")


def wait_for(condition: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("The process never got there.")
        time.sleep(0.002)
    return result


class Daemon:
    """A `streamclust run` process, which is killed at the end of its `with` block."""

    def __init__(
        self, folder: Path, arguments: Sequence[object], stdout: Any = subprocess.DEVNULL
    ) -> None:
        self._log = tempfile.NamedTemporaryFile("a+")  # noqa: SIM115
        command = [*COMMAND, "run", *map(str, arguments)]
        self.process = subprocess.Popen(command, cwd=folder, stdout=stdout, stderr=self._log)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.__exit__(None, None, None)
        self._log.close()

    def said(self, pattern: str) -> str:
        """Wait for the pattern on standard error, and return its group."""

        def found() -> re.Match[str] | None:
            ended, text = self.process.poll() is not None, Path(self._log.name).read_text()
            if not (match := re.search(pattern, text)) and ended:
                raise RuntimeError(f"The run ended: {text}")
            return match

        return wait_for(found)[1]

    def port(self, scheme: str) -> int:
        return int(self.said(rf"{scheme}://127\.0\.0\.1:([1-9]\d*)"))

    def stop(self) -> int:
        """Stop it cleanly, and return how many points it accepted."""
        self.process.terminate()
        self.process.wait()
        return int(self.said(r"([\d,]+) points? accepted").replace(",", ""))


def shown_state(folder: Path) -> dict[str, Any]:
    return dict(
        json.loads(subprocess.check_output([*COMMAND, "show", "state", "--json"], cwd=folder))
    )


def size_of(path: Path) -> int:
    """Return the bytes in a file or a folder, which may be changing."""
    total = 0
    for file in path.rglob("*") if path.is_dir() else [path]:
        try:
            total += file.stat().st_size
        except FileNotFoundError:
            continue
    return total
