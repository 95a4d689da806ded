"""Keeps `--out` and `--plot` from destroying a file that is plainly not their kind of output."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from streamclust.answers.documents import Document
from streamclust.answers.exports import exporter
from streamclust.engine.log import disk

HEAD_BYTES = 1 << 20

ANSWER = re.compile(
    rb'\A(?:\{"k": \d+, "metric": |(?:center|stage),(?:index|name|parent|weight|cost)\b'
    rb'|\{"id": "\w+", "operator": |id,weight,served,'
    rb'|\{"type": "FeatureCollection", .{0,200}"properties": '
    rb'\{(?:"center": |"stage": |"id": \d+, "weight": [^,]+, "served": ))'
)
PLOT = re.compile(rb"\A.{0,2000}Matplotlib v", re.DOTALL)
COUNTS = re.compile(rb"\Astart,cluster,weight\n")
PARQUET, NOTHING = re.compile(rb"\APAR1"), re.compile(rb"(?!)")
# The first line ends with the two added fields: in a header, in JSON, or in a row without a header.
LABELLED = re.compile(
    rb'\A[^\n]*(?:cluster,(?:new_)*distance\r|distance": [^,\n]+\}|,\d+,\d[\d.e+-]*\r|,,\r'
    rb'|distance,(?:new_)*score\r|distance": [^,\n]+, "(?:new_)*score": [^,\n]+\})\n'
)


def keep_foreign(path: Path, kind: re.Pattern[bytes]) -> None:
    """Rename the file to a numbered backup, unless it is empty or begins as `kind` does."""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if head and not kind.match(head):
            disk.set_aside(path)


@contextlib.contextmanager
def replacing(path: Path, kind: re.Pattern[bytes]) -> Iterator[None]:
    """Make way for a file of some kind, which the body writes."""
    with disk.writing(path):
        keep_foreign(path, kind)
        yield


def write_answer(path: Path, document: Document) -> None:
    text = exporter(path)(document)
    with replacing(path, ANSWER):
        path.write_text(text, "utf-8", newline="")
