"""`Model`, the base of the public models: it validates input for an operator and queries it."""

import abc
import datetime
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from streamclust.core import envelope
from streamclust.core.arguments import one_of, share_below_one, whole_number
from streamclust.core.dataframes import Names, by_name
from streamclust.core.point_ids import check_ids
from streamclust.core.points import check_arrays
from streamclust.core.sparse import Rows, dense_blocks
from streamclust.core.times import as_times, checked_duration
from streamclust.errors import InputError, SettingsError
from streamclust.events import Event
from streamclust.kernels.arrays import Floats, Ints, Times
from streamclust.metrics import metric_named
from streamclust.offline.instance import Instance
from streamclust.online.explain.description import Description
from streamclust.online.explain.estimates import describe, gather_evidence
from streamclust.online.explain.predictor import Predictor
from streamclust.online.history.counts import Counts
from streamclust.online.history.queries import prepare_counts, prepare_summary
from streamclust.online.operations import Applied, Clusterer, Keys, Points, Retune, join_applied
from streamclust.online.operator import Operator
from streamclust.online.parts.protocol import Policy
from streamclust.online.parts.scores import Scores
from streamclust.online.policies.settings import check_together, checked_built, checked_surges
from streamclust.online.stored.operators import dump_operator, load_operator, load_settings
from streamclust.online.timeline.warnings import OVER_LIMIT
from streamclust.summary.fading import HalfLife, checked_half_life
from streamclust.summary.micro_clusters import SummarySize

MIN_SUMMARY_SIZE = 16
MAX_SHOWN_CHARACTERS = 200
NO_SURGES = "This watches for no surges. Give --surges 7d, with --retune for a state that exists."


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """The cluster that each point joined on arrival, and the events that the points caused.

    `distances` are to those clusters' centres. `scores` is None unless they were asked for.
    """

    labels: Ints
    events: list[Event]
    distances: Floats = field(default_factory=lambda: np.empty(0))
    scores: Floats | None = None

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        """A pickle of release 0.1.0 is a list of the labels and the events."""
        vars(self).update(state if isinstance(state, dict) else vars(Step(*state)))

    def __repr__(self) -> str:
        labels = np.array2string(np.asarray(self.labels), separator=", ", threshold=8)
        return f"Step(labels={labels}, {len(self.labels):,} points, {len(self.events):,} events)"


@dataclass(frozen=True, slots=True, eq=False)
class Clusters:
    """The live clusters, in the order of their ids."""

    ids: Ints
    centers: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.ids)


C = TypeVar("C", bound=Clusterer, covariant=True)
S = TypeVar("S", bound="Shell[Clusterer]")
F = TypeVar("F", bound=Callable[..., Any])


def in_turn(method: F) -> F:
    """Make a method wait for every other call on the model."""

    @functools.wraps(method)
    def call(self: "Shell[Clusterer]", *arguments: Any, **keywords: Any) -> Any:
        with self._internal.state.lock:
            return method(self, *arguments, **keywords)

    return cast(F, call)


class Shell(Generic[C]):
    """The base of `Model` and `Keyed`."""

    _internal: C

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        built = self._internal.state.settings["built"]
        return self._internal.state.settings | {"built": built and list(map(list, built))}

    @property
    def points(self) -> int:
        """How many points the model has taken."""
        return self._internal.state.points

    @in_turn
    def surges(self) -> list[Event]:
        """Return the `surge` events of the surges that still last."""
        if not self._internal.state.settings["surges"]:
            raise SettingsError(NO_SURGES)
        return self._internal.state.alarms.lasting


def internal(model: Shell[C]) -> C:
    """Return the object behind a public model."""
    return model._internal  # noqa: SLF001


def wrap(kind: type[S], clusterer: Clusterer) -> S:
    """Return a public model of the class `kind` that wraps `clusterer`."""
    model = object.__new__(kind)
    model._internal = clusterer
    return model


