"""The log in which compiled code notes opens, merges and new phases, so that it need not stop."""

from typing import Any, NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Records
from streamclust.kernels.geometry import copy
from streamclust.kernels.jit import step
from streamclust.metrics import Metric
from streamclust.online.table.facilities import Facilities

Change = dict[str, Any]  # an event's fields, before it has its numbers

OPEN, RADIUS_MERGE, PHASE_MERGE, PHASE, MOVE, SWAP_MERGE = range(6)
_REASONS = {RADIUS_MERGE: "radius", PHASE_MERGE: "phase", SWAP_MERGE: "swap"}

_TALLY = np.dtype([("entries", "<i8"), ("opens", "<i8")])
_ENTRY = np.dtype(
    [
        ("kind", "<i8"),
        ("row", "<i8"),  # of the batch
        ("number", "<i8"),  # the cluster's or the phase's
        ("into", "<i8"),
        ("value", "<f8"),  # a merge's weight, or a phase's bound
        ("live", "<i8"),  # clusters afterwards
    ]
)


class Log(NamedTuple):
    """The changes that have not been read yet, and the centres of those that have one."""

    tally: Records
    entries: Records
    centers: Floats


class Logged(NamedTuple):
    """What a log held: the changes by row, and each merge's two ids and count of live clusters."""

    caused: list[tuple[int, list[Change]]]
    retired: list[tuple[int, int, int]]


def new_log(opens: int, clusters: int, width: int) -> Log:
    """Return a log with room for some opens in a table of some clusters."""
    entries = np.empty(3 * opens + clusters + 2, _ENTRY)
    return Log(np.zeros(1, _TALLY), entries, np.empty((opens, width)))


@step
def has_room(log: Log, clusters: int) -> bool:
    """Whether the log can take all that one more point may cause among some clusters."""
    tally = log.tally[0]
    return bool(tally.entries + clusters + 2 <= len(log.entries) and tally.opens < len(log.centers))


@step
def note(log: Log, kind: int, row: int, number: int, into: int, value: float, live: int) -> None:
    entry = log.entries[log.tally[0].entries]
    entry.kind, entry.row, entry.number = kind, row, number
    entry.into, entry.value, entry.live = into, value, live
    log.tally[0].entries += 1


@step
def note_open(log: Log, row: int, table: Facilities) -> None:
    """Note the table's newest facility."""
    note_center(log, OPEN, row, table, table.tally[0].count - 1)


@step
def note_center(log: Log, kind: int, row: int, table: Facilities, slot: int) -> None:
    copy(log.centers[log.tally[0].opens], table.centers[slot])
    log.tally[0].opens += 1
    note(log, kind, row, table.stats[slot].id, 0, 0.0, table.tally[0].count)


@step
def note_merges(log: Log, kind: int, row: int, table: Facilities, label: int) -> int:
    """Move the table's merges to the log, and return the cluster that now holds `label`."""
    tally = table.tally[0]
    for at in range(tally.merged):
        merge = table.merges[at]
        note(log, kind, row, merge.cluster, merge.into, merge.weight, tally.count)
        label = merge.into if merge.cluster == label else label
    tally.merged = 0
    return label


def read(log: Log, metric: Metric) -> Logged:
    """Empty the log. Weights and bounds are as stored: they are not yet divided by any growth."""
    count, opens = log.tally.item()
    log.tally[0] = 0, 0
    centers, last_row, logged = (
        iter(metric.restore(log.centers[:opens]).tolist()),
        -1,
        Logged([], []),
    )
    changes: list[Change] = []
    for kind, row, number, into, value, live in log.entries[:count].tolist():
        if row != last_row:
            last_row, changes = row, []
            logged.caused.append((row, changes))
        if kind in (OPEN, MOVE):
            name = "open" if kind == OPEN else "move"
            changes.append({"type": name, "cluster": number, "center": tuple(next(centers))})
        elif kind == PHASE:
            changes.append({"type": "phase", "phase": number, "bound": value * metric.unit})
        else:
            reason = _REASONS[kind]
            changes.append(
                {
                    "type": "merge",
                    "cluster": number,
                    "into": into,
                    "weight": value,
                    "reason": reason,
                }
            )
            logged.retired.append((number, into, live))
    return logged
