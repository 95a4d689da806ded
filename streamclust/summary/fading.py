"""Forgetting: a clock that the points advance, and the decay of stored weights at its ticks.

Stored weights are faded only at ticks. In between, a new point's weight is multiplied by a
*growth*, 2 to the power of the half-lives since the tick, and weights are divided by it as they are
shown. So they are exact at every point, and no number grows or shrinks with the age of the stream.

A time far ahead of the clock is treated as an outlier until several come in a row. Such a point
counts as arriving now. A clock that jumped ahead wrongly is set back once enough points lie far
behind it.
"""

import datetime
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamclust.core.arguments import positive_number
from streamclust.errors import InputError, SettingsError
from streamclust.kernels.arrays import Floats, Ints, Mask, Records, Times, frozen
from streamclust.kernels.jit import kernel, step

# These five are in half-lives.
TICK = 0.125
LIFETIME = 8.0  # without a new point, after which a cluster or a site has faded away
LEAP = 4.0  # A longer step forward needs `WITNESSES` points in a row.
LOST = 40.0  # A point that is this late weighs nothing.
FOREVER = 1000.0

LIGHT = 0.01  # of the total weight. What is heavier stays, unless everything else has faded too.
WITNESSES = 4
ESTABLISHED = 16  # points that agree with a clock, after which only `OVERRULING` ones set it back
OVERRULING = 10_000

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
    ]
)
_NEVER = -(1 << 62)


def checked_half_life(value: object) -> HalfLife:
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, datetime.timedelta):
        if value <= datetime.timedelta(0):
            raise SettingsError(f"half_life must be above 0, not {value}.")
        return value
    return None if value is None else positive_number("half_life", value)


class Stretch(NamedTuple):
    """The rows between two ticks, which end at `stop`. The arrays cover the whole batch."""

    half_lives: float  # to fade before them
    stop: int
    weights: Floats  # as they are to be stored
    growths: Floats


class Clock:
    """A stream's clock, in points or in the points' own times. It says when to fade weights."""

    def __init__(self, half_life: float | datetime.timedelta) -> None:
        self._is_timed = isinstance(half_life, datetime.timedelta)
        self._state = np.zeros(1, _CLOCK)
        span = (
            half_life.total_seconds() * 1e6
            if isinstance(half_life, datetime.timedelta)
            else half_life
        )
        self._state["span"], self._state["growth"], self._state["left"] = span, 1.0, _NEVER

    @property
    def growth(self) -> float:
        return float(self._state["growth"][0])

    def stretches(self, weights: Floats, times: Times | None) -> Iterator[Stretch]:
        """Split a batch at the ticks. The clock advances as the result is iterated."""
        if not self._is_timed:
            return self._stretches(weights, frozen(np.empty(0, np.int64)))
        if times is None:
            raise InputError("The half-life is a length of time, so the points need their times.")
        return self._stretches(weights, frozen(times.view(np.int64)))

    def _stretches(self, weights: Floats, moments: Ints) -> Iterator[Stretch]:
        grown, growths, stop = np.empty(len(weights)), np.empty(len(weights)), 0
        while stop < len(weights):
            due, self._state["due"] = self._state["due"].item(), 0.0
            stop = _advance(self._state, weights, moments, grown, growths, stop)
            yield Stretch(due, stop, frozen(grown), growths)

    def join(self, others: list["Clock"]) -> list[float]:
        """Take the latest time of some clocks, and return the factor that fades each one."""
        if not self._is_timed:
            return [1.0] * len(others)
        nows = [other.dump()["now"] for other in others]
        self._state["now"] = self._state["ticked"] = max(nows)
        self._state["agreed"] = ESTABLISHED
        return [2.0 ** ((now - max(nows)) / float(self._state["span"][0])) for now in nows]

    def dump(self) -> dict[str, Any]:
        return {name: self._state[name].item() for name in _CLOCK.names or ()}

    def load(self, stored: dict[str, Any]) -> None:
        for name in _CLOCK.names or ():
            self._state[name] = stored[name]


def fade_weights(stats: Records, fields: tuple[str, ...], half_lives: float) -> Mask:
    """Fade some fields of clusters or sites, and return which of them have faded away.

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
        clock.ahead, clock.behind = clock.ahead + 1, 0
        if clock.ahead >= WITNESSES:
            if clock.earliest >= clock.left - LEAP * clock.span and clock.left > clock.now:
                _set(clock, min(clock.left, clock.earliest))  # That stretch has been faded before.
            clock.ahead, clock.agreed = 0, WITNESSES
            _tick(clock, clock.earliest)
        return 1.0
    clock.ahead = 0
    if lead < -LOST:
        clock.behind += 1
        if clock.behind < (clock.agreed if clock.agreed < ESTABLISHED else OVERRULING):
            return 0.0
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
def _set(clock: Any, moment: int) -> None:
    clock.ticked += moment - clock.now
    clock.now = moment


@step
def _tick(clock: Any, moment: int) -> None:
    clock.due = min((moment - clock.ticked) / clock.span, FOREVER)
    clock.now = clock.ticked = moment
    clock.growth = 1.0
