"""Forgetting: a clock that the points advance, and the decay of stored weights at its ticks.

Stored weights are faded only at ticks. In between, a new point's weight is multiplied by a
*growth*, 2 to the power of the half-lives since the tick, and weights are divided by it as they are
shown. So they are exact at every point, and no number grows or shrinks with the age of the stream.

A time far ahead of the clock is treated as an outlier until several come in a row. Such a point
counts as arriving now. So does one that carries on from where the clock was before a recent long
jump, and several of those in a row undo the jump. Any other point far behind the clock weighs
nothing and is counted, until enough of them in a row set the clock back.
"""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.arguments import positive_number
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Ints, Mask, Records, Times, frozen
from streamclust.kernels.jit import direct, kernel, step

# These five are in half-lives.
TICK = 0.125
LIFETIME = 8.0  # without a new point, after which a cluster or a micro-cluster has faded away
LEAP = 4.0  # A longer step forward needs `WITNESSES` points in a row.
LOST = 40.0  # A point that is this late weighs nothing.
FOREVER = 1000.0

LIGHT = 0.01  # of the total weight. What is heavier stays, unless everything else has faded too.
WITNESSES = 4
ESTABLISHED = 1000  # points that agree with a clock, after which only `OVERRULING` ones set it back
OVERRULING = 10_000
YEAR = 366 * 86_400 * 10**6  # A jump of this and `FOREVER` is reported at once.

NEEDS_TIMES = "The half-life is a length of time, so the points need their times."
NO_MOMENTS = frozen(np.empty(0, np.int64))  # the times of a batch that has none

HalfLife = float | datetime.timedelta | None

_CLOCK = np.dtype(
    [
        ("span", "<f8"),  # the half-life, in points or microseconds
        ("now", "<i8"),
        ("ticked", "<i8"),  # `now` at the last tick
        ("left", "<i8"),  # the latest time from which the clock has been set back
        ("growth", "<f8"),
        ("agreed", "<i8"),  # points since the clock was last set
        ("ahead", "<i8"),  # points in a row that were far ahead
        ("earliest", "<i8"),  # of their times
        ("behind", "<i8"),  # points in a row that were far behind
        ("due", "<f8"),  # half-lives that the next tick must fade
        ("jumped", "<i8"),  # 1 if that tick is a jump
        ("origin", "<i8"),  # the time that the last long jump left
        ("landed", "<i8"),  # `now` after that jump, or when a point last followed `origin`
        ("returned", "<i8"),  # points in a row that carried on from `origin`
        ("too_late", "<i8"),  # points that weighed nothing
        ("late_time", "<i8"),  # of the last of them
        ("late_clock", "<i8"),  # `now` at that point
        ("leapt_from", "<i8"),  # the times of the last jump that may have been wrong
        ("leapt_to", "<i8"),
        ("doubts", "<i8"),  # points in a row that came from before it. -1 once it is reported.
        ("misled", "<i8"),  # jumps that were found wrong
    ]
)
_NEVER = -(1 << 62)
# What the fields that earlier releases did not store begin with. 0.1.0 counted `agreed` up to 16.
_ADDED = {"origin": _NEVER, "landed": _NEVER, "doubts": -1} | dict.fromkeys(
    (
        "jumped",
        "returned",
        "too_late",
        "late_time",
        "late_clock",
        "leapt_from",
        "leapt_to",
        "misled",
    ),
    0,
)
_FIRST_ESTABLISHED = 16
_REPORTED = ["late_time", "late_clock", "leapt_from", "leapt_to"]


def checked_half_life(value: object) -> HalfLife:
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, datetime.timedelta):
        if value <= datetime.timedelta(0):
            raise SettingsError(f"half_life must be above 0, not {value}.")
        return value
    return None if value is None else positive_number("half_life", value)


class Interval(NamedTuple):
    """The rows of a batch between two ticks, which end at `stop`."""

    half_lives: float  # to fade before them
    stop: int
    jumped_to: int | None  # the clock's time, if the tick before the rows was a jump


class WrongTimes(NamedTuple):
    """What wrong times have cost. Times are in microseconds."""

    too_late: int  # points that weighed nothing
    late_time: int  # of the last of them
    late_clock: int
    jump: tuple[int, int] | None  # from where and to where the clock was misled


