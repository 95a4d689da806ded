"""What to expect of each zone in each hour, and how far counts scatter around that.

A forecast begins flat, and is drawn towards the same hour of earlier days, and then of earlier
weeks, by as much as those have proved to foretell. A count with the mean m has the variance
`clump` m + `scatter` m². An hour is learned one hour after its end, so that late points are in it.
"""

import math

from streamclust.kernels.arrays import Floats
from streamclust.kernels.jit import inline, step
from streamclust.online.surges.arrays import (
    CLUMPING,
    DAILY,
    DAILY_SPREAD,
    FLAT,
    FORECAST,
    HOURLY,
    KEPT_HOURS,
    KEPT_PERIODS,
    SCATTER,
    STREAM_DAILY_SPREAD,
    WEEKLY,
    Detector,
)

MEMORY_DAYS = 28.0
FIRST_SCATTER, FIRST_DAILY_SPREAD, FIRST_WEEKLY_SPREAD = 0.05, 0.25, 0.05  # relative variances
OWN_SCATTER_WEIGHT = 24.0  # hours of a zone, which count as much as all the other zones
MOST_SCATTER = 0.5  # More comes from bursts, for which the threshold allows.
MOST_SQUARED_ERRORS = 12.0
MOST_LOW_HOURS = 48  # A longer outage with some points in it is a lasting change.
SPARSE_POINTS, SPARSE_HOURS = 10, 11  # With fewer an hour, the scatter is measured only so often.
OUTAGE_SHARE, OUTAGE_POINTS = 0.2, 30.0


@inline
def clump_of(found: Detector) -> float:
    """The weight that arrives as one."""
    clumping = (found.moments[CLUMPING, 0] + 10) / (found.moments[CLUMPING, 1] + 10)
    return float(found.tally[0].unit * max(1.0, clumping))


@inline
def scatter_of(found: Detector, row: int) -> float:
    """A zone's own scatter is drawn towards that of all zones. The stream has only its own."""
    zone, shared, weight = found.zones[row], FIRST_SCATTER, 1.0
    if row < len(found.centers):
        shared = (found.moments[SCATTER, 0] + FIRST_SCATTER) / (found.moments[SCATTER, 1] + 1)
        weight = OWN_SCATTER_WEIGHT
    scatter = (zone.scatter + shared * weight) / (zone.scatter_weight + weight)
    return float(min(MOST_SCATTER, max(1e-3, scatter)))


@inline
def forecast(found: Detector, row: int, hour: int, rates: Floats) -> None:
    """Fill `rates[row]` for an hour. The whole stream's row must be filled first."""
    stream, clump, scatter = len(found.centers), clump_of(found), scatter_of(found, row)
    hours = max(found.hours[FLAT], 1.0)
    rate = (found.sums[FLAT, row] + found.tally[0].unit / 2) / hours
    for level in range(2):
        slot = WEEKLY + hour % 168 if level else DAILY + hour % 24
        if row < stream:  # A zone is taken to follow the whole stream, until it shows otherwise.
            rate *= rates[stream, level + 1] / rates[stream, level]
        rates[row, level] = rate
        moment = level + (DAILY_SPREAD if row < stream else STREAM_DAILY_SPREAD)
        first = FIRST_WEEKLY_SPREAD if level else FIRST_DAILY_SPREAD
        spread = (found.moments[moment, 0] + first) / (found.moments[moment, 1] + 1)
        if spread > 0:
            prior_hours = (clump / rate + scatter) / spread
            rate = (found.sums[slot, row] + prior_hours * rate) / (found.hours[slot] + prior_hours)
    rates[row, FORECAST] = rate


@step
def forecast_all(found: Detector, hour: int, rates: Floats) -> None:
    for row in range(len(found.centers), -1, -1):
        forecast(found, row, hour, rates)


@step
def learn(found: Detector, hour: int) -> None:
    tally, stream, rates = found.tally[0], len(found.centers), found.rates[hour % KEPT_HOURS]
    total, expected = _count_hour(found, hour, 0, stream), rates[stream, FORECAST]
    is_known = found.hours[DAILY + hour % 24] > 0
    is_low = total < OUTAGE_SHARE * expected and expected - total > OUTAGE_POINTS * tally.unit
    is_low = (is_low and is_known) or (not total and tally.missed > OUTAGE_POINTS * tally.unit)
    tally.low_hours = tally.low_hours + (total > 0) if is_low else 0
    if hour * HOURLY < max(tally.first_period, tally.floor) or (
        is_low and tally.low_hours <= MOST_LOW_HOURS
    ):
        return
    prior = clump_of(found) / scatter_of(found, stream)
    scale = (total + prior) / (expected + prior)
    is_measured = expected > SPARSE_POINTS * tally.unit or hour % SPARSE_HOURS == 0
    for row in range(stream + 1):
        weight = _count_hour(found, hour, 0, row) if total else 0.0
        found.excess[hour % 24, row] = weight - rates[row, FORECAST]
        if weight or is_measured:
            _learn_row(found, row, hour, weight, scale if row < stream else 1.0, is_measured)
    found.hours[FLAT] += 1
    found.hours[DAILY + hour % 24] += 1
    found.hours[WEEKLY + hour % 168] += 1


