"""The arrays of a surge detector.

Time is cut into *periods* of five minutes. Space is cut into *zones*, which are the clusters as
they stood at some recent time, so that no open or merge disturbs a count. The row after the zones
is the whole stream. Each row is counted at three *levels*: all its points, those beyond its radius,
and those beyond twice that. The last two see a burst where there was nothing.
"""

from typing import NamedTuple

import numpy as np

from streamclust.kernels.arrays import Floats, Ints, Records
from streamclust.online.timeline.clock import NEVER

HOURLY = 12  # periods
KEPT_PERIODS, KEPT_HOURS = 48, 8
LEVELS = 3
NEIGHBOURS = 6
MAX_SURGES = 16  # that last at once
SCORE_BINS, BINS_PER_E = 320, 32  # of the logarithm of a score

# The columns of `sums` and `hours`: all hours together, each of the day, and each of the week.
FLAT, DAILY, WEEKLY, SLOTS = 0, 1, 25, 193
# The columns of `rates`: the prior of the daily pattern, that of the weekly one, and the forecast.
FORECAST = 2
# The rows of `moments`, each a weighted sum and its weight. A weekly spread follows a daily one.
CLUMPING, SCATTER, DAILY_SPREAD, STREAM_DAILY_SPREAD, MOMENTS = 0, 1, 2, 4, 6

TALLY = np.dtype(
    [
        *((name, "<i8") for name in ("period", "first_period", "floor", "seen", "sampled")),
        *((name, "<i8") for name in ("lasting", "is_touched", "is_due", "has_zones_due")),
        *((name, "<i8") for name in ("seed", "space", "zones_seen", "is_ready", "void_until")),
        ("silent_periods", "<i8"),
        ("low_hours", "<i8"),  # in a row, which were taken for an outage
        ("interval", "<f8"),  # between false alarms, in hours
        *((name, "<f8") for name in ("count", "weight", "squares")),  # of the points, faded
        ("unit", "<f8"),  # the weight that counts as one point
        ("missed", "<f8"),  # the weight that a present silence has cost
        ("owed", "<f8"),  # that which a backlog may yet bring
        ("watched", "<f8"),  # hours whose scores are in `peaks`, faded
    ]
)
# A burst where little is expected and a rise where much is have scores that don't compare.
BURST, RISE = range(2)
KIND = np.dtype([(name, "<f8") for name in ("threshold", "best", "last_best", "earlier_best")])
ZONE = np.dtype(
    [
        ("radius", "<f8"),  # a squared distance
        *((name, "<f8") for name in ("outer", "outermost", "all")),  # the levels' faded weights
        ("scatter", "<f8"),  # These two are a weighted sum and its weight.
        ("scatter_weight", "<f8"),
        ("surge", "<i8"),  # or -1
        ("level", "<i8"),  # These three are of its most surprising window.
        ("periods", "<i8"),
        ("kind", "<i8"),
        ("score", "<f8"),  # when it was last judged
        ("judged", "<i8"),
        ("floor", "<i8"),  # the first period that a window may cover
        ("surged", "<i8"),  # the last period in which it had a surge
        ("is_touched", "<i8"),  # a bit for each level that has had a point since it was judged
    ]
)
FREE, NEW, LASTING, ENDED, SETTLED = range(5)  # A settled surge has become the norm.
SURGE = np.dtype(
    [
        *((name, "<i8") for name in ("stage", "zone", "level", "since", "raised", "last_hot")),
        ("cluster", "<i8"),
        ("kind", "<i8"),
        *((name, "<f8") for name in ("observed", "expected", "later", "later_expected", "peak")),
    ]
)
HAS_LATE_POINT = 1 << LEVELS  # a further bit of `is_touched`
POINT = np.dtype([("period", "<i8"), ("zone", "<i8"), ("level", "<i8"), ("weight", "<f8")])


class Detector(NamedTuple):
    """All but `blocks` and `shifted` are stored."""

    tally: Records
    zones: Records
    surges: Records
    kinds: Records  # each with its best score of this hour, and of the two before
    recent: Records  # a ring of the latest points
    sample: Records  # of the last weeks
    recent_points: Floats
    sample_points: Floats
    centers: Floats
    neighbours: Ints  # by zone; -1 where there are fewer
    counts: Floats  # period x level x row
    rates: Floats  # hour x row x 3
    sums: Floats  # slot x row: the faded weight
    excess: Floats  # hour of the day x row: the last one's weight beyond its forecast
    hours: Floats  # by slot: the faded number of hours
    moments: Floats
    peaks: Floats  # by kind: a faded histogram of the scores' peaks
    blocks: Floats  # the centres, laid out for a search
    shifted: Floats  # scratch, like `rates`


def new_zones(count: int) -> Records:
    zones = np.zeros(count + 1, ZONE)
    zones[["radius", "surge", "floor", "surged"]] = np.inf, -1, NEVER, NEVER
    return zones
