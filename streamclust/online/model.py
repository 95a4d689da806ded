"""`Model`, the base of the public models: it validates input for an operator and queries it."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core import envelope
from streamclust.core.arguments import one_of, whole_number
from streamclust.core.dataframes import Names, by_name
from streamclust.core.points import check_arrays
from streamclust.core.sparse import Rows, dense_blocks
from streamclust.core.times import as_times
from streamclust.errors import SettingsError
from streamclust.events import Event
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.metrics import metric_named
from streamclust.offline.instance import Instance, instance_of
from streamclust.online.operator import Operator
from streamclust.online.protocol import Clusterer, Keys, Shell
from streamclust.online.serialization import dump_operator, load_operator, load_settings
from streamclust.online.table import facilities
from streamclust.summary.fading import HalfLife, checked_half_life
from streamclust.summary.sites import SummarySize

MIN_SUMMARY_SIZE = 16


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """The cluster that each point joined on arrival, and the events that the points caused."""

    labels: Ints
    events: list[Event]


@dataclass(frozen=True, slots=True, eq=False)
class Clusters:
    """The live clusters, in the order of their ids."""

    ids: Ints
    centers: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.ids)


class Model(Shell[Operator], abc.ABC):
    """An operator and its state. It is not safe to call from two threads at once."""

    @abc.abstractmethod
    def __init__(
        self,
        operator: type[Operator],
        metric: str,
        seed: int,
        summary_size: SummarySize,
        half_life: HalfLife,
        **own: Any,
    ) -> None:
        shared = {"metric": metric_named(metric).name, "seed": whole_number("seed", seed, least=0)}
        if summary_size not in ("auto", None):
            summary_size = whole_number("summary_size", summary_size, least=MIN_SUMMARY_SIZE)
        shared |= {"summary_size": summary_size, "half_life": checked_half_life(half_life)}
        self._internal = operator(own | shared)
        if self._internal.clock and not self._internal.rule_type.can_fade:
            raise SettingsError(
                "The papers don't cover forgetting, so preset='paper' takes no half_life."
            )

    def update(
        self, points: ArrayLike, weights: ArrayLike | None = None, times: ArrayLike | None = None
    ) -> Step:
        """Take an (n, d) array or a table. A bad point raises a `ValueError` and changes nothing.

        A sparse matrix, a GeoDataFrame or a GeoSeries will do too.
        `times` are datetimes, ISO 8601 text or seconds since 1970.
        """
        table, masses, names = check_points(self._internal, points, weights)
        moments = None if times is None else as_times(times, len(masses))
        step = apply_blocks(self._internal, table, masses, moments)
        self._internal.names = names
        return step

    def clusters(self) -> Clusters:
        """Return a copy of the live clusters."""
        return Clusters(*self._internal.clusters())

    def resolve(self, ids: ArrayLike) -> Ints:
        """Return the live cluster that now holds each earlier id, or -1 if it has closed."""
        return self._internal.lineage.resolve(ids, self.clusters().ids, self._internal.next_id)

    def predict(self, points: ArrayLike) -> Ints:
        """Return the id of the live cluster nearest to each point, or -1 if there is none."""
        operator, metric = self._internal, self._internal.metric
        table = check_points(operator, points)[0]
        if operator.width is None or not table.shape[0]:
            return np.full(table.shape[0], -1)
        blocks = (metric.embed(block) for _, block in dense_blocks(table))
        return _join([facilities.label(operator.rule.table, metric.space, one) for one in blocks])

    def summary(self) -> Instance:
        """Return a snapshot of the demand: the summary's sites, as weighted points."""
        if self._internal.width is None:
            return Instance(np.empty((0, 0)), np.empty(0), self._internal.metric.name)
        return instance_of(self._internal.demand(), self._internal.names)

    def to_bytes(self) -> bytes:
        """Return the whole state as msgpack, for `from_bytes`."""
        return envelope.seal("model", dump_operator(self._internal))

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        stored = envelope.unseal("model", data)
        type(self).__init__(self, **load_settings(stored["settings"]))
        load_operator(self._internal, stored)

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self.settings.items())
        return f"{type(self).__name__}({', '.join(given)})"


def check_points(
    clusterer: Clusterer, points: ArrayLike, weights: ArrayLike | None = None
) -> tuple[Rows, Floats, Names]:
    """Return a user's points and weights as arrays, with the names of a data frame's columns."""
    table, names = by_name(points, clusterer.names, clusterer.metric)
    return (*check_arrays(table, weights, clusterer.metric, clusterer.width), names)


def apply_blocks(
    clusterer: Clusterer,
    points: Rows,
    weights: Floats,
    times: Times | None,
    keys: Keys | None = None,
) -> Step:
    """Cluster points that have all been checked, so that no block is refused after another."""
    labels, events = list[Ints](), list[Event]()
    for rows, block in dense_blocks(points):
        moments = None if times is None else times[rows]
        applied = clusterer.apply(
            block, weights[rows], moments, keys and Keys(keys.codes[rows], keys.names)
        )
        labels.append(applied.labels)
        events += applied.events
    return Step(_join(labels), events)


def _join(labels: list[Ints]) -> Ints:
    return labels[0] if len(labels) == 1 else np.concatenate(labels)


def summary_size_for(preset: str, size: SummarySize, max_points: int | None = None) -> SummarySize:
    """Check that the preset, the summary's size and `max_points` go together."""
    if one_of("preset", preset, "tuned", "paper") == "tuned":
        if max_points is not None:
            raise SettingsError("max_points belongs to preset='paper'. The default needs no n.")
        return size
    if max_points is not None:
        if size is None:
            raise SettingsError(
                "max_points turns gathering on, and summary_size=None turns it off."
            )
        return size
    if size not in ("auto", None):
        raise SettingsError(
            "preset='paper' keeps every distinct point, so a summary_size cannot bound it. "
            "Leave summary_size out, or give IncrementalKMedian max_points."
        )
    return None