class Clock:
    """A stream's clock, in points or in the points' own times. It says when to fade weights."""

    def __init__(self, half_life: float | datetime.timedelta, after: "Clock | None" = None) -> None:
        """`after` is a clock with another half-life, whose time this one carries on."""
        self._is_timed = isinstance(half_life, datetime.timedelta)
        self._state = np.zeros(1, _CLOCK)
        span = (
            half_life.total_seconds() * 1e6
            if isinstance(half_life, datetime.timedelta)
            else half_life
        )
        self._state["span"], self._state["growth"], self._state["left"] = span, 1.0, _NEVER
        self._state["origin"] = self._state["landed"] = _NEVER
        self._state["doubts"] = -1
        if after and after.is_timed and self._is_timed:
            for name in ("now", "agreed", "too_late"):
                self._state[name] = after.dump()[name]
            self._state["ticked"] = self._state["now"]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release holds a record with fewer fields."""
        self._is_timed, self._state = state["_is_timed"], np.zeros(1, _CLOCK)
        self.load({name: state["_state"][name].item() for name in state["_state"].dtype.names})

    @property
    def is_timed(self) -> bool:
        return self._is_timed

    @property
    def too_late(self) -> int:
        """How many points have weighed nothing because of their time."""
        return int(self._state["too_late"][0])

    @property
    def faults(self) -> tuple[int, int]:
        """The counts of points that were too late, and of jumps that were wrong."""
        return self.too_late, int(self._state["misled"][0])

    def wrong_times_since(self, faults: tuple[int, int]) -> WrongTimes | None:
        if (now := self.faults) == faults or now[0] < faults[0]:
            return None
        late_time, late_clock, *jump = self._state[_REPORTED].item()
        misled = (jump[0], jump[1]) if now[1] > faults[1] else None
        return WrongTimes(now[0] - faults[0], late_time, late_clock, misled)

    @property
    def growth(self) -> float:
        return float(self._state["growth"][0])

    def advance(
        self, weights: Floats, times: Times | None, start: int, grown: Floats, growths: Floats
    ) -> Interval:
        """Pass the rows from `start` up to the next tick, which may be none.

        `grown` gets their weights as they are to be stored, and `growths` the growth at each.
        """
        if self._is_timed and times is None:
            raise InputError(NEEDS_TIMES)
        moments = times.view(np.int64) if self._is_timed and times is not None else NO_MOMENTS
        due, self._state["due"], jumped_to = self._state["due"].item(), 0.0, None
        if due and self._state["jumped"].item():
            jumped_to, self._state["jumped"] = self._state["now"].item(), 0
        stop = _advance(self._state, frozen(weights), frozen(moments), grown, growths, start)
        return Interval(due, stop, jumped_to)

    def join(self, others: list["Clock"]) -> list[float]:
        """Take the latest time of some clocks, and return the factor that fades each one."""
        if not self._is_timed:
            return [1.0] * len(others)
        nows = [other.dump()["now"] for other in others]
        self._state["now"] = self._state["ticked"] = max(nows)
        self._state["agreed"] = ESTABLISHED
        self._state["too_late"] = sum(other.too_late for other in others)
        return [2.0 ** ((now - max(nows)) / float(self._state["span"][0])) for now in nows]

    def dump(self) -> dict[str, Any]:
        return {name: self._state[name].item() for name in _CLOCK.names or ()}

    def load(self, stored: dict[str, Any]) -> None:
        if "origin" not in stored and stored["agreed"] >= _FIRST_ESTABLISHED:
            stored = stored | {"agreed": ESTABLISHED}
        stored = _ADDED | stored
        for name in _CLOCK.names or ():
            self._state[name] = stored[name]


def fade_weights(stats: Records, fields: tuple[str, ...], half_lives: float) -> Mask:
    """Fade some fields of clusters or micro-clusters, and return which of them have faded away.

    `mark` is the weight after the last tick, so any more is new. `idle` is the time since then.
    """
    weights, idle = stats["weight"], stats["idle"]
    idle[:] = np.where(weights > stats["mark"], max(0.0, half_lives - TICK), idle + half_lives)
    gone: Mask = idle >= LIFETIME
    if gone.any() and not gone.all():
        gone &= weights <= LIGHT * weights.sum()
    for name in fields:
        stats[name] *= 2.0**-half_lives
    stats["mark"] = weights
    return gone


@direct
@kernel
def _advance(
    clocks: Records, weights: Floats, moments: Ints, grown: Floats, growths: Floats, start: int
) -> int:
    clock = clocks[0]
    rise = 2.0 ** min(1 / clock.span, TICK)
    for row in range(start, len(weights)):
        share = 1.0
        if weights[row] > 0 and len(moments):
            share = _advance_by_time(clock, moments[row])
        elif weights[row] > 0:
            _advance_by_count(clock, rise)
        if clock.due > 0:
            return row
        grown[row], growths[row] = weights[row] * share * clock.growth, clock.growth
    return len(weights)


@step
def _advance_by_count(clock: Any, rise: float) -> None:
    """Advance `now` by one point. A point that causes a tick is passed again, with growth 1."""
    if clock.now - clock.ticked >= TICK * clock.span:
        _tick(clock, clock.now)
    else:
        clock.growth = clock.growth * rise if clock.now > clock.ticked else 1.0
        clock.now += 1


@step
def _advance_by_time(clock: Any, moment: int) -> float:
    """Return the share of its weight that a point keeps. One that causes a tick is passed again."""
    if clock.agreed == 0:
        clock.now = clock.ticked = moment
    lead = (moment - clock.now) / clock.span
    if lead > LEAP:
        clock.earliest = min(clock.earliest, moment) if clock.ahead else moment
        clock.ahead, clock.behind, clock.returned = clock.ahead + 1, 0, 0
        if clock.ahead >= WITNESSES:
            _note_origin(clock)
            _note_leap(clock)
            if clock.earliest >= clock.left - LEAP * clock.span and clock.left > clock.now:
                _set(clock, min(clock.left, clock.earliest))  # That time has been faded before.
            clock.ahead, clock.agreed = 0, WITNESSES
            _tick(clock, clock.earliest)
            clock.jumped = 1 if clock.due > 0 else 0
        return 1.0
    clock.ahead = 0
    _doubt_leap(clock, moment)
    if lead < -LOST and _follows_origin(clock, moment):
        _step_back(clock, moment)
        return 1.0
    clock.returned = 0
    if lead < -LOST:
        clock.behind += 1
        if clock.behind < (clock.agreed if clock.agreed < ESTABLISHED else OVERRULING):
            clock.too_late, clock.late_time, clock.late_clock = (
                clock.too_late + 1,
                moment,
                clock.now,
            )
            return 0.0
        clock.origin = _NEVER
        clock.left, clock.agreed, lead = clock.now, 0, 0.0
        _set(clock, moment)
    clock.behind = 0
    if lead > 0 and moment - clock.ticked >= TICK * clock.span:
        _tick(clock, moment)
        return 1.0
    if lead > 0:
        clock.now, clock.growth = moment, math.exp2((moment - clock.ticked) / clock.span)
    clock.agreed = min(clock.agreed + 1, ESTABLISHED)
    return math.exp2(lead) if lead < 0 else 1.0


@step
def _note_leap(clock: Any) -> None:
    """Keep the times of a jump, so that it can be reported if the stream goes on from before it."""
    length = clock.earliest - clock.now
    is_return = clock.left > clock.now and clock.earliest >= clock.left - LEAP * clock.span
    is_lesser = clock.doubts >= 0 and length < clock.leapt_to - clock.leapt_from
    if not is_return and not (is_lesser and clock.now - clock.leapt_to < LEAP * clock.span):
        clock.leapt_from, clock.leapt_to, clock.doubts = clock.now, clock.earliest, 0
        if length > max(YEAR, FOREVER * clock.span) and clock.agreed >= WITNESSES:
            clock.misled, clock.doubts = clock.misled + 1, -1


@step
def _doubt_leap(clock: Any, moment: int) -> None:
    if clock.doubts >= 0:
        since = moment - clock.leapt_from
        is_back = -LEAP * clock.span <= since < clock.leapt_to - moment
        clock.doubts = clock.doubts + 1 if is_back else 0
        if clock.doubts >= WITNESSES:
            clock.misled, clock.doubts = clock.misled + 1, -1


@step
def _has_origin(clock: Any) -> bool:
    """Return whether the clock made a long jump that may yet prove wrong."""
    return bool(clock.origin != _NEVER and clock.now - clock.landed <= LOST * clock.span)


@step
def _note_origin(clock: Any) -> None:
    """Before a long jump, note where it starts. A lesser jump after a greater keeps the origin."""
    length = clock.earliest - clock.now
    if length <= LOST * clock.span or clock.agreed < WITNESSES:
        return
    if not _has_origin(clock) or length >= clock.now - clock.origin:
        clock.origin = clock.now
    clock.landed = clock.earliest


@step
def _follows_origin(clock: Any, moment: int) -> bool:
    since = moment - clock.origin
    return bool(_has_origin(clock) and -LEAP * clock.span <= since < clock.now - moment)


@step
def _step_back(clock: Any, moment: int) -> None:
    """Take a point that carries on from before the jump, and undo the jump after several."""
    clock.landed = clock.now
    clock.returned, clock.behind = clock.returned + 1, 0
    if clock.returned >= WITNESSES:
        clock.left, clock.origin, clock.returned, clock.agreed = clock.now, _NEVER, 0, WITNESSES
        _set(clock, moment)


@step
def _set(clock: Any, moment: int) -> None:
    clock.ticked += moment - clock.now
    clock.now = moment


@step
def _tick(clock: Any, moment: int) -> None:
    clock.due = min((moment - clock.ticked) / clock.span, FOREVER)
    clock.now = clock.ticked = moment
    clock.growth = 1.0
