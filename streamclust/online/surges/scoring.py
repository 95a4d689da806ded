"""How surprising the last few periods are, in one zone or in the whole stream.

A score is the log-likelihood ratio of a negative binomial count. A zone's forecast is scaled by how
busy the rest of the stream is. The stream is judged without its most surprising zone and that
zone's neighbours, and without those that surge, so one happening is either local or general.
"""

import math
from typing import NamedTuple

from streamclust.kernels.arrays import Floats
from streamclust.kernels.jit import inline, step
from streamclust.online.surges.arrays import (
    BURST,
    DAILY,
    FORECAST,
    HOURLY,
    KEPT_HOURS,
    KEPT_PERIODS,
    RISE,
    Detector,
)
from streamclust.online.surges.baseline import clump_of, forecast_all, scatter_of

WINDOWS = (1, 3, 6, 12, 36)  # periods
LEAST_RISE = 1.25  # over the forecast itself: the rest may be quiet only because a source is down
LEAST_SCALE = 0.5
SCALE_POINTS = 8.0  # With fewer in the rest of the stream, it tells little.
FIRST_SCATTER = 0.5  # more, at a time of day that has not been seen
OUTER_SCATTER = 0.1
FEWEST_POINTS = 2.5
RISE_POINTS = 10.0  # expected
SHIFT_EVIDENCE = 4.0  # against a change of the clocks


class Excess(NamedTuple):
    """How surprising the last `periods` are."""

    score: float
    periods: int
    kind: int


@step
def deviance(observed: float, expected: float, clump: float, scatter: float) -> float:
    count, mean = observed / clump, expected / clump
    own = count * math.log(count / mean) if count else 0.0
    return own - (count + 1 / scatter) * math.log((1 + scatter * count) / (1 + scatter * mean))


