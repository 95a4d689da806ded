"""The state of a model that holds its points. They take the place of a summary and a sample."""

import datetime
import sys
from typing import Any

import numpy as np

from streamclust.core.times import MICROSECOND
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.offline.demand import Demand
from streamclust.offline.scorer import Scorer
from streamclust.online.held.points import HeldPoints
from streamclust.online.held.serving import RULE
from streamclust.online.state import State, Totals
from streamclust.online.timeline.clock import NEVER

SAMPLE_POINTS, SAMPLE_POINTS_PER_CLUSTER = 4096, 32


class HeldState(State):
    """The clusters' weights are summed afresh whenever they are read, so no rounding builds up."""

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__(settings)
        self.held, window = HeldPoints(), settings["window"]
        self.span = window // MICROSECOND if isinstance(window, datetime.timedelta) else 0
        self.reviewed: Demand | Scorer | None = None  # the last review's sample, or its scorer
        size = settings["summary_size"] or sys.maxsize
        self._sample_size = None if size == "auto" else size
        self.rules = np.zeros(1, RULE)
        self.rule = rule = self.rules[0]
        rule["space"], rule["built"], rule["span"] = self.metric.space, self.built, self.span
        rule["window_points"], rule["outliers"] = (
            0 if self.span else window or 0,
            settings["outliers"],
        )
        rule["now"], rule["review_at"], rule["noise_radius"] = NEVER, 1, np.inf

    @property
    def sample_size(self) -> int:
        return self._sample_size or max(
            SAMPLE_POINTS, SAMPLE_POINTS_PER_CLUSTER * int(self.rule["k"])
        )

    @property
    def needs_repair(self) -> bool:
        return bool(self.held.rows.tally.item()[-1])

    def reassign(self) -> None:
        """Follow a change of the centres. An old core could be the place of an erased point."""
        self.table.cores[: len(self.centers)] = self.centers
        self.held.assign(self.metric, self.centers)

    def draw_sample(self) -> Demand:
        seed = (self.settings["seed"] + int(self.rule["reviews"])) % (1 << 62)
        return self.demand_of(*self.held.sample(self.metric.space, self.sample_size, seed))

    @property
    def shown_after(self) -> int:
        """A key hears of the stream's time only now and then. What has expired since is hidden."""
        return self.stream_clock.now - self.span if self.span and self.stream_clock else NEVER

    @property
    def held_rows(self) -> int:
        return len(self.held)

    @property
    def held_count(self) -> int:
        after = self.shown_after
        return len(self.held) if after == NEVER else len(self.held.listed(after))

    def clusters(self) -> tuple[Ints, Floats, Floats]:
        ids, centers, weights = super().clusters()
        return ids, centers, self._sums()[0] if self.width else weights

    def totals(self) -> Totals:
        cost = float(self._sums()[1].sum() * self.metric.unit)
        clusters = len(self.stats) if self.width else self.built
        return Totals(clusters, 0, cost, self.too_late, self.held_count)

    def demand(self) -> Demand:
        return self.demand_of(*self.held.sample(0, len(self.held), 0, self.shown_after))

    def demand_of(self, rows: Ints, weights: Floats) -> Demand:
        points = self.metric.embed(self.held.rows.points.take(rows, axis=0))
        return Demand(self.metric, points, frozen(weights), frozen(np.zeros(len(rows))))

    def scorer(self) -> Scorer:
        if not isinstance(sample := self.reviewed, Scorer):
            assert sample is not None
            sample = self.reviewed = Scorer(self.centers, sample, int(self.rule["k"]))
        return sample

    def _sums(self) -> tuple[Floats, Floats]:
        return self.held.sums(self.metric.space, self.shown_after)
