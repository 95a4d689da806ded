"""`streamclust label`: a file written back with each record's cluster and its distance."""

import contextlib
import csv
import json
import logging
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from streamclust.cli.instances import batches
from streamclust.cli.options import LabelFlags
from streamclust.cli.output.backups import LABELLED, keep_foreign
from streamclust.cli.output.console import command_output, counted
from streamclust.cli.values import names_in
from streamclust.core.arguments import whole_number
from streamclust.core.text import check_suffix, escape_cell
from streamclust.decoding.batch import Batch, notes_of
from streamclust.decoding.decoder import Decoder
from streamclust.decoding.schema.layout import Request, reading_of, with_kept_crs
from streamclust.engine.log import disk
from streamclust.engine.state.assignment import models_for
from streamclust.engine.state.checkpoints import read_state
from streamclust.engine.state.run_state import State
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats
from streamclust.offline.solving import medians
from streamclust.online.model import Model, internal

JSON_SUFFIXES = {".jsonl", ".ndjson", ".json"}

log = logging.getLogger("streamclust")

Row = dict[Any, Any]


class _Labeller:
    """Assigns points to a state's live clusters, or to its best `k` centres if `k` is given."""

    def __init__(self, state: State, k: int | None, scores: bool) -> None:
        self._state, self._k = state, k
        self._solutions: dict[str | None, Floats] = {}
        self.names = ("cluster", "distance", *["score"] * scores)

    def labels(self, batch: Batch) -> dict[int, tuple[Any, ...]]:
        """Return the values for `names` of each record that has a cluster, by row."""
        rows, found = batch.rows(), dict[int, tuple[Any, ...]]()
        for key, model, taken in models_for(self._state, batch):
            if len(model.clusters()):
                points = batch.points[taken]
                columns = [*self._nearest(key, model, points)]
                columns += [model.score(points)] if "score" in self.names else []
                values = zip(*(column.tolist() for column in columns), strict=True)
                found.update(zip(rows[taken].tolist(), values, strict=True))
        return found

    def _nearest(self, key: str | None, model: Model, points: Floats) -> tuple[Any, Floats]:
        if self._k is None:
            return model.predict(points, return_distance=True)
        metric = internal(model).state.metric
        if key not in self._solutions:
            self._solutions[key] = metric.embed(np.array(medians(model.summary(), self._k).centers))
        return metric.assign(metric.embed(points), self._solutions[key])


def main(flags: LabelFlags) -> None:
    path, k, columns, out = flags.file, flags.k, flags.columns, flags.out
    if out and out.resolve() == path.resolve():
        raise SettingsError(f"{out} is the file that is being read. Give --out another name.")
    if out:
        check_suffix(out, ".csv", ".jsonl")
    if k is not None:
        whole_number("--k", k, least=1)
    with command_output():
        state = read_state(flags.state)
        if state.layout is None or not state.points:
            raise InputError(f"{flags.state} has no clusters yet.")
        layout = replace(state.layout, columns=None) if columns else state.layout
        request = Request(names_in(columns), key=state.request.key, **reading_of(flags))
        decoder = Decoder(with_kept_crs(request, state.request), layout, keeps_records=True)
        rows = _label_rows(decoder, path, _Labeller(state, k, flags.scores))
        as_json = bool(JSON_SUFFIXES & {suffix.lower() for suffix in (out or path).suffixes})
        with _open_output(out) as file:
            (_write_json if as_json else _write_csv)(rows, file)


def _label_rows(decoder: Decoder, path: Path, labeller: _Labeller) -> Iterator[Row]:
    """Yield every record in order. A bad one, or one whose key is unknown, has no cluster."""
    row = labelled = 0
    for batch in batches(decoder, path):
        found = labeller.labels(batch)
        for at, record in enumerate(notes_of(batch).records or ()):
            fields = dict(record) if isinstance(record, Mapping) else dict(enumerate(record))
            label = found.get(at, [None] * len(labeller.names))
            for name, value in zip(labeller.names, label, strict=True):
                while name in fields:
                    name = f"new_{name}"
                fields[name] = value
            yield fields
        row, labelled = row + len(batch), labelled + len(found)
    log.info(f"Labelled {labelled:,} of {counted(row, 'record')}.")


@contextlib.contextmanager
def _open_output(out: Path | None) -> Iterator[TextIO]:
    """Open the output. A file is written under a temporary name, and renamed when complete."""
    if out is None:
        sys.stdout.reconfigure(errors="surrogateescape")  # type: ignore[union-attr]
        yield sys.stdout
        return
    if out.exists() and not out.is_file():  # A pipe or a device must not be renamed over.
        with disk.writing(out), out.open("w", -1, "utf-8", "surrogateescape", newline="") as file:
            yield file
        return
    unfinished = out.with_name(out.name + ".unfinished")
    with disk.writing(out):
        try:
            with unfinished.open("w", -1, "utf-8", "surrogateescape", newline="") as file:
                yield file
            keep_foreign(out, LABELLED)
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
                writer.writerow(map(escape_cell, header))
        while header and waiting:
            row = waiting.pop(0)
            cells = [row.pop(name, None) for name in header]
            cells += [value for value in row.values() if value is not None]
            writer.writerow(
                json.dumps(cell, default=str)
                if isinstance(cell, list | dict)
                else escape_cell(cell)
                for cell in cells
            )
