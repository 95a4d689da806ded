"""A cost matrix with a row for each pair of a customer and a site, and how one is recognised."""

import itertools
import logging
import shlex
import unicodedata

import numpy as np

from streamclust.cli.matrices import names
from streamclust.cli.matrices.costs import Costs
from streamclust.cli.matrices.table import Labels, Table
from streamclust.core.points import MAX_WEIGHT
from streamclust.decoding.values.scalars import shown
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.instance import MAX_COST
from streamclust.offline.problem import MAX_PAIRS

MAX_LONG_WIDTH = 16  # A table with more columns is taken to have one for each site.
MIN_GRID_ROWS = 6  # before a full grid of two columns of numbers is more than chance
MIN_SPARSE_ROWS = 12

log = logging.getLogger("streamclust")


def read_long(table: Table, asked: tuple[str, ...], weight_name: str | None) -> Costs:
    """A pair that has no row is unreachable. One that has several must have one cost."""
    customer, site, cost = used = [table.find(name)[0] for name in asked]
    if len(set(used)) < len(used):
        raise SettingsError("--long takes three different columns: CUSTOMER,SITE,COST.")
    customers, sites = _labels(table, customer), _labels(table, site)
    shape = len(customers.names), len(sites.names)
    if shape[0] * shape[1] > MAX_PAIRS:
        raise InputError(
            f"{table.path}: {shape[0]:,} customers and {shape[1]:,} sites are more than "
            f"{MAX_PAIRS:,} pairs. Does --long name the customer, the site and the cost?"
        )
    matrix, pairs = np.full(shape, np.inf), customers.codes * shape[1] + sites.codes
    costs = table.amounts(cost, MAX_COST, blank=np.inf)
    _first_rows(table, pairs, costs, [customer, site], "costs")
    matrix.flat[pairs] = costs
    weights = np.ones(len(table))
    if weight_name:
        weights = table.amounts(table.find(weight_name)[0], MAX_WEIGHT)
    elif unused := [name for name in table.header or () if names.names_weights(name)]:
        log.warning(f"Every customer weighs 1. To use column {shown(unused[0])}, give --weight.")
    rows = _first_rows(table, customers.codes, weights, [customer], "weights")
    if set(sites.names) == set(customers.names):
        columns = {name: at for at, name in enumerate(sites.names)}
        if np.isinf(matrix[np.arange(shape[0]), [columns[n] for n in customers.names]]).all():
            log.warning(
                f"{table.path} has no cost from a place to itself, so no site can serve its own "
                "place. If it can, add those rows with a cost of 0."
            )
    return Costs(matrix, weights[rows], sites.names, customers.names, rows)


def _labels(table: Table, column: int) -> Labels:
    if "" in (labels := table.labels(column)).names:
        place = table.place(int((labels.codes == labels.names.index("")).argmax()))
        raise InputError(f"{table.path}, {place}: column {shown(table.name(column))} has no value.")
    places: dict[str, int] = {}  # Names that differ only in Unicode normal form are one.
    merged = [places.setdefault(unicodedata.normalize("NFC", n), len(places)) for n in labels.names]
    return Labels(list(places), np.array(merged)[labels.codes])


def _first_rows(table: Table, groups: Ints, values: Floats, keys: list[int], what: str) -> Ints:
    """Return each group's first row, after checking that its other rows have the same value."""
    _, firsts, inverse = np.unique(groups, return_index=True, return_inverse=True)
    if (differs := values != values[firsts[inverse]]).any():
        first = firsts[inverse[row := int(differs.argmax())]]
        whose = " and ".join(f"{table.name(at)} {shown(table.row(row)[at])}" for at in keys)
        raise InputError(
            f"{table.path}: there are two {what} for {whose}: {values[first]:g} in "
            f"{table.place(first)}, and {values[row]:g} in {table.place(row)}. Keep one."
        )
    return firsts


def refuse_long_form(table: Table, free: list[int]) -> None:
    """Ask for `--long` if two columns seem to name the pairs, and a third to hold their costs."""
    if not 3 <= len(free) <= MAX_LONG_WIDTH:
        return
    titles = {at: table.header[at] if table.header else "" for at in free}
    texts = [at for at in free if table.is_text(at)]
    numeric = [at for at in free if at not in texts and table.sample(at)]
    costs = [at for at in numeric if names.names_costs(titles[at])]
    keys = {
        at: table.labels(at)
        for at in free
        if at in texts or (at not in costs and table.whole_numbers(at) is not None)
    }
    named = [at for at in keys if at in texts or _names_a_key(titles[at])]
    has_row_names = any(len(keys[at].names) == len(table) for at in named if at in texts)
    found = []
    for pair in itertools.combinations(keys, 2):
        signs = sum(at in named for at in pair) + bool(costs)
        signs = 0 if has_row_names and signs < 3 else signs
        if set(numeric).difference(pair) and _are_pairs(keys[pair[0]], keys[pair[1]], signs):
            has_weights = any(names.names_weights(titles[at]) for at in pair)
            grid = len(keys[pair[0]].names) * len(keys[pair[1]].names)
            found.append((-signs, has_weights, grid, pair))
    if not found:
        return
    pair = min(found)[-1]
    site, customer = sorted(
        pair,
        key=lambda at: (
            names.names_customers(titles[at]) - names.names_sites(titles[at]),
            len(keys[at].names),
            -at,
        ),
    )
    cost = max(
        (at for at in numeric if at not in pair),
        key=lambda at: (at in costs, at not in named and not names.names_weights(titles[at])),
    )
    guess = shlex.quote(",".join(map(table.name, (customer, site, cost))))
    raise SettingsError(
        f"{table.path} seems to have a row for each pair of a customer and a site. Give "
        f"--long CUSTOMER,SITE,COST, such as --long {guess}. If it has a column for each site, "
        "name those with --columns."
    )


def _names_a_key(name: str) -> bool:
    return bool(name) and (names.names_ids(name) or names.names_sites(name))


def _are_pairs(first: Labels, second: Labels, signs: int) -> bool:
    """The more `signs` the columns' names and types give, the less their values need to show."""
    rows, sizes = len(first.codes), (len(first.names), len(second.names))
    pairs = len(np.unique(first.codes * sizes[1] + second.codes))
    if signs > 2:
        return min(sizes) < rows
    if min(sizes) < 2 or max(sizes) >= pairs:
        return False
    if signs > 1:
        return 2 * pairs > rows
    filled = pairs / (sizes[0] * sizes[1])
    if signs:
        return pairs >= 0.9 * rows and (filled >= 0.75 or 2 * max(sizes) <= rows)
    if rows < MIN_SPARSE_ROWS:
        return pairs == rows >= MIN_GRID_ROWS and filled == 1
    is_grouped = any((np.diff(each.codes) >= 0).all() for each in (first, second))
    return pairs >= 0.95 * rows and 2 * max(sizes) <= rows and (filled >= 0.5 or is_grouped)
