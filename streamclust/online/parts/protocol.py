"""How a part or a policy hooks into the driver.

A hook that returns changes has made them already. The driver turns them into events. No part
touches another: they share only the `State`, and the `Run` that the hooks are given.
"""

import abc
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.online.operations import Advance, Keep, Points, Remove
from streamclust.online.state import State
from streamclust.online.table.arrivals import Arrivals
from streamclust.online.table.changes import Change

Caused = list[tuple[int, list[Change]]]  # the rows that changed something, with their changes
NO_HORIZON = sys.maxsize
CANNOT_REMOVE = "Points can be removed only from a DynamicKMedian, which --latest chooses."


@dataclass(slots=True)
class Run:
    """One batch on its way through the driver, and what has become of its rows so far."""

    batch: Points
    arrivals: Arrivals  # the same rows as the kernel takes them, with their labels
    policy: "Policy"
    hooked: Sequence["Part"]  # the policy, and then the parts
    scores: Floats | None
    done: int = 0  # rows that have been served
    growths: Floats | None = None  # by row, with a half-life. See `summary.fading`.
    nows: Ints | None = None  # by row, with a clock. See `timeline.clock`.
    caused: Caused = field(default_factory=list)

    def let_pass(self, half_lives: float) -> list[Change]:
        """Let some time pass for the policy and every part."""
        return [change for part in self.hooked for change in part.fade(half_lives)]


class Part:
    """A feature of a model. It overrides the hooks that it needs, and the others cost nothing."""

    settings: ClassVar[tuple[str, ...]] = ()  # those that it heeds. The first turns it on.
    runs_in_pool = False  # Pooled keys are served by the kernel alone, with no hook called.
    runs_on_shards = False  # There it gets a digest's micro-clusters in place of points.

    def __init__(self, state: State) -> None:
        self.state = state

    @classmethod
    def is_wanted(cls, state: State) -> bool:
        return bool(state.settings_in_force.get(cls.settings[0]))

    @property
    def name(self) -> str:
        """What a refusal calls it."""
        return self.settings[0]

    def allocate(self) -> None:
        """Make arrays for the state's width, at the first point and again if points get wider."""

    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]:
        """Follow settings that have changed. Parts come first, and the policy last."""
        return []

    def before(self, run: Run) -> list[Change]:
        """Prepare for the row `run.done`, with which the changes go out. The policy comes last."""
        return []

    def horizon(self, run: Run) -> int:
        """Return how many rows, at least one, may be served before it must be called again."""
        return NO_HORIZON

    def observe(self, run: Run, start: int) -> None:
        """Take note of the rows from `start` up to `run.done`, which have just been served."""

    def after(self, run: Run) -> list[Change]:
        """Do what is due. The policy comes first. The changes go out with the last row served."""
        return []

    def fade(self, half_lives: float) -> list[Change]:
        """Let some time pass. The policy comes first."""
        return []

    def advance(self, tick: Advance) -> list[Change]:
        """Follow the clock, which has moved on without a point."""
        return []

    def waits_for_time(self) -> bool:
        """Whether `advance` could change anything."""
        return False

    def keeps_key(self) -> bool:
        """Whether it has something that would be lost if its key were dropped."""
        return False

    def note_changes(self, run: Run, row: int, changes: list[Change]) -> None:
        """Hear of the clusters that a row has opened, merged, moved or closed."""

    def note_micro_clusters(self, places: Ints) -> None:
        """Hear that micro-cluster n is now in row `places[n]`, or dropped if that is -1.

        Those that share a place have merged. New ones are added at the end, between these calls.
        """

    def dump(self) -> dict[str, Any]:
        """Return all that affects a later point, under names that no other part uses."""
        return {}

    def load(self, stored: dict[str, Any]) -> None:
        """Read its names from a stored operator. `allocate` has run, if there is a width."""


class Policy(Part, abc.ABC):
    """The one part of a model that serves points, and decides what opens, merges and moves."""

    kind: ClassVar[str]  # the name under which it is stored
    state_kind: ClassVar[type[State]] = State

    @abc.abstractmethod
    def serve(self, arrivals: Arrivals, start: int, stop: int) -> tuple[int, Caused]:
        """Label rows from `start` on. Return the first that is left, and what they have caused.

        It may stop early, and must when the sample is due. It may serve no row only if `before`
        will then clear the way.
        """

    @abc.abstractmethod
    def retune(self, run: Run, old: dict[str, Any]) -> list[Change]: ...

    def remove(self, removal: Remove | Keep) -> Caused:
        """Return what the removal of each id has caused."""
        raise SettingsError(CANNOT_REMOVE)

    def keeps_key(self) -> bool:
        return True

    def is_established(self) -> bool:
        """Whether the clusters are past their start, when every distinct point opens one."""
        return True

    def drop_noise(self) -> list[Change]:
        """Follow the summary, from which some micro-clusters have been taken out as noise."""
        return []
