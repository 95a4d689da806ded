"""The interface between a public model and the code behind it.

`Model` and `Keyed` are thin wrappers, because all that they expose is public API that must stay
stable. Each holds an object that meets `Clusterer`. The engine, the server and Ray work with that
one, through `internal`.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

from streamclust.core.dataframes import Names
from streamclust.events import Event
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.metrics import Metric
from streamclust.offline.digest import Digest
from streamclust.summary.sample import IdsOf


class Keys(NamedTuple):
    """Each point's key."""

    codes: Ints  # by point: a position in `names`
    names: Sequence[str]


class Applied(NamedTuple):
    """The labels of the points that were taken, their events, and why other rows were refused."""

    labels: Ints
    events: list[Event]
    refused: dict[int, str]
    distances: Floats
    scores: Floats | None


class Totals(NamedTuple):
    """A model in a few numbers, over all its keys."""

    clusters: int
    phase: int  # the highest
    cost: float  # an estimate of weight times distance, with each point at its own cluster
    too_late: int  # points that weighed nothing because of their time


class Clusterer(Protocol):
    """What one operator and a set of keyed operators have in common. Points must be valid."""

    kind: ClassVar[str]  # the name under which it is stored
    settings: dict[str, Any]
    metric: Metric
    points: int  # taken so far
    seq: int  # of the next event
    width: int | None  # the number of coordinates, once a point has come
    names: Names  # of the first data frame's columns

    @property
    def too_late(self) -> int:
        """How many points have weighed nothing because of their time."""

    def apply(
        self,
        points: Floats,
        weights: Floats,
        times: Times | None,
        keys: Keys | None = None,
        ids: IdsOf | None = None,
        scores: bool = False,
    ) -> Applied:
        """Cluster some points, and score them if asked. Exemplars keep their records' `ids`."""

    def absorb(self, digest: Digest, width: int) -> list[Event]:
        """Take the sites that stand for some points."""

    def retune(self, settings: dict[str, Any]) -> None:
        """Take checked settings, from the next point on."""

    def totals(self) -> Totals: ...

    def set_scale(self, scale: tuple[float, ...] | None) -> None:
        """Divide each coordinate by its number. This must come before the first point."""

    def blank(self, **changes: Any) -> Self:
        """Return one that has taken no points, with some settings changed. They aren't checked."""


def width_of(clusterer: Clusterer) -> int | None:
    """Return the number of coordinates, if a point or a built centre has told it."""
    built = clusterer.settings["built"]
    return len(built[0]) if built else clusterer.width


C = TypeVar("C", bound=Clusterer, covariant=True)
S = TypeVar("S", bound="Shell[Clusterer]")


class Shell(Generic[C]):
    """The base of `Model` and `Keyed`."""

    _internal: C

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        built = self._internal.settings["built"]
        return self._internal.settings | {"built": built and list(map(list, built))}

    @property
    def points(self) -> int:
        """How many points the model has taken."""
        return self._internal.points


def internal(model: Shell[C]) -> C:
    """Return the object behind a public model."""
    return model._internal  # noqa: SLF001


def wrap(kind: type[S], clusterer: Clusterer) -> S:
    """Return a public model of the class `kind` that wraps `clusterer`."""
    model = object.__new__(kind)
    model._internal = clusterer
    return model
