"""What a model can be told, and what it answers. The journal stores the same operations.

`Model` and `Keyed` are thin wrappers, because all that they expose is public API that must stay
stable. Each holds an object that meets `Clusterer`, which the engine, the server and Ray work with.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from streamclust.events import Event
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.offline.digest import Digest
from streamclust.online.state import BaseState, Totals
from streamclust.summary.sample import IdsOf


class Keys(NamedTuple):
    """Each point's key."""

    codes: Ints  # by point: a position in `names`
    names: Sequence[str]


class Points(NamedTuple):
    """Cluster some valid points, and score them if asked. Exemplars keep their records' `ids`."""

    points: Floats
    weights: Floats
    times: Times | None = None
    keys: Keys | None = None
    ids: IdsOf | None = None
    scores: bool = False


class Retune(NamedTuple):
    """Change some settings, from the next point on."""

    changes: dict[str, Any]


Operation = Points | Digest | Retune


class Applied(NamedTuple):
    """The labels of the points that were taken, their events, and why other rows were refused."""

    labels: Ints
    events: list[Event]
    refused: dict[int, str]
    distances: Floats
    scores: Floats | None


def without_labels(events: list[Event]) -> Applied:
    return Applied(np.empty(0, np.int64), events, {}, np.empty(0), np.empty(0))


class Clusterer(Protocol):
    """What one operator and a set of keyed operators have in common. Points must be valid."""

    @property
    def state(self) -> BaseState: ...

    @property
    def too_late(self) -> int:
        """How many points have weighed nothing because of their time."""

    def apply(self, operation: Operation) -> Applied: ...

    def totals(self) -> Totals: ...

    def set_scale(self, scale: tuple[float, ...] | None) -> None:
        """Divide each coordinate by its number. This must come before the first point."""

    def blank(self, **changes: Any) -> Self:
        """Return one that has taken no points, with some settings changed. They aren't checked."""
