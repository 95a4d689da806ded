"""The kernel that counts points, closes periods, and raises and ends surges."""

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.kernels.random import uniform
from streamclust.online.surges import baseline, scoring, threshold
from streamclust.online.surges.arrays import (
    BURST,
    DAILY,
    ENDED,
    FLAT,
    FREE,
    HAS_LATE_POINT,
    HOURLY,
    KEPT_HOURS,
    KEPT_PERIODS,
    LASTING,
    LEVELS,
    NEIGHBOURS,
    NEW,
    SETTLED,
    Detector,
)
from streamclust.online.surges.baseline import OUTAGE_POINTS, OUTAGE_SHARE
from streamclust.online.surges.scoring import WINDOWS, Excess, strength
from streamclust.online.timeline.clock import NEVER, PERIOD

LEARNING_HOURS, LEARNING_POINTS = 16, 100
SCORING_HOURS = 3  # that are learned before any score is noted
QUIET_PERIODS = HOURLY  # after which a surge has ended
LONGEST_PERIODS = 26 * HOURLY  # after which it is the norm
MOST_PEAK = 1.5  # thresholds. However great a surge is, it raises the threshold no more than that.
HOT_SCORE = 3.0  # over the last hour, which keeps a surge going
CALM_SHARE = 0.6  # of a threshold. Zones are not renewed after an hour that came nearer.
SUPPORTING_SCORE = 3.0  # What a neighbour scores beyond it counts for a zone too.
ZONE_GROWTH = 0.3  # of the faded point count, between two renewals of the zones
SKIPPED_PERIODS = 14 * 24 * HOURLY  # of a silence. The rest of a longer one is passed over.


