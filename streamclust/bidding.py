"""Online bidding: bid until a bid reaches an unknown threshold, and pay for every bid.

From section 2 of Chrobak, Kenyon, Noga and Young, "Incremental Medians via Online Bidding".

>>> doubling().bids([1, 3, 4, 5, 9, 20])
[1, 4, 5, 9, 20]
>>> doubling().first_bid(at_least=5)
8.0
"""

import bisect
import math
import numbers
import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

from streamclust.core.arguments import whole_number
from streamclust.errors import SettingsError

__all__ = ["Bidder", "doubling", "randomized"]

Number = TypeVar("Number", int, float)


@dataclass(frozen=True)
class Bidder:
    """Bids 0 and `growth ** (i + offset)` for every integer i."""

    growth: float
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.growth, numbers.Real) and 1 < float(self.growth) <= 1000):
            raise SettingsError(
                f"growth must be a number above 1 and up to 1000, not {self.growth!r}."
            )
        if not (isinstance(self.offset, numbers.Real) and 0 <= float(self.offset) < 1):
            raise SettingsError(f"offset must be at least 0 and below 1, not {self.offset!r}.")

    def first_bid(self, at_least: float) -> float:
        """Return the least bid that reaches a threshold, or infinity if no float holds that bid."""
        if at_least <= 0:
            return 0.0
        if not at_least < math.inf:
            raise SettingsError(f"A threshold is a finite number, not {at_least!r}.")
        # The logarithm can round either way, so start below it and let the bids decide.
        rung = math.floor(math.log(at_least, self.growth) - self.offset) - 1
        try:
            while (bid := math.pow(self.growth, rung + self.offset)) < at_least:
                rung += 1
        except OverflowError:
            return math.inf
        return bid

    def bids(self, universe: Iterable[Number]) -> list[Number]:
        """Return the bids in a finite universe: each bid is rounded down to a member of it."""
        members = sorted(set(universe))
        if not all(0 <= member < math.inf for member in members):
            raise SettingsError("A bidder's universe holds finite numbers that aren't negative.")
        rounded = (bisect.bisect_right(members, self.first_bid(member)) - 1 for member in members)
        return [members[position] for position in sorted(set(rounded))]


def doubling(growth: float = 2.0) -> Bidder:
    """The deterministic bidder. With a growth of 2, it pays at most 4 times the threshold."""
    return Bidder(growth)


def randomized(seed: int = 0, growth: float = math.e) -> Bidder:
    """The randomized bidder. With a growth of e, it pays e times the threshold on average."""
    return Bidder(growth, random.Random(whole_number("seed", seed, least=0)).random())