class Model(Shell[Operator], abc.ABC):
    """An operator and its state. Calls from several threads wait for each other."""

    @abc.abstractmethod
    def __init__(
        self,
        policy: type[Policy],
        metric: str,
        seed: int,
        summary_size: SummarySize,
        half_life: HalfLife,
        outliers: float = 0.0,
        built: ArrayLike | None = None,
        history: datetime.timedelta | None = None,
        surges: datetime.timedelta | None = None,
        **own: Any,
    ) -> None:
        shared = {"metric": metric_named(metric).name, "seed": whole_number("seed", seed, least=0)}
        if summary_size not in ("auto", None):
            summary_size = whole_number("summary_size", summary_size, least=MIN_SUMMARY_SIZE)
        shared |= {"summary_size": summary_size, "half_life": checked_half_life(half_life)}
        centers, names = checked_built(built, metric_named(metric))
        settings = (
            own | shared | {"outliers": share_below_one("outliers", outliers), "built": centers}
        )
        settings["history"] = None if history is None else checked_duration("history", history)
        settings["surges"] = checked_surges(surges)
        check_together(settings)
        self._internal = Operator(policy.state_kind(settings), policy)
        self._internal.state.names = names

    def retune(self, **changes: Any) -> None:
        """Change `k`, `max_clusters`, `facility_cost`, `half_life`, `history` or `surges`.

        The clusters that stay keep their ids. `max_clusters` follows k in proportion, unless it is
        given too. A wrong setting raises a `SettingsError` and changes nothing.

        >>> import streamclust as sc
        >>> model = sc.TrackingKMedian(k=1)
        >>> _ = model.update([[0, 0], [0, 0], [9, 9]])
        >>> model.retune(k=2)
        >>> [(event.type, event.center) for event in model.update([[0, 0]]).events]
        [('open', (9.0, 9.0))]
        """
        self._internal.apply(Retune(changes))

    @in_turn
    def update(
        self,
        points: ArrayLike,
        weights: ArrayLike | None = None,
        times: ArrayLike | None = None,
        scores: bool = False,
        ids: Any = None,
    ) -> Step:
        """Take an (n, d) array or a table. A bad point raises a `ValueError` and changes nothing.

        A sparse matrix, a GeoDataFrame or a GeoSeries will do too.
        `times` are datetimes, ISO 8601 text or seconds since 1970.
        With `scores`, the step says how unusual each point was when it arrived.
        `ids` are text or integers, by which `describe` names the exemplars.
        """
        table, masses, names = check_points(self._internal, points, weights)
        moments = None if times is None else as_times(times, len(masses))
        step = apply_blocks(self._internal, table, masses, moments, None, scores, ids)
        self._internal.state.names = names
        return step

    @in_turn
    def clusters(self) -> Clusters:
        """Return a copy of the live clusters."""
        return Clusters(*self._internal.state.clusters())

    @in_turn
    def resolve(self, ids: ArrayLike) -> Ints:
        """Return the live cluster that now holds each earlier id, or -1 if it has closed."""
        state = self._internal.state
        return state.lineage.resolve(ids, self.clusters().ids, state.next_id)

    @in_turn
    def describe(self) -> Description:
        """Say how big, wide, old and busy each live cluster is, and what is typical of it."""
        return describe(gather_evidence(self._internal))

    @overload
    def predict(self, points: ArrayLike, return_distance: Literal[False] = False) -> Ints: ...

    @overload
    def predict(self, points: ArrayLike, return_distance: Literal[True]) -> tuple[Ints, Floats]: ...

    def predict(
        self, points: ArrayLike, return_distance: bool = False
    ) -> Ints | tuple[Ints, Floats]:
        """Return the id of the live cluster nearest to each point, and the distance if asked.

        While there is no cluster, the id is -1 and the distance infinite.
        """
        return cast(Ints, self._internal.state.predict(points, return_distance))

    @in_turn
    def predictor(self) -> Predictor:
        """Return a frozen copy of the centres, which labels points and never waits."""
        return self._internal.state.predictor()

    @in_turn
    def score(self, points: ArrayLike) -> Floats:
        """Return the share of the stream so far that is more typical than each point.

        Above 0.99 is the rarest 1%. The points are not learned. A large model compares them with
        the snapshot that scores on arrival use.

        >>> import streamclust as sc
        >>> model = sc.IncrementalKMedian(k=2)
        >>> _ = model.update(np.random.default_rng(0).normal(size=(1000, 2)))
        >>> model.score([[0, 0], [30, 0]]) > 0.99
        array([False,  True])
        """
        table = check_points(self._internal, points)[0]
        score, embed = self._internal.part(Scores).current(), self._internal.state.metric.embed
        return np.concatenate([score(embed(block)) for _, block in dense_blocks(table)])

    @in_turn
    def summary(
        self,
        since: Any = None,
        until: Any = None,
        hours: str | None = None,
        days: str | None = None,
        tz: str | datetime.tzinfo = "UTC",
    ) -> Instance:
        """Return a snapshot of the demand: the summary's micro-clusters, as weighted points.

        With a `history`, it can be just that of a range as for `counts`, of `hours` such as "22-4",
        or of `days` such as "mon-fri". Such weights are never faded.
        """
        return prepare_summary(self._internal.state, since, until, hours, days, tz)()

    @in_turn
    def counts(
        self,
        every: datetime.timedelta | str = datetime.timedelta(hours=1),
        since: Any = None,
        until: Any = None,
        tz: str | datetime.tzinfo = "UTC",
    ) -> Counts:
        """Return the `history`'s weight in each period, by the cluster that is nearest today.

        The range includes `since` and not `until`. Each is a time, which is in `tz` unless it has a
        zone or is a datetime64, or else a duration back from the newest point.

        >>> import streamclust as sc
        >>> model = sc.IncrementalKMedian(k=1, history=datetime.timedelta(days=90))
        >>> _ = model.update([[0], [9], [9]], times=["2026-05-01", "2026-05-01", "2026-05-03"])
        >>> model.counts("1d").weights.tolist()
        [[1.0, 1.0], [0.0, 0.0], [0.0, 1.0]]
        """
        return prepare_counts(self._internal.state, every, since, until, tz)()

    @in_turn
    def to_bytes(self) -> bytes:
        """Return the whole state as msgpack, for `from_bytes`."""
        return envelope.seal("model", dump_operator(self._internal))

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        stored = envelope.unseal("model", data)
        type(self).__init__(self, **load_settings(stored["settings"]))
        self._internal = load_operator(self._internal.policy, self._internal.state.settings, stored)

    def __repr__(self) -> str:
        texts = {name: repr(value) for name, value in self.settings.items()}
        if len(texts["built"]) > MAX_SHOWN_CHARACTERS:
            texts["built"] = f"<{self._internal.state.built:,} centres>"
        given = (f"{name}={text}" for name, text in texts.items())
        call = f"{type(self).__name__}({', '.join(given)})"
        if not self.points:
            return call
        return f"<{call} with {self.points:,} points in {len(self.clusters()):,} clusters>"


