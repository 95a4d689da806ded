"""What both k-medians share: phases, whose bounds an online bidder sets."""

import math
from typing import Any

from streamclust import bidding
from streamclust.online.parts.protocol import Policy
from streamclust.online.table.changes import Change


class Phased(Policy):
    """Keeps the state's record of phases. `bound` guesses the optimum, in the embedding's units."""

    kind = "k_median"
    settings = ("k", "max_clusters", "preset", "bidder", "growth")

    @property
    def bound(self) -> float:
        return float(self.state.phases.item()[1])

    def set_bidder(self, growth: float | None) -> None:
        if self.state.settings["bidder"] == "randomized":
            bidder = bidding.randomized(self.state.settings["seed"], growth or math.e)
        else:
            bidder = bidding.doubling(growth or 2.0)
        self.state.phases[["growth", "first_bid"]] = bidder.growth, bidder.first_bid(1.0)

    def set_bound(self, bound: float) -> None:
        """A subclass also sets its rule's facility cost to match."""
        self.state.phases["bound"] = bound

    def begin_phase(self, bound: float) -> Change:
        self.state.phases["phase"] += 1
        self.set_bound(bound)
        phase = self.state.phases["phase"].item()
        return {"type": "phase", "phase": phase, "bound": self.bound * self.state.metric.unit}

    def dump(self) -> dict[str, Any]:
        return super().dump() | {"phase": self.state.phases["phase"].item(), "bound": self.bound}

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        self.state.phases[["phase", "bound"]] = stored["phase"], stored["bound"]
