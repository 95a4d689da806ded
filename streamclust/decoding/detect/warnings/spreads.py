"""The warning that a few columns, in larger units than the rest, decide the clusters alone."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from streamclust.kernels.arrays import Floats

DROWNING_RATIO = 10  # of a column's spread to the next widest one's
MOST_DROWNING = 3  # columns. With more, it is the others that are nearly constant.

_EMBEDDING = re.compile(r"emb(ed\w*?)?[\W_]?\d+$", re.IGNORECASE)  # Its elements share a unit.

log = logging.getLogger("streamclust")


def warn_of_uneven_spreads(points: Floats, names: Sequence[str | int], can_scale: bool) -> None:
    if all(_EMBEDDING.search(str(name)) for name in names):
        return
    spreads = np.abs(points - np.median(points, axis=0)).mean(axis=0)
    order = np.argsort(-spreads, kind="stable").tolist()
    for count in range(1, min(MOST_DROWNING, len(order) - 1) + 1):
        wide, rest = float(spreads[order[count - 1]]), float(spreads[order[count]])
        if 0 < DROWNING_RATIO * rest < wide:
            named = " and ".join(repr(names[axis]) for axis in order[:count])
            subject = f"Column {named} spreads" if count == 1 else f"Columns {named} spread"
            advice = "give --scale auto" if can_scale else "rescale them"
            log.warning(
                f"{subject} {wide / rest:,.0f} times as far as any other, so the others count for "
                f"next to nothing. If the units differ, {advice}, or choose with --columns."
            )
            return