@inline
def _count_hour(found: Detector, hour: int, level: int, row: int) -> float:
    total = 0.0
    for period in range(hour * HOURLY, (hour + 1) * HOURLY):
        total += found.counts[period % KEPT_PERIODS, level, row]
    return total


@inline
def _learn_row(
    found: Detector, row: int, hour: int, weight: float, scale: float, is_measured: bool
) -> None:
    """A surge teaches no more than a busy hour would, except to a slot that is new."""
    zone, rates, stream = found.zones[row], found.rates[hour % KEPT_HOURS, row], len(found.centers)
    clump, scatter, mean = clump_of(found), scatter_of(found, row), rates[FORECAST] * scale
    variance, taught = clump * mean + scatter * mean * mean, weight
    daily, weekly = DAILY + hour % 24, WEEKLY + hour % 168
    if zone.surged >= hour * HOURLY or found.zones[stream].surged >= hour * HOURLY:
        usual = rates[FORECAST]
        taught = min(weight, usual + 2 * math.sqrt(clump * usual + scatter * usual * usual))
    elif is_measured and found.hours[daily] > 0:
        _learn_scatter(found, row, weight, mean, variance)
        for level in range(2):
            slot = weekly if level else daily
            if found.hours[slot] > 0:
                past, moment = (
                    found.sums[slot, row] / found.hours[slot],
                    level + (DAILY_SPREAD if row < stream else STREAM_DAILY_SPREAD),
                )
                _learn_spread(found, moment, weight / scale, past, rates[level], clump)
    if weight and zone.surged < hour * HOURLY:
        zone.all += weight
        zone.outer += _count_hour(found, hour, 1, row)
        zone.outermost += _count_hour(found, hour, 2, row)
    found.sums[FLAT, row] += taught
    found.sums[daily, row] += taught if found.hours[daily] else weight
    found.sums[weekly, row] += taught if found.hours[weekly] else weight


@inline
def _learn_scatter(found: Detector, row: int, weight: float, mean: float, variance: float) -> None:
    zone, clump, scatter = found.zones[row], clump_of(found), scatter_of(found, row)
    error = min((weight - mean) ** 2, MOST_SQUARED_ERRORS * (variance + clump * clump))
    share = (mean / (mean + clump / (scatter + 0.01))) ** 2  # how much the hour tells of it
    told = share * (error - clump * mean) / (mean * mean)
    zone.scatter, zone.scatter_weight = zone.scatter + told, zone.scatter_weight + share
    if row < len(found.centers):
        found.moments[SCATTER, 0] += told
        found.moments[SCATTER, 1] += share
        unit = found.tally[0].unit
        share = (clump * mean / variance) ** 2 * min(1.0, mean / unit)
        found.moments[CLUMPING, 0] += share * (error - scatter * mean * mean) / (unit * mean)
        found.moments[CLUMPING, 1] += share


@inline
def _learn_spread(
    found: Detector, moment: int, weight: float, past: float, prior: float, clump: float
) -> None:
    """How much a slot differs from its prior is the covariance of its new and its past hours."""
    share, most = (0.1 / (clump / prior + 0.1)) ** 2, 3 + 2 * clump / prior
    found.moments[moment, 0] += share * min(weight / prior - 1, most) * min(past / prior - 1, most)
    found.moments[moment, 1] += share


@step
def fade_day(found: Detector) -> None:
    tally, share = found.tally[0], math.exp(-1 / MEMORY_DAYS)
    tally.count, tally.weight, tally.squares = (
        tally.count * share,
        tally.weight * share,
        tally.squares * share,
    )
    for slot in range(len(found.hours)):
        found.hours[slot] *= share
        for row in range(len(found.zones)):
            found.sums[slot, row] *= share
    for zone in found.zones:
        zone.all, zone.outer, zone.outermost = (
            zone.all * share,
            zone.outer * share,
            zone.outermost * share,
        )
        zone.scatter, zone.scatter_weight = zone.scatter * share**4, zone.scatter_weight * share**4
    for moment in range(len(found.moments)):
        found.moments[moment, 0] *= share**4 if moment in (SCATTER, CLUMPING) else share
        found.moments[moment, 1] *= share**4 if moment in (SCATTER, CLUMPING) else share
