"""The stream's *now*, for windows, history and surges. It is the latest time that is believed.

A step forward is believed if it is no longer than the span, or fits the stream's usual gaps. A
longer one is doubted: the point counts as arriving now, until several in a row agree. If other
keys are heard from, one key alone needs many more. A clock that few points have agreed with is set
back when more of them in a row carry on from before its last jump, or from decades earlier.
"""

import datetime
import logging
from typing import Any

import numpy as np

from streamclust.core.times import MICROSECOND, format_moment
from streamclust.kernels.arrays import Ints, Records, Times, frozen
from streamclust.kernels.jit import direct, kernel, step
from streamclust.online.timeline.warnings import FIRST_JUMPS, warn_of_count
from streamclust.summary.fading import ESTABLISHED, NO_MOMENTS, WITNESSES, YEAR

NEVER = -(1 << 62)
MINUTE, HOUR, DAY = 60 * 10**6, 3600 * 10**6, 86_400 * 10**6
USUAL_GAPS = 1000  # A step of so many mean gaps is believed.
GAP_POINTS = 256  # over which that mean is taken. Until then, a year is believed.
PERIOD = 5 * MINUTE  # in which surges are counted
TICKS_PER_WINDOW = 16
ABSURD = 10 * YEAR
LONE_KEY_WITNESSES = 1000

_CLOCK = np.dtype(
    [
        ("now", "<i8"),
        ("newest", "<i8"),  # the latest believed time of a point. Only ticks take `now` past it.
        ("seen", "<i8"),
        ("gap", "<f8"),
        ("agreed", "<i8"),  # points since the clock was last set
        ("origin", "<i8"),  # the time that the last doubted jump left
        ("key", "<i8"),  # of the last point that agreed
        ("has_keys", "<i8"),  # 1 once two keys have
        ("ahead", "<i8"),  # doubted points in a row
        ("ahead_time", "<i8"),  # the latest of their times
        ("ahead_key", "<i8"),  # their one key, or `NEVER`
        ("behind", "<i8"),  # points in a row that speak against the clock
        ("behind_time", "<i8"),
        ("strays", "<i8"),  # doubted points that the stream did not follow
        ("stray_time", "<i8"),
        ("set_back", "<i8"),  # how often
        ("wrong_time", "<i8"),  # from which it was last set back
    ]
)

log = logging.getLogger("streamclust")


class EventClock:
    """Follows the points' times, in microseconds."""

    def __init__(self, span: int, is_quiet: bool = False) -> None:
        self.span, self._is_quiet = span, is_quiet
        self._state = np.zeros(1, _CLOCK)
        self._state[["now", "newest", "origin"]] = NEVER, NEVER, NEVER

    @property
    def now(self) -> int:
        now: int = self._state.item()[0]
        return now

    @property
    def newest(self) -> int:
        newest: int = self._state.item()[1]
        return newest

    def follow(self, times: Times, keys: Ints = NO_MOMENTS) -> Ints:
        """Return the clock's time after each point. `keys` has a number for each point's key."""
        nows, (strays, _, set_back, _) = np.empty(len(times), np.int64), self._state.item()[-4:]
        _follow(self._state, self.span, frozen(times.view(np.int64)), frozen(keys), nows)
        if not self._is_quiet:
            self._warn(strays, set_back)
        return nows

    def set(self, moment: int, may_go_back: bool = False) -> None:
        """Take a time that is not in doubt."""
        if may_go_back or moment > self.now:
            self._state["now"] = moment

    def _warn(self, strays_before: int, set_back_before: int) -> None:
        strays, stray_time, set_back, wrong_time = self._state.item()[-4:]
        if strays > strays_before:
            text = f"A point dated {format_moment(stray_time)} was far ahead of the others"
            warn_of_count(strays_before, strays, f"{text}, so it counts as of when it came.")
        if set_back > set_back_before and (set_back <= FIRST_JUMPS or set_back.bit_count() == 1):
            log.warning(
                f"Points dated {format_moment(wrong_time)} misled the clock, which is now set back "
                f"to {format_moment(self.now)}. A window has lost what it held before them. "
                "Leave such points out with --where."
            )

    def dump(self) -> list[Any]:
        return list(self._state.item())

    def load(self, stored: list[Any]) -> None:
        self._state[0] = tuple(stored)


