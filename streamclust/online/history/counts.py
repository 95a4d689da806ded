"""`Counts`: the weight of each cluster in each period."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamclust.display import tables
from streamclust.display.maps import PALETTE, need_matplotlib, new_figure
from streamclust.kernels.arrays import Floats, Ints, Times

MOST_DRAWN = 8  # clusters. The others share a band.


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """`weights` has a row for each period and a column for each id. `starts` are in UTC."""

    starts: Times
    ids: Ints
    weights: Floats
    _zone: datetime.tzinfo = field(default=datetime.UTC, kw_only=True)

    def __repr__(self) -> str:
        shape = f"{len(self.starts):,} periods and {len(self.ids):,} clusters"
        return f"<Counts of {shape}, with a weight of {self.weights.sum():,.6g}>"

    def to_pandas(self) -> Any:
        """Return a long table, with the columns `start`, `cluster` and `weight`."""
        starts, ids = np.repeat(self.starts, len(self.ids)), np.tile(self.ids, len(self.starts))
        return tables.as_frame({"start": starts, "cluster": ids, "weight": self.weights.ravel()})

    def plot(self, ax: Any = None) -> Any:
        """Draw the heaviest clusters' weights, stacked over time, and return the figure."""
        need_matplotlib("plot")
        if ax is None:
            with new_figure(1) as figure:
                figure.set_size_inches(11, 4.5)
                return self.plot(figure.axes[0])
        from matplotlib import dates

        drawn, rest = np.split(np.argsort(-self.weights.sum(axis=0), kind="stable"), [MOST_DRAWN])
        bands = [*self.weights.T[drawn], self.weights[:, rest].sum(axis=1)]
        names = [*map(str, self.ids[drawn]), f"{len(rest):,} more" if len(rest) else "_none"]
        colours = [*PALETTE[: len(drawn)], "lightgrey"]
        ax.stackplot(self.starts, bands, labels=names, colors=colours, step="post", linewidth=0)
        ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(self._zone))  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, self._zone))  # type: ignore[no-untyped-call]
        ax.set(xlabel=f"time ({self._zone})", ylabel="weight in each period", xmargin=0)
        ax.legend(title="cluster", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return ax.figure