def check_points(
    clusterer: Clusterer, points: ArrayLike, weights: ArrayLike | None = None
) -> tuple[Rows, Floats, Names]:
    """Return a user's points and weights as arrays, with the names of a data frame's columns."""
    state = clusterer.state
    table, names = by_name(points, state.names, state.metric)
    return (*check_arrays(table, weights, state.metric, state.expected_width), names)


def apply_blocks(
    clusterer: Clusterer,
    points: Rows,
    weights: Floats,
    times: Times | None,
    keys: Keys | None = None,
    scores: bool = False,
    ids: Any = None,
) -> Step:
    """Cluster points that have all been checked, so that no block is refused after another."""
    named, over_limit = (
        None if ids is None else check_ids(ids, len(weights)),
        clusterer.state.over_limit,
    )
    parts = []
    for rows, block in dense_blocks(points):
        moments = None if times is None else times[rows]
        own_keys, own_ids = keys and Keys(keys.codes[rows], keys.names), named and named[rows]
        parts.append(
            clusterer.apply(Points(block, weights[rows], moments, own_keys, own_ids, scores))
        )
    if left_out := clusterer.state.over_limit - over_limit:
        raise InputError(f"{OVER_LIMIT} Of this batch, all but {left_out:,} points were taken.")
    return step_of(join_applied(parts))


def step_of(applied: Applied) -> Step:
    return Step(applied.labels, applied.events, applied.distances, applied.scores)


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