@inline
def expect(rates: Floats, row: int, last: int, periods: int) -> float:
    """Return the forecast for some periods up to `last`."""
    total = 0.0
    while periods > 0:
        taken = min(periods, last % HOURLY + 1)
        total += taken * rates[last // HOURLY % KEPT_HOURS, row, FORECAST]
        last, periods = last - taken, periods - taken
    return total / HOURLY


@inline
def observe(found: Detector, level: int, row: int, last: int, periods: int) -> float:
    total, place = 0.0, last % KEPT_PERIODS
    for _ in range(periods):
        total += found.counts[place, level, row]
        place = place - 1 if place else KEPT_PERIODS - 1
    return total


@inline
def share_of_level(found: Detector, level: int, row: int) -> float:
    zone, unit = found.zones[row], found.tally[0].unit
    return (
        float(((zone.outer, zone.outermost)[level - 1] + unit) / (zone.all + unit))
        if level
        else 1.0
    )


@inline
def judge(found: Detector, rates: Floats, level: int, row: int, last: int, most: int) -> Excess:
    """Return the most surprising window of a zone, or of the stream's outer levels."""
    tally, zone = found.tally[0], found.zones[row]
    clump, scatter, share = (
        clump_of(found),
        scatter_of(found, row),
        share_of_level(found, level, row),
    )
    scatter += FIRST_SCATTER / (1 + found.hours[DAILY + last // HOURLY % 24]) ** 2
    if level:
        scatter += OUTER_SCATTER + tally.unit / (share * (zone.all + tally.unit))
    most = min(most, last + 1 - max(zone.floor, tally.floor, tally.first_period))
    best, observed, done = Excess(0.0, 0, BURST), 0.0, 0
    for periods in WINDOWS:
        if periods > most:
            break
        observed += observe(found, level, row, last - done, periods - done)
        usual, done = expect(rates, row, last, periods), periods
        least = LEAST_RISE * usual * share
        mean = usual * share
        if (
            observed < max(FEWEST_POINTS * tally.unit, least)
            or (observed - mean) ** 2 < 3 * clump * mean
        ):
            continue
        expected = mean * scale_of(found, rates, level, row, last, periods)
        if level and share < 1:  # The outskirts of a busy zone are busy too.
            inner = observe(found, 0, row, last, periods) - observed
            expected = max(expected, inner * min(1.0, share / (1 - share)))
        score = deviance(observed, expected, clump, scatter) if observed > expected else 0.0
        best = _worse(found, best, Excess(score, periods, _kind_of(expected, clump)))
    return best


@inline
def _kind_of(expected: float, clump: float) -> int:
    return RISE if expected >= RISE_POINTS * clump else BURST


@inline
def strength(found: Detector, score: float, kind: int) -> float:
    """Return a score over its threshold."""
    return float(score / found.kinds[kind].threshold)


@inline
def _worse(found: Detector, a: Excess, b: Excess) -> Excess:
    return b if strength(found, b.score, b.kind) > strength(found, a.score, a.kind) else a


@step
def scale_of(
    found: Detector, rates: Floats, level: int, row: int, last: int, periods: int
) -> float:
    """Return how busy the rest of the stream is."""
    stream = len(found.centers)
    rest = observe(found, 0, stream, last, periods) - observe(found, level, row, last, periods)
    usual = expect(rates, stream, last, periods)
    usual -= expect(rates, row, last, periods) * share_of_level(found, level, row)
    prior = SCALE_POINTS * clump_of(found)
    return float(max(LEAST_SCALE, (rest + prior) / (max(usual, 0.0) + prior)))


@step
def judge_stream(found: Detector, last: int, most: int) -> Excess:
    """Each hour may be as busy as the one before or after it, as on a steep rise."""
    tally, stream, best = found.tally[0], len(found.centers), Excess(0.0, 0, BURST)
    clump, scatter = clump_of(found), scatter_of(found, stream)
    most = min(most, last + 1 - max(found.zones[stream].floor, tally.floor, tally.first_period))
    for periods in WINDOWS[1:]:
        if periods > most:
            break
        observed = observe(found, 0, stream, last, periods)
        expected = expect(found.rates, stream, last, periods)
        if observed <= expected or (observed - expected) ** 2 < 2 * (
            clump * expected + scatter * expected**2
        ):
            continue
        rest, usual = _leave_out_local(found, last, periods, observed, expected)
        busiest = max(
            expected,
            expect(found.rates, stream, last - HOURLY, periods),
            expect(found.rates, stream, last + HOURLY, periods),
        )
        usual *= busiest / expected
        if usual > 0 and rest > usual and rest >= FEWEST_POINTS * tally.unit:
            score = deviance(rest, usual, clump, scatter)
            best = _worse(found, best, Excess(score, periods, _kind_of(usual, clump)))
    return best


@step
def _leave_out_local(
    found: Detector, last: int, periods: int, observed: float, expected: float
) -> tuple[float, float]:
    worst, greatest, clump = 0, 0.0, clump_of(found)
    for row in range(len(found.centers)):
        usual = expect(found.rates, row, last, periods)
        surprise = (observe(found, 0, row, last, periods) - usual) / math.sqrt(usual + clump)
        if surprise > greatest:
            worst, greatest = row, surprise
    least = expected / 2
    for at in range(-1, len(found.centers)):
        row, zone = worst if at < 0 else at, found.zones[at]
        is_local = zone.surge >= 0 or (
            zone.judged == last and strength(found, zone.score, zone.kind) > 1
        )
        for near in found.neighbours[worst]:
            is_local |= near == row
        usual = expect(found.rates, row, last, periods)
        if at < 0 or (is_local and row != worst and expected - usual > least):
            observed, expected = observed - observe(found, 0, row, last, periods), expected - usual
    return observed, expected if len(found.centers) > 1 else 0.0


@step
def fits_other_hour(found: Detector, level: int, row: int, last: int) -> bool:
    """Whether a change of the clocks by an hour explains it, and suits the other zones too."""
    for shift in (-1, 1):
        for hour in range(last // HOURLY - 3, last // HOURLY + 1):
            forecast_all(found, hour + shift, found.shifted[hour % KEPT_HOURS])
        excess = judge(found, found.shifted, level, row, last, WINDOWS[-1])
        if excess.score < found.zones[row].score / 3:
            against = _misfit(found, found.shifted, row, last) - _misfit(
                found, found.rates, row, last
            )
            if against < SHIFT_EVIDENCE:
                return True
    return False


@step
def _misfit(found: Detector, rates: Floats, left_out: int, last: int) -> float:
    total, clump = 0.0, clump_of(found)
    for row in range(len(found.centers)):
        for end in range(last, last - WINDOWS[-1] if row != left_out else last, -HOURLY):
            expected = expect(rates, row, end, HOURLY)
            total += deviance(
                observe(found, 0, row, end, HOURLY), expected, clump, scatter_of(found, row)
            )
    return total
