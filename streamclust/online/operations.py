"""What a model can be told, and what it answers. The journal stores the same operations.

`Model` and `Keyed` are thin wrappers, because all that they expose is public API that must stay
stable. Each holds an object that meets `Clusterer`, which the engine, the server and Ray work with.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from streamclust.core.point_ids import PointIds
from streamclust.errors import InputError
from streamclust.events import Event
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.offline.digest import Digest
from streamclust.online.state import BaseState, Totals
from streamclust.online.timeline.clock import find_timed_setting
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
    nows: Ints | None = None  # for a key: the whole stream's time at each point

    def part(self, start: int, stop: int) -> "Points":
        rows, ids = slice(start, stop), self.ids
        return Points(
            self.points[rows],
            self.weights[rows],
            None if self.times is None else self.times[rows],
            self.keys and Keys(self.keys.codes[rows], self.keys.names),
            ids[rows] if isinstance(ids, PointIds) else ids and (lambda some: ids(some + start)),
            self.scores,
            None if self.nows is None else self.nows[rows],
        )


class Remove(NamedTuple):
    """Remove the held points with some ids, one after another."""

    ids: PointIds
    moments: Ints  # each deletion's own time in microseconds, or `NO_MOMENT`
    keys: Sequence[str | None] | None = None  # by id. None stands for every key.


class Keep(NamedTuple):
    """Remove all the held points but those with some ids, at once."""

    ids: PointIds
    keys: Sequence[str | None] | None = None


class Advance(NamedTuple):
    """Let time pass, up to a moment in microseconds."""

    moment: int
    may_go_back: bool = False  # for a key, whose stream's clock may have been set back


class Retune(NamedTuple):
    """Change some settings, from the next point on."""

    changes: dict[str, Any]


Operation = Points | Remove | Keep | Advance | Digest | Retune


class Applied(NamedTuple):
    """The labels of the points that were taken, their events, and why other rows were refused."""

    labels: Ints
    events: list[Event]
    refused: dict[int, str]
    distances: Floats
    scores: Floats | None
    removed: int = 0


def without_labels(events: list[Event], removed: int = 0) -> Applied:
    return Applied(np.empty(0, np.int64), events, {}, np.empty(0), np.empty(0), removed)


def join_applied(parts: Sequence[Applied]) -> Applied:
    """Return what some consecutive operations did, as if they were one."""
    if len(parts) == 1:
        return parts[0]
    refused, start = dict[int, str](), 0
    for part in parts:
        refused |= {start + row: cause for row, cause in part.refused.items()}
        start += len(part.labels) + len(part.refused)
    labels, events, _, distances, scores, removed = zip(without_labels([]), *parts, strict=True)
    scored = None if any(one is None for one in scores) else np.concatenate(scores)
    every_event = [event for some in events for event in some]
    joined = np.concatenate(labels), every_event, refused, np.concatenate(distances)
    return Applied(*joined, scored, sum(removed))


class Clusterer(Protocol):
    """What one operator and a set of keyed operators have in common. Points must be valid."""

    @property
    def state(self) -> BaseState: ...

    @property
    def too_late(self) -> int:
        """How many points have weighed nothing because of their time."""

    def apply(self, operation: Operation) -> Applied: ...

    def waits_for_time(self) -> bool:
        """Whether time that passes without a point could change anything."""

    def totals(self) -> Totals: ...

    def set_scale(self, scale: tuple[float, ...] | None) -> None:
        """Divide each coordinate by its number. This must come before the first point."""

    def blank(self, **changes: Any) -> Self:
        """Return one that has taken no points, with some settings changed. They aren't checked."""


def check_times(settings: dict[str, Any], batch: Points) -> None:
    if batch.times is None and len(batch.points) and (name := find_timed_setting(settings)):
        raise InputError(
            f"The {name.replace('_', '-')} is a length of time, so the points need their times."
        )
