"""Finds the header of a cost matrix, whose sites may be named by numbers."""

import logging
from pathlib import Path

import numpy as np

from streamclust.cli.matrices.names import names_ids
from streamclust.cli.matrices.table import Table, is_blank, read_cells
from streamclust.decoding.formats.csv import header_names
from streamclust.decoding.schema.layout import Request
from streamclust.decoding.schema.roles import wrong_length
from streamclust.decoding.values.scalars import is_numeric, number
from streamclust.errors import InputError, SettingsError

MAX_TITLES = 32
MIN_COUNTED = 3  # cells that count up, before that is more than chance

log = logging.getLogger("streamclust")


def read_table(path: Path, request: Request) -> Table:
    """Return the rows below any title and header. They all have the same width."""
    if (table := read_cells(path, request)).header:
        return table
    counts = np.bincount(table.lengths)
    width = int(np.flatnonzero(counts == counts.max())[-1])
    top = 0
    while top < min(MAX_TITLES, len(table) - 1) and _is_title(table.row(top), width):
        top += 1
    names = _as_header(table.row(top), table.below(top + 1, None), width)
    if request.header is not False and (request.header or _is_header(names, table, top)):
        table = table.below(top + 1, header_names(names))
    else:  # A name and nothing else may be a customer that no site reaches.
        table = table.below(int(np.argmax(table.lengths == width)) if top else 0, None)
    if not len(table):
        raise InputError(f"{path} has no good record.")
    for row in np.flatnonzero(table.lengths != table.width).tolist():
        if table.row(row)[table.width :] != [""]:
            problem = wrong_length(int(table.lengths[row]), table.width)
            raise InputError(f"{path}, {table.place(row)}: {problem}")
    return table


def _is_title(cells: list[str], width: int) -> bool:
    if not cells or not _is_word(cells[0]):
        return False
    return len(cells) < width - 1 or (width > 1 and not any(cells[1:]) and len(cells) != 2)


def _as_header(cells: list[str], rest: Table, width: int) -> list[str]:
    if cells[:1] == ["#"] and len(cells) > width:  # NumPy writes the header as a comment.
        return cells[1:]
    cells = [*(cell.removeprefix("# ") for cell in cells[:1]), *cells[1:]]
    if len(cells) == width - 1 and len(rest) and rest.sample(width - 1):
        return ["", *cells]  # R leaves out the name of the rows' names.
    return cells[:-1] if len(cells) > width and not cells[-1] else cells


def _is_header(cells: list[str], table: Table, top: int) -> bool:
    rest = table.below(top + 1, None)
    if not len(rest):
        return all(map(_is_word, cells))
    if any(_is_word(cell) and not rest.is_text(at) for at, cell in enumerate(cells)):
        return True
    has_names = rest.is_text(0)
    if has_names and (not cells[0] or names_ids(cells[0])):
        return True
    sites = cells[has_names or not cells[0] :]
    if not all(cell.isdecimal() for cell in sites) or len(set(sites)) < max(2, len(sites)):
        return False
    if sites == rest.texts(0).to_pylist():  # The customers are the sites.
        return True
    steps = np.diff([float(site) for site in sites])
    counts_up = (steps == 1).all()
    ids = None if cells[0] else rest.whole_numbers(0)
    if ids is not None and (counts_up or (len(ids) >= MIN_COUNTED and (np.diff(ids) == 1).all())):
        return True
    if _has_zero_diagonal(table.below(top, None), len(cells) - len(sites)):
        return False
    doubt = f"{table.path}, {table.place(top)} may hold costs, or the sites' numbers."
    if counts_up and len(sites) >= MIN_COUNTED and number(sites[0]) == 0:
        raise SettingsError(f"{doubt} Give --header or --no-header.")
    if (steps > 0).all() or has_names or not cells[0]:
        log.warning(f"{doubt} It is read as costs. Settle it with --header or --no-header.")
    return False


def _has_zero_diagonal(table: Table, first: int) -> bool:
    return len(table) == table.width - first and all(
        [number(cell) for cell in table.row(row)[first + row :][:1]] == [0]
        for row in range(len(table))
    )


def _is_word(cell: str) -> bool:
    return not is_blank(cell) and not is_numeric(cell)
