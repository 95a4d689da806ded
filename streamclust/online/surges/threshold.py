"""The scores above which an alarm is raised, from the stream's own past scores.

Their peaks have a nearly exponential tail. Its slope is measured where there are many peaks, so a
few real surges among them do not raise the threshold. Bursts and rises share the false alarms.
"""

import math

from streamclust.kernels.arrays import Floats
from streamclust.kernels.jit import step
from streamclust.online.surges.arrays import BINS_PER_E, BURST, HOURLY, RISE, SCORE_BINS, Detector

FEWEST_PEAKS = 24.0  # above the score from which the tail is followed
LEAST_SLOPE, LEAST_THRESHOLD = 1.0, 4.0
MEMORY_HOURS, MEMORY_INTERVALS = 240.0, 24.0
RISE_WEIGHT = 3.0  # A peak of a rise earns so many times the false alarms that one of a burst does.


@step
def note_peak(found: Detector, kind: int, score: float) -> None:
    found.peaks[kind, min(SCORE_BINS - 1, int(BINS_PER_E * math.log(max(score, 1.0))))] += 1


@step
def note_hour(found: Detector) -> None:
    for at in range(len(found.kinds)):
        kind = found.kinds[at]
        if kind.last_best >= max(kind.best, kind.earlier_best) and kind.last_best > 0:
            note_peak(found, at, kind.last_best)
        kind.earlier_best, kind.last_best, kind.best = kind.last_best, kind.best, 0.0


@step
def set_thresholds(found: Detector, hours: float) -> None:
    """Let some hours pass, and set them anew."""
    tally, bursts, rises = found.tally[0], 0.0, 0.0
    # The first scores come from a poor forecast, so they are forgotten sooner.
    age = (tally.period - tally.first_period) / HOURLY
    share = math.exp(
        -hours / min(24 + age / 2, max(MEMORY_HOURS, MEMORY_INTERVALS * tally.interval))
    )
    tally.watched *= share
    for at in range(SCORE_BINS):
        found.peaks[BURST, at] *= share
        found.peaks[RISE, at] *= share
        bursts, rises = bursts + found.peaks[BURST, at], rises + found.peaks[RISE, at]
    allowed = max(tally.watched, 1.0) / tally.interval / (bursts + 1 + RISE_WEIGHT * (rises + 1))
    least = LEAST_THRESHOLD + math.log(max(1.0, tally.interval / 24))
    for kind, total, weight in ((BURST, bursts, 1.0), (RISE, rises, RISE_WEIGHT)):
        score = _follow_tail(found.peaks[kind], total, allowed * weight * (total + 1))
        found.kinds[kind].threshold = max(least + 4 / math.sqrt(1 + total), score)


@step
def _follow_tail(peaks: Floats, total: float, allowed: float) -> float:
    rank = max(allowed, min(FEWEST_PEAKS, total / 3), 0.5)
    score, lower = _score_at(peaks, rank), max(min(4 * rank, total), 1.5 * rank)
    slope = max(LEAST_SLOPE, (score - _score_at(peaks, lower)) / math.log(lower / rank))
    upper = (_score_at(peaks, rank / 2) - score) / math.log(2)
    return score + math.log(rank / allowed) * max(LEAST_SLOPE, (slope + min(3 * slope, upper)) / 2)


@step
def _score_at(peaks: Floats, rank: float) -> float:
    """Return the score that so many peaks have passed."""
    for at in range(SCORE_BINS - 1, -1, -1):
        if peaks[at] >= rank:
            return math.exp((at + 1 - rank / peaks[at]) / BINS_PER_E)
        rank -= peaks[at]
    return 1.0
