"""What both forms of a cost matrix are read into, and the instance that it makes."""

import logging
from typing import NamedTuple

import numpy as np

from streamclust.cli.matrices.table import Table
from streamclust.decoding.values.scalars import shown
from streamclust.errors import InputError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.instance import Instance, find_unreached

MAX_NAMED = 5  # customers in a message

log = logging.getLogger("streamclust")


class Costs(NamedTuple):
    """A file's costs, with whatever names it gives."""

    matrix: Floats  # customers x sites, infinite where a site cannot reach a customer
    weights: Floats
    sites: list[str] | None
    customers: list[str] | None
    rows: Ints  # each customer's first row in the table

    def instance(self, table: Table) -> Instance:
        if len(unreached := find_unreached(self.matrix, self.weights)):
            named = ", ".join(self._name(table, at) for at in unreached[:MAX_NAMED].tolist())
            more = f" and {len(unreached) - MAX_NAMED:,} more" if unreached[MAX_NAMED:].size else ""
            raise InputError(
                f"{table.path}: no site reaches {named}{more}. "
                "Give each customer a cost at some site, or leave it out."
            )
        if count := int(np.isinf(self.matrix).sum()):
            log.info(f"Pairs without a cost are unreachable: {count:,} of {self.matrix.size:,}.")
        return Instance.from_matrix(self.matrix, self.weights)

    def _name(self, table: Table, customer: int) -> str:
        place = table.place(self.rows[customer])
        if self.customers is None:
            return f"the customer of {place}"
        return f"customer {shown(self.customers[customer])} ({place})"