@direct
@kernel
def watch(
    found: Detector, points: Floats, weights: Floats, moments: Ints, nows: Ints, start: int
) -> int:
    """Count rows from `start` on. Return the first that is left, early if `is_due` is set."""
    tally = found.tally[0]
    for row in range(start, len(points)):
        if nows[row] // PERIOD != tally.period:
            _pass_periods(found, nows[row] // PERIOD)
            if tally.is_due:
                return row
        period = min(moments[row], nows[row]) // PERIOD
        if weights[row] > 0:
            _count(found, points[row], weights[row], period)
    return len(points)


@direct
@kernel
def pass_time(found: Detector, moment: int) -> None:
    """Close the periods before a moment, or fewer if `is_due` is set."""
    _pass_periods(found, moment // PERIOD)


@direct
@kernel
def renew_forecasts(found: Detector) -> None:
    _forecast_around(found)


@inline
def _count(found: Detector, point: Floats, weight: float, period: int) -> None:
    tally, stream = found.tally[0], len(found.centers)
    tally.seen, tally.count = tally.seen + 1, tally.count + 1
    tally.weight, tally.squares = tally.weight + weight, tally.squares + weight * weight
    if period <= tally.period - KEPT_PERIODS:
        return
    zone, squared = geometry.nearest(tally.space, found.blocks, stream, point)
    radius = found.zones[zone].radius
    level = (squared > radius) + (squared > 4 * radius)
    for each in range(level + 1):
        found.counts[period % KEPT_PERIODS, each, zone] += weight
        found.counts[period % KEPT_PERIODS, each, stream] += weight
    touched = (2 << level) - 1 | (HAS_LATE_POINT if period < tally.period else 0)
    found.zones[zone].is_touched |= touched
    tally.is_touched |= touched
    place = tally.seen & (len(found.recent) - 1)
    noted = found.recent[place]
    noted.period, noted.zone, noted.level, noted.weight = period, zone, level, weight
    geometry.copy(found.recent_points[place], point)
    drawn = tally.sampled
    if drawn == len(found.sample):
        drawn = int(uniform(tally.seed, tally.seen) * max(tally.count, drawn))
    if drawn < len(found.sample):
        found.sample[drawn], tally.sampled = noted, max(tally.sampled, drawn + 1)
        geometry.copy(found.sample_points[drawn], point)


@step
def _pass_periods(found: Detector, target: int) -> None:
    tally = found.tally[0]
    if tally.period == NEVER:
        tally.period, tally.first_period = target, target + 1  # The first is seldom whole.
    silence = 0
    while tally.period < target and not tally.is_due:
        if silence > SKIPPED_PERIODS:
            _jump(found, target)
            return
        _close_period(found, tally.period)
        tally.period, silence = tally.period + 1, tally.silent_periods
        _clear(found, tally.period)
        if tally.period % HOURLY == 0:
            _begin_hour(found, tally.period // HOURLY)
    if tally.period > target:
        _jump(found, target)


@step
def _jump(found: Detector, target: int) -> None:
    """Go on from another time, after a long silence or where the clock was set back."""
    tally = found.tally[0]
    for period in range(KEPT_PERIODS):
        _clear(found, period)
    tally.period, tally.floor, tally.first_period = target, target, min(tally.first_period, target)
    for zone in found.zones:
        zone.floor = zone.surged = NEVER
    for at in range(len(found.surges)):
        if found.surges[at].stage == LASTING:
            _end(found, at, ENDED)
    _forecast_around(found)


@step
def _clear(found: Detector, period: int) -> None:
    counts = found.counts[period % KEPT_PERIODS]
    for level in range(LEVELS):
        for row in range(counts.shape[1] if counts[level, -1] else 0):
            counts[level, row] = 0.0


@step
def _forecast_around(found: Detector) -> None:
    hour = found.tally[0].period // HOURLY
    for other in range(hour + 2 - KEPT_HOURS, hour + 2):
        baseline.forecast_all(found, other, found.rates[other % KEPT_HOURS])


@step
def _begin_hour(found: Detector, hour: int) -> None:
    tally, learned = found.tally[0], found.hours[FLAT]
    if tally.weight:
        tally.unit = tally.squares / tally.weight
    if not learned:
        _forecast_around(found)
    baseline.learn(found, hour - 2)
    if learned < LEARNING_HOURS:
        _forecast_around(found)
    baseline.forecast_all(found, hour + 1, found.rates[(hour + 1) % KEPT_HOURS])
    is_calm = not tally.lasting
    for kind in found.kinds:
        is_calm &= kind.best < CALM_SHARE * kind.threshold
    threshold.note_hour(found)
    if found.hours[FLAT] > learned:  # An outage is not watched, and makes nothing fade.
        tally.watched += learned >= SCORING_HOURS
        if hour % 24 == 0:
            baseline.fade_day(found)
        if hour % 6 == 0 or not tally.is_ready:
            threshold.set_thresholds(found, 6.0 if tally.is_ready else 1.0)
        tally.is_ready |= learned >= LEARNING_HOURS and tally.seen >= LEARNING_POINTS
    if tally.seen - tally.zones_seen > ZONE_GROWTH * tally.count and (
        is_calm or not tally.is_ready
    ):
        tally.is_due = tally.has_zones_due = 1


@step
def _close_period(found: Detector, period: int) -> None:
    tally, stream = found.tally[0], len(found.centers)
    tally.silent_periods = 0 if tally.is_touched else tally.silent_periods + 1
    if found.hours[FLAT] < SCORING_HOURS:
        return
    _watch_for_backlog(found, period)
    for at in range(len(found.surges) if tally.lasting else 0):
        if found.surges[at].stage == LASTING:
            _follow(found, at, period)
    if not tally.is_touched:
        return
    found.zones[stream].is_touched, tally.is_touched = tally.is_touched, 0
    _judge_touched(found, period)
    while _raise_best(found, period):
        pass
    for zone in found.zones:
        zone.is_touched = 0


@step
def _watch_for_backlog(found: Detector, period: int) -> None:
    """Void the burst in which points that are stamped on arrival come after an outage."""
    tally, stream = found.tally[0], len(found.centers)
    observed = found.counts[period % KEPT_PERIODS, 0, stream]
    expected = scoring.expect(found.rates, stream, period, 1)
    if observed <= OUTAGE_SHARE * expected:
        tally.missed += expected - observed
        return
    if tally.missed > OUTAGE_POINTS * baseline.clump_of(found):
        tally.owed, tally.void_until = tally.owed + 2 * tally.missed, period + 1
    tally.missed = 0.0
    if tally.owed > 0 and (observed > 1.3 * expected or period <= tally.void_until):
        tally.owed -= max(0.0, observed - expected)
        if observed > 1.3 * expected:
            tally.floor, tally.void_until = period + 1, period + 2
    else:
        tally.owed = 0.0


@inline
def _judge(found: Detector, level: int, row: int, period: int, most: int) -> Excess:
    if level or row < len(found.centers):
        return scoring.judge(found, found.rates, level, row, period, most)
    if not (
        found.hours[DAILY + (period // HOURLY + 1) % 24]
        and found.hours[DAILY + period // HOURLY % 24]
    ):
        return Excess(0.0, 0, BURST)  # Nothing is known of this time of day yet.
    return scoring.judge_stream(found, period, most)


@step
def _judge_touched(found: Detector, period: int) -> None:
    tally, stream = found.tally[0], len(found.centers)
    for row in range(stream + 1):
        zone = found.zones[row]
        if zone.is_touched and zone.surge < 0:
            usual = scoring.expect(found.rates, row, period, 1)
            zone.score, zone.judged = 0.0, period
            for level in range(1 if row == stream and tally.lasting else LEVELS):
                # No window gains by a period that is quieter than usual.
                is_busy = found.counts[period % KEPT_PERIODS, level, row] > (0 if level else usual)
                if zone.is_touched >> level & 1 and (is_busy or zone.is_touched & HAS_LATE_POINT):
                    excess = _judge(found, level, row, period, WINDOWS[-1])
                    if strength(found, excess.score, excess.kind) > strength(
                        found, zone.score, zone.kind
                    ):
                        zone.score, zone.periods, zone.kind = excess
                        zone.level = level


@step
def _raise_best(found: Detector, period: int) -> bool:
    """Raise the most surprising excess, or add it to a surge nearby. Return False if none."""
    tally, stream = found.tally[0], len(found.centers)
    best, best_row = 0.0, 0
    for row in range(stream + 1):
        zone = found.zones[row]
        score = zone.score if zone.is_touched and zone.surge < 0 else 0.0
        for at in range(NEIGHBOURS if score > SUPPORTING_SCORE and row < stream else 0):
            other = found.zones[found.neighbours[row, at]]
            is_recent = found.neighbours[row, at] >= 0 and period - other.judged < HOURLY
            if (
                is_recent
                and other.surge < 0
                and other.kind == zone.kind
                and other.score <= zone.score
            ):
                score += max(0.0, other.score - SUPPORTING_SCORE)
        kind = found.kinds[zone.kind]
        if score > kind.threshold and tally.is_ready:
            if strength(found, score, zone.kind) > strength(
                found, best, found.zones[best_row].kind
            ):
                best, best_row = score, row
        elif score > kind.best and _find_nearby(found, row) < 0:
            kind.best = score
    if not best:
        return False
    best_level, best_periods = found.zones[best_row].level, found.zones[best_row].periods
    zone, at = found.zones[best_row], _find_nearby(found, best_row)
    zone.is_touched = 0
    if (
        at < 0
        and (best_level or best_row < stream)
        and scoring.fits_other_hour(found, best_level, best_row, period)
    ):
        return True
    if at < 0:
        at = _begin_surge(found, best_row, best_level, period, best_periods)
        found.surges[at].kind, found.surges[at].peak = zone.kind, best
        # Its own peak is noted when it ends, and the scores that led up to it are no other.
        kind = found.kinds[zone.kind]
        kind.best = kind.last_best = 0.0
    surge = found.surges[at]
    zone.surge, zone.surged, zone.score = at, period, 0.0
    periods = min(
        period + 1 - surge.since, best_periods if surge.stage == LASTING else WINDOWS[-1] + 1
    )
    surge.observed += scoring.observe(found, best_level, best_row, period, periods)
    surge.expected += _expect(found, best_level, best_row, period, periods)
    surge.last_hot = period
    return True


@step
def _expect(found: Detector, level: int, row: int, period: int, periods: int) -> float:
    usual = scoring.expect(found.rates, row, period, periods) * scoring.share_of_level(
        found, level, row
    )
    if level or row < len(found.centers):
        return usual * scoring.scale_of(found, found.rates, level, row, period, periods)
    return usual


@step
def _find_nearby(found: Detector, row: int) -> int:
    """Return the surge that a row would be part of, or -1."""
    stream = len(found.centers)
    if not found.tally[0].lasting or row == stream:
        return -1
    for other in found.neighbours[row]:
        if other >= 0 and found.zones[other].surge >= 0:
            return int(found.zones[other].surge)
    for other in range(stream):
        for near in found.neighbours[other]:
            if near == row and found.zones[other].surge >= 0:
                return int(found.zones[other].surge)
    return int(found.zones[stream].surge) if found.zones[stream].level else -1


@step
def _begin_surge(found: Detector, row: int, level: int, period: int, periods: int) -> int:
    """Each has a `since` of its own, by which its `calm` names it. Past the limit, one grows."""
    tally, since, at = found.tally[0], period + 1 - periods, len(found.surges) - 1
    for other in range(len(found.surges) - 1, -1, -1):
        at = other if found.surges[other].stage == FREE else at
    surge = found.surges[at]
    if surge.stage != FREE:
        return at
    for _ in range(len(found.surges)):
        for rival in found.surges:
            since -= rival.stage != FREE and rival.since == since
    surge.stage, surge.zone, surge.level, surge.since, surge.raised = NEW, row, level, since, period
    surge.observed = surge.expected = surge.later = surge.later_expected = surge.peak = 0.0
    tally.lasting, tally.is_due = tally.lasting + 1, 1
    return at


@step
def _follow(found: Detector, at: int, period: int) -> None:
    tally, surge, best = found.tally[0], found.surges[at], 0.0
    for row in range(len(found.zones)):
        zone = found.zones[row]
        if zone.surge == at:
            zone.surged = period
            excess = _judge(found, zone.level, row, period, HOURLY)
            best = max(best, excess.score)
            if period <= surge.raised + HOURLY and excess.kind == surge.kind:
                surge.peak = max(surge.peak, excess.score)
            if row == len(found.centers) or found.zones[-1].surge != at:
                observed, expected = (
                    scoring.observe(found, zone.level, row, period, 1),
                    _expect(found, zone.level, row, period, 1),
                )
                surge.later, surge.later_expected = (
                    surge.later + observed,
                    surge.later_expected + expected,
                )
    if best > HOT_SCORE and surge.later > surge.later_expected:
        surge.observed, surge.expected = (
            surge.observed + surge.later,
            surge.expected + surge.later_expected,
        )
        surge.last_hot, surge.later, surge.later_expected = period, 0.0, 0.0
    # Where few points are due, an hour without many of them says little.
    is_told = surge.later_expected * surge.observed / surge.expected > 8 * tally.unit
    if (
        period - surge.last_hot >= (QUIET_PERIODS if is_told else 4 * QUIET_PERIODS)
        and surge.later < surge.later_expected * (1 + surge.observed / surge.expected) / 2
    ):
        _end(found, at, ENDED)
    elif period - surge.raised >= LONGEST_PERIODS:
        _end(found, at, SETTLED)


@step
def _end(found: Detector, at: int, stage: int) -> None:
    tally, surge = found.tally[0], found.surges[at]
    surge.stage, tally.lasting, tally.is_due = stage, tally.lasting - 1, 1
    most = MOST_PEAK * found.kinds[surge.kind].threshold
    threshold.note_peak(found, surge.kind, min(surge.peak, most))
