"""A fixed problem: weighted customers, and what it costs to serve them."""

from dataclasses import dataclass

from streamclust.arrays import Floats


@dataclass(frozen=True, eq=False)
class Instance:
    """An immutable set of weighted points."""

    points: Floats
    weights: Floats
    metric: str
