"""`streamclust label`: a file written back with each record's cluster and its distance."""

import contextlib
import csv
import json
import logging
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from streamclust.answers.exports import inert
from streamclust.arrays import Floats, Ints
from streamclust.cli.console import counted, speaking
from streamclust.cli.flags import names_in
from streamclust.cli.reading import batches
from streamclust.decoding.batch import Batch
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.layout import Layout, Request
from streamclust.engine import disk
from streamclust.engine.folder import read_state
from streamclust.errors import InputError, SettingsError
from streamclust.metrics import Metric, metric_named
from streamclust.offline.solving import medians

JSON_SUFFIXES = {".jsonl", ".ndjson", ".json"}

log = logging.getLogger("streamclust")

Row = dict[Any, Any]


def label_command(
    state_path: Path, path: Path, k: int | None, columns: str | None, out: Path | None
) -> None:
    if out and out.resolve() == path.resolve():
        raise SettingsError(f"{out} is the file that is being read. Give --out another name.")
    with speaking():
        state = read_state(state_path)
        live = state.model.clusters()
        if state.layout is None or not len(live):
            raise InputError(f"{state_path} has no clusters yet.")
        ids, centers = live.ids, live.centers
        if k is not None:
            centers = np.array(medians(state.model.summary(), k).centers)
            ids = np.arange(len(centers))
        layout = Layout(None, state.layout.width, state.layout.metric) if columns else state.layout
        decoder = Decoder(Request(names_in(columns)), layout, keeps_records=True)
        rows = _labelled(decoder, path, metric_named(layout.metric), ids, centers)
        as_json = bool(JSON_SUFFIXES & {suffix.lower() for suffix in (out or path).suffixes})
        with _opened(out) as file:
            (_write_json if as_json else _write_csv)(rows, file)


def _labelled(
    decoder: Decoder, path: Path, metric: Metric, ids: Ints, centers: Floats
) -> Iterator[Row]:
    """A bad record keeps its place, with no cluster."""
    row = labelled = 0
    for batch in batches(decoder, path):
        found = _nearest(batch, metric, ids, centers)
        for at, record in enumerate(batch.records or ()):
            fields = dict(record) if isinstance(record, Mapping) else dict(enumerate(record))
            for name, value in zip(
                ("cluster", "distance"), found.get(at, (None, None)), strict=True
            ):
                while name in fields:
                    name = f"new_{name}"
                fields[name] = value
            yield fields
        row, labelled = row + len(batch), labelled + len(found)
    log.info(f"Labelled {labelled:,} of {counted(row, 'record')}.")


def _nearest(batch: Batch, metric: Metric, ids: Ints, centers: Floats) -> dict[int, Any]:
    if not (count := len(batch.points)):
        return {}
    points, places = metric.embed(batch.points), metric.embed(centers)
    slots = metric.nearest(points, places)
    distances = metric.between(points, places, np.arange(count), slots, np.zeros(count))
    pairs = zip(ids[slots].tolist(), distances.tolist(), strict=True)
    return dict(zip(batch.rows().tolist(), pairs, strict=True))


@contextlib.contextmanager
def _opened(out: Path | None) -> Iterator[TextIO]:
    """A file takes its name only once it is whole."""
    if out is None:
        sys.stdout.reconfigure(errors="surrogateescape")  # type: ignore[union-attr]
        yield sys.stdout
        return
    unfinished = out.with_name(out.name + ".unfinished")
    with disk.writing(out):
        try:
            with unfinished.open("w", -1, "utf-8", "surrogateescape", newline="") as file:
                yield file
            unfinished.replace(out)
        finally:
            unfinished.unlink(missing_ok=True)


def _write_json(rows: Iterator[Row], file: TextIO) -> None:
    file.writelines(json.dumps(row, default=str) + "\n" for row in rows)


def _write_csv(rows: Iterator[Row], file: TextIO) -> None:
    """The first record with a cluster gives the header. Fields beyond it follow at a row's end."""
    writer, header, waiting = csv.writer(file), None, []
    for row in rows:
        waiting.append(row)
        if header is None and (list(row.values())[-1] is not None or len(waiting) > 10_000):
            header = list(row)
            if not isinstance(header[0], int):
                writer.writerow(map(inert, header))
        while header and waiting:
            row = waiting.pop(0)
            cells = [row.pop(name, None) for name in header]
            cells += [value for value in row.values() if value is not None]
            writer.writerow(
                json.dumps(cell, default=str) if isinstance(cell, list | dict) else inert(cell)
                for cell in cells
            )
