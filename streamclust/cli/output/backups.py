"""Keeps `--out` and `--plot` from destroying a file that is plainly not their kind of output."""

import re
from pathlib import Path

from streamclust.engine.log import disk

HEAD_BYTES = 1 << 20

ANSWER = re.compile(
    rb'\A(?:\{"k": \d+, "metric": |(?:center|stage),(?:index|name|parent|weight|cost)\b'
    rb'|\{"type": "FeatureCollection", .{0,200}"properties": \{"(?:center|stage)": )'
)
PLOT = re.compile(rb"\A.{0,2000}Matplotlib v", re.DOTALL)
# The first line ends with the two added fields: in a header, in JSON, or in a row without a header.
LABELLED = re.compile(
    rb'\A[^\n]*(?:cluster,(?:new_)*distance\r|distance": [^,\n]+\}|,\d+,\d[\d.e+-]*\r|,,\r)\n'
)


def keep_foreign(path: Path, kind: re.Pattern[bytes]) -> None:
    """Rename the file to a numbered backup, unless it is empty or begins as `kind` does."""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if head and not kind.match(head):
            disk.set_aside(path)
