"""Starts the process of `worker`, with only the allowed drivers, and asks it for layers."""

import contextlib
import functools
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from streamclust.core.places.projections import INSTALL_GEO
from streamclust.errors import SettingsError

_COMMAND = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
_OPTIONS = {
    "GDAL_DRIVER_PATH": "disable",
    "GDAL_PYTHON_DRIVER_PATH": "disable",
    "GDAL_PAM_ENABLED": "NO",
    "LIBKML_EXTERNAL_STYLE": "NO",
    "LIBKML_READ_GROUND_OVERLAY": "NO",
    "OGR_SQLITE_STATIC_VIRTUAL_OGR": "NO",
    "OGR_GPKG_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PROJ_NETWORK": "OFF",
}
_MAX_COMPLAINT_BYTES = 2000


class Gdal:
    """One worker. Exhaust the features of a layer before the next call."""

    def __init__(self, process: subprocess.Popen[bytes], complaints: IO[bytes]) -> None:
        assert process.stdin
        assert process.stdout
        self._process, self._complaints = process, complaints
        self._requests, self._answers = process.stdin, process.stdout

    def layers(self, path: Path) -> list[tuple[str, str | None]]:
        """Return each layer's name and type of geometry, which a plain table lacks."""
        return [(name, kind) for name, kind in self._ask(path=str(path))]

    def read(
        self, path: Path, layer: int, encoding: str | None, peek: bool = False
    ) -> tuple[str | None, str, Iterator[pa.RecordBatch]]:
        """Return a layer's projection, the name of its column of WKB, and its features."""
        facts = self._ask(path=str(path), layer=layer, encoding=encoding, peek=peek)
        return facts["crs"], facts["geometry"], self._features()

    def _features(self) -> Iterator[pa.RecordBatch]:
        try:
            yield from pa.ipc.open_stream(self._answers)
        except (pa.ArrowException, OSError):
            self._process.kill()
            raise self._failure() from None
        self._receive()  # A stream that was cut off looks complete, so its end is confirmed.

    def _ask(self, **request: Any) -> Any:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._requests.fileno(), json.dumps(request).encode() + b"\n")
        return self._receive()

    def _receive(self) -> Any:
        if not (line := self._answers.readline()):
            raise self._failure()
        return json.loads(line)

    def _failure(self) -> ValueError:
        status = self._process.wait()
        self._complaints.seek(max(0, self._complaints.seek(0, os.SEEK_END) - _MAX_COMPLAINT_BYTES))
        last = self._complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
        return ValueError(last or f"GDAL ended with status {status}")


@contextlib.contextmanager
def start_gdal(purpose: str) -> Iterator[Gdal]:
    if importlib.util.find_spec("pyogrio") is None:
        raise SettingsError(f"{purpose} needs pyogrio: {INSTALL_GEO}")
    variables = os.environ | _OPTIONS | {"GDAL_SKIP": _other_drivers()}
    with (
        tempfile.TemporaryFile() as complaints,
        subprocess.Popen(
            [*_COMMAND, "serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=complaints,
            env=variables,
            start_new_session=True,  # Ctrl-C is for the run, which then ends the worker.
        ) as process,
    ):
        try:
            yield Gdal(process, complaints)
        finally:
            process.kill()


@functools.cache
def _other_drivers() -> str:
    variables = os.environ | _OPTIONS | {"GDAL_SKIP": ""}
    done = subprocess.run(
        _COMMAND, stdin=subprocess.DEVNULL, capture_output=True, text=True, env=variables
    )
    if done.returncode:
        problem = done.stderr.strip().rpartition("\n")[2]
        raise SettingsError(f"pyogrio cannot be loaded ({problem}): {INSTALL_GEO}")
    return done.stdout.strip()