def clock_for(settings: dict[str, Any]) -> EventClock | None:
    """Return a clock for a model whose settings go by the points' times."""
    if isinstance(window := settings.get("window"), datetime.timedelta):
        return EventClock(window // MICROSECOND)
    if "window" in settings:
        return EventClock(DAY)
    return EventClock(HOUR) if settings.get("history") or settings.get("surges") else None


def tick_for(settings: dict[str, Any]) -> int:
    """Return how often a silent key must hear of the time, or 0 if it never need."""
    tick = PERIOD if settings["surges"] else 0
    if isinstance(window := settings.get("window"), datetime.timedelta):
        own = max(1, window // MICROSECOND // TICKS_PER_WINDOW)
        return min(own, tick or own)
    return tick


def find_timed_setting(settings: dict[str, Any]) -> str | None:
    """Name a setting for which every point needs its time."""
    return next((name for name in settings if isinstance(settings[name], datetime.timedelta)), None)


@direct
@kernel
def _follow(clocks: Records, span: int, moments: Ints, keys: Ints, nows: Ints) -> None:
    clock = clocks[0]
    for row in range(len(moments)):
        moment, key = moments[row], keys[row] if len(keys) else 0
        lead = 0 if clock.now == NEVER else moment - clock.now
        usual = YEAR if clock.seen < GAP_POINTS else USUAL_GAPS * clock.gap
        if lead > span and lead > min(usual, ABSURD):
            _doubt_point(clock, span, moment, key)
        elif lead < -span and clock.agreed < ESTABLISHED and _speaks_against(clock, span, moment):
            _doubt_clock(clock, span, moment)
        else:
            _forget_strays(clock)
            _believe(clock, moment, key)
        nows[row] = clock.now


@step
def _believe(clock: Any, moment: int, key: int) -> None:
    if clock.seen:
        clock.gap += (max(0, moment - clock.newest) - clock.gap) / min(clock.seen, GAP_POINTS)
        clock.has_keys |= key != clock.key
    clock.now, clock.newest = max(clock.now, moment), max(clock.newest, moment)
    clock.seen, clock.agreed, clock.key, clock.behind = clock.seen + 1, clock.agreed + 1, key, 0


@step
def _forget_strays(clock: Any) -> None:
    if clock.ahead and clock.ahead_time > clock.now:
        clock.strays, clock.stray_time = clock.strays + clock.ahead, clock.ahead_time
    clock.ahead = 0


@step
def _doubt_point(clock: Any, span: int, moment: int, key: int) -> None:
    lead, last_lead = moment - clock.now, clock.ahead_time - clock.now
    if clock.ahead and not last_lead / WITNESSES <= lead <= last_lead * WITNESSES:
        _forget_strays(clock)
    if not clock.ahead:
        clock.ahead_time, clock.ahead_key = moment, key
    clock.ahead, clock.behind = clock.ahead + 1, 0
    clock.ahead_time = max(clock.ahead_time, moment)
    clock.ahead_key = key if key == clock.ahead_key else NEVER
    is_alone = clock.ahead_key != NEVER and (clock.has_keys or key != clock.key)
    if clock.ahead >= (LONE_KEY_WITNESSES if is_alone else WITNESSES):
        clock.origin, clock.agreed, clock.ahead = clock.now, WITNESSES - 1, 0
        _believe(clock, clock.ahead_time, key)


@step
def _speaks_against(clock: Any, span: int, moment: int) -> bool:
    carries_on = clock.origin != NEVER and -span <= moment - clock.origin < clock.now - moment
    return bool(carries_on or clock.now - moment > ABSURD)


@step
def _doubt_clock(clock: Any, span: int, moment: int) -> None:
    _forget_strays(clock)
    # A file that runs newest first must not drag the clock back with it.
    clock.behind = clock.behind + 1 if moment >= clock.behind_time - span else 1
    clock.behind_time = moment if clock.behind == 1 else max(clock.behind_time, moment)
    if clock.behind > clock.agreed:
        clock.set_back, clock.wrong_time = clock.set_back + 1, clock.now
        clock.now = clock.newest = clock.behind_time
        clock.origin, clock.agreed, clock.behind, clock.gap = NEVER, clock.behind, 0, 0.0
