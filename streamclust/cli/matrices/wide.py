"""A cost matrix with a row for each customer. Decides which of its columns are sites."""

import logging
import re

import numpy as np

from streamclust.cli.matrices.costs import Costs
from streamclust.cli.matrices.long import refuse_long_form
from streamclust.cli.matrices.names import names_ids, names_other_numbers, names_weights
from streamclust.cli.matrices.table import Table
from streamclust.core.points import MAX_WEIGHT
from streamclust.decoding.values.scalars import is_numeric, listed, shown
from streamclust.errors import InputError
from streamclust.offline.instance import MAX_COST

MIN_COUNTED_ROWS = 3  # before numbers that count up are more than chance
SURE_COUNTED_ROWS = 6  # the same, in a column where ids are not expected

log = logging.getLogger("streamclust")


def read_wide(table: Table, asked: tuple[str, ...] | None, weight_name: str | None) -> Costs:
    weight = table.find(weight_name)[0] if weight_name else None
    free = [at for at in range(table.width) if at != weight]
    if asked:
        sites = [at for name in asked for at in table.find(name)]
        labels = [at for at in free if at not in sites and (at == 0 or table.is_text(at))]
    else:
        refuse_long_form(table, free)
        sites, labels = _choose_sites(table, free)
    customers = table.texts(max(labels, key=table.is_text)).to_pylist() if labels else None
    if customers and customers[-1].lower() in ("total", "totals", "sum"):
        log.warning(f"{table.path} seems to end with a row of totals, which is read as a customer.")
    return Costs(
        np.column_stack([table.amounts(at, MAX_COST, blank=np.inf) for at in sites]),
        np.ones(len(table)) if weight is None else table.amounts(weight, MAX_WEIGHT),
        table.header and [table.header[at] for at in sites],
        customers,
        np.arange(len(table)),
    )


def _choose_sites(table: Table, free: list[int]) -> tuple[list[int], list[int]]:
    """Return the columns of costs, and those that name the customers."""
    sites, labels = list[int](), list[int]()
    for at in free:
        name = table.header[at] if table.header else ""
        if table.is_text(at):
            if sites and any(map(is_numeric, table.sample(at))):
                table.amounts(at, MAX_COST, blank=np.inf)  # Its words are mistakes, so name one.
            labels.append(at)
        elif name.startswith("unnamed_") and not table.sample(at):
            continue
        elif names_weights(name):
            _warn(table, at, f"is no site. To weigh the customers by it, give --weight {name}.")
        elif name and names_ids(name) and (not sites or _are_distinct(table, at)):
            labels.append(at)
        elif name and (names_ids(name) or names_other_numbers(name)):
            _warn(table, at, "is no site. If it is one, name the sites with --columns.")
        else:
            sites.append(at)
    for at in sites[:1] + sites[-1:]:  # In Parquet, pandas puts its index last.
        if len(sites) > 1 and _holds_ids(table, at, sites, at == free[0] and not labels):
            sites.remove(at)
            labels.append(at)
    if not sites:
        names = listed(map(table.name, free))
        raise InputError(f"{table.path}: no column holds costs. There are: {names}.")
    note = f" Columns left out: {listed(map(table.name, labels))}." if labels else ""
    log.info(f"The sites are the columns {listed(map(table.name, sites))}.{note}")
    return sites, labels


def _holds_ids(table: Table, column: int, sites: list[int], is_likely: bool) -> bool:
    """Judge a column by its values, and warn of a guess. Ids are likeliest in the first."""
    stems = {re.sub(r"\d+", "", table.name(at)) for at in sites}
    if not _are_distinct(table, column) or (table.header and len(stems) == 1):
        return False
    texts = table.sample(column)
    steps = np.diff([float(text) for text in texts])
    counts_up = len(texts) >= MIN_COUNTED_ROWS and (steps == 1).all()
    is_square = len(table) == len(sites) and float(texts[0]) == 0  # as distances among places are
    is_numbering = counts_up and not is_square and (is_likely or len(texts) >= SURE_COUNTED_ROWS)
    costs = (text for at in sites if at != column for text in table.sample(at))
    digits = max((len(re.split(r"[.,]", text)[0]) for text in costs), default=0)
    are_codes = len(texts) > 1 and len(set(map(len, texts))) == 1 and len(texts[0]) > digits + 1
    if is_numbering or are_codes or any(re.match(r"0\d", text) for text in texts):
        _warn(table, column, "seems to hold ids. If it is a site, name the sites with --columns.")
        return True
    if counts_up or (is_likely and (table.header or (steps > 0).all())):
        _warn(table, column, "is read as a site. If it holds ids, name the sites with --columns.")
    return False


def _are_distinct(table: Table, column: int) -> bool:
    values = table.whole_numbers(column)
    return values is not None and len(np.unique(values)) == len(values)


def _warn(table: Table, column: int, text: str) -> None:
    log.warning(f"{table.path}: column {shown(table.name(column))} {text}")
