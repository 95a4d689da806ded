"""The settings of one run, and the checks that they are consistent."""

import asyncio
import datetime
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from streamclust.core.arguments import positive_number
from streamclust.decoding.schema.layout import Request
from streamclust.engine.sinks.parcel import Topic
from streamclust.engine.sinks.sink import Sink
from streamclust.engine.sources.feed_options import CONNECTOR_OPTIONS, FeedOptions
from streamclust.engine.sources.replay import RecordingSource
from streamclust.engine.sources.source import Source
from streamclust.engine.state.run_state import State
from streamclust.errors import SettingsError
from streamclust.online.keyed import Keyed
from streamclust.online.keys.store import KeyStoreMaker
from streamclust.online.model import Model, internal
from streamclust.online.timeline.clock import find_timed_setting


@dataclass(frozen=True, eq=False)
class Job:
    """What a run is asked to do: its sources, model, sinks, state folder and options.

    If `request` names no metric, the one detected from the data replaces that of `model`.
    """

    sources: Sequence[Source]
    model: Model | Keyed
    request: Request
    sinks: Mapping[Topic, Sequence[Sink]] = field(default_factory=dict)
    state: Path | None = None
    strict: bool = False
    checkpoint_seconds: float = 10.0
    record: Path | None = None
    serves_events: bool = False  # if so, recent events are kept even without a state folder
    key_store: KeyStoreMaker | None = None  # makes another store for the keys' models, such as Ray
    speed: float | None = None
    start: State | None = None  # what a run without a checkpoint begins with, in place of `model`
    stop: asyncio.Event = field(default_factory=asyncio.Event)
    reads_folder: bool = False  # or a pattern. If so, labels name their source even if it is alone.
    feed: FeedOptions = field(default_factory=FeedOptions)
    own_feeds: Mapping[int, FeedOptions] = field(default_factory=dict)  # by the `id` of a source
    scores: bool = False  # whether every point is scored
    retune: bool = False  # whether the settings of `model` may replace those of a stored state

    def options_of(self, source: Source) -> FeedOptions:
        """Return the flags for feeds that apply to a source."""
        options = self.own_feeds.get(id(source), self.feed)
        if self.stamps_arrival and self.request.latest and self.model.settings["window"]:
            options = replace(options, unique=options.unique or ())  # A repeat stays in the window.
        unheeded = CONNECTOR_OPTIONS.keys() - source.feed_flags
        return replace(options, **{name: getattr(FeedOptions, name) for name in unheeded})

    @property
    def explains(self) -> bool:
        """Whether the run may be asked for scores or descriptions while it goes on."""
        return self.scores or self.serves_events

    @functools.cached_property
    def stamps_arrival(self) -> bool:
        """Whether a live source's records get their time of arrival."""
        return not self.request.time and bool(find_timed_setting(self.model.settings))

    @functools.cached_property
    def identities(self) -> frozenset[str]:
        return frozenset(source.identity for source in self.sources)

    def __post_init__(self) -> None:
        if not self.sources:
            raise SettingsError("There is no source to read.")
        if isinstance(self.model, Keyed) != (self.request.key is not None):
            raise SettingsError("A Keyed model needs `key`, the column that holds the keys.")
        self._check_times()
        self._check_changing_set()
        if self.retune and not self.state:
            raise SettingsError("--retune changes the settings of a --state, so give that too.")
        if self.speed is not None:
            positive_number("speed", self.speed)
        self._check_feed_options()
        sinks = [sink for group in self.sinks.values() for sink in group]
        roles: dict[str, str] = {}
        ends: list[Source | Sink] = [*self.sources, *sinks]
        for end in ends:
            role = "source" if isinstance(end, Source) else "sink"
            # Users' own classes may all have the default name.
            if end.identity in roles and end.name != Sink.name:
                twice = (
                    f"twice as a {role}" if roles[end.identity] == role else "as source and sink"
                )
                raise SettingsError(f"{end.name} is given {twice}.")
            roles[end.identity] = role
        if self.record and str(self.record.resolve()) in roles:
            raise SettingsError(f"{self.record} is given as a recording and for something else.")

    def _check_times(self) -> None:
        if self.request.time or not (name := find_timed_setting(self.model.settings)):
            return
        if isinstance(self.model.settings["half_life"], datetime.timedelta):
            raise SettingsError(
                "A half-life in time needs --time, the column of the points' times."
            )
        for source in self.sources:
            if source.replayable and not isinstance(source, RecordingSource):
                raise SettingsError(
                    f"--{name} goes by time, and {source.name} is not live, so its records have no "
                    "time of arrival. Give --time, the column of their times."
                )

    def _check_changing_set(self) -> None:
        feeds = [self.options_of(source) for source in self.sources if source.name != "http"]
        if self.request.latest and not internal(self.model).state.holds_points:
            raise SettingsError("`latest` needs a DynamicKMedian.")
        for name in ("delete_where", "snapshots"):
            if not self.request.latest and any(getattr(one, name) for one in (self.feed, *feeds)):
                raise SettingsError(f"--{name.replace('_', '-')} goes with --latest.")
        if any(one.snapshots for one in (self.feed, *feeds)) and not (
            len(feeds) == 1 and feeds[0].poll
        ):
            raise SettingsError(
                "--snapshots takes each fetch for the whole set, so it needs --poll and one source."
            )

    def _check_feed_options(self) -> None:
        """Refuse a flag that no source heeds, and a source's own flag that it does not heed."""
        for name, takers in CONNECTOR_OPTIONS.items():
            wrong = f"--{name.replace('_', '-')} goes with {takers}"
            if getattr(self.feed, name) and not any(name in one.feed_flags for one in self.sources):
                raise SettingsError(f"{wrong}.")
            for source in self.sources:
                own = getattr(self.own_feeds.get(id(source), self.feed), name)
                if own and own != getattr(self.feed, name) and name not in source.feed_flags:
                    raise SettingsError(f"{wrong}, not with {source.name}.")
        if self.speed and any(one.poll for one in (self.feed, *self.own_feeds.values())):
            raise SettingsError("--poll sets its own pace, so it takes no --speed.")
