"""Makes a detector, renews its zones, and lets a lasting change become the norm."""

from collections.abc import Callable

import numpy as np

from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, Records
from streamclust.metrics import Metric
from streamclust.online.surges.arrays import (
    FLAT,
    HOURLY,
    KEPT_HOURS,
    KEPT_PERIODS,
    KIND,
    LEVELS,
    MAX_SURGES,
    MOMENTS,
    NEIGHBOURS,
    POINT,
    SCORE_BINS,
    SLOTS,
    SURGE,
    TALLY,
    Detector,
    new_zones,
)
from streamclust.online.timeline.clock import NEVER

MAX_ZONES = 256
SAMPLE_POINTS, SAMPLE_NUMBERS = 4096, 1 << 19
RECENT_SHARE = 4  # The ring of recent points is so many times smaller.
INNER_SHARE = 0.95  # of a zone's points lie within its radius
WORSE_FIT = 1.03  # New zones must serve the last weeks about as well as the old.
FEWEST_POINTS = 8
HOURS_TOGETHER, FLOW_POINTS = 2, 4.0  # for the flows at one time of day, and their prior


def new_detector(first: Floats, space: int, seed: int, interval_hours: float) -> Detector:
    """It has one zone, around the `first` point."""
    width, tally = first.shape[1], np.zeros(1, TALLY)
    size = 1 << max(256, min(SAMPLE_POINTS, SAMPLE_NUMBERS // width)).bit_length() - 1
    tally[["period", "floor", "space", "seed"]] = NEVER, NEVER, space, ~seed
    tally[["interval", "unit"]] = interval_hours, 1.0
    return Detector(
        tally,
        new_zones(1),
        np.zeros(MAX_SURGES, SURGE),
        np.array([(10.0, 0, 0, 0)] * 2, KIND),
        np.zeros(size // RECENT_SHARE, POINT),
        np.zeros(size, POINT),
        np.zeros((size // RECENT_SHARE, width)),
        np.zeros((size, width)),
        first.copy(),
        np.full((1, NEIGHBOURS), -1),
        np.zeros((KEPT_PERIODS, LEVELS, 2)),
        np.ones((KEPT_HOURS, 2, 3)),
        np.zeros((SLOTS, 2)),
        np.zeros((24, 2)),
        np.zeros(SLOTS),
        np.zeros((MOMENTS, 2)),
        np.zeros((2, SCORE_BINS)),
        *scratch_for(first),
    )


def scratch_for(centers: Floats) -> tuple[Floats, Floats]:
    return geometry.as_blocks(centers), np.ones((KEPT_HOURS, len(centers) + 1, 3))


def renew_zones(found: Detector, metric: Metric, centers: Floats, loads: Floats) -> Detector:
    """Take the heaviest clusters for zones, and share out the past among them as the sample is."""
    centers = centers[np.sort(np.argsort(-loads, kind="stable")[:MAX_ZONES])]
    if not len(centers) or np.array_equal(centers, found.centers):
        return found
    sample = found.sample[: found.tally["sampled"].item()]
    is_past = (sample["period"] < found.tally["period"] - KEPT_PERIODS) & (sample["weight"] > 0)
    rows = np.flatnonzero(is_past if 2 * is_past.sum() > len(sample) else sample["weight"] > 0)
    points, weights = found.sample_points[rows], sample["weight"][rows]
    lengths = Metric(
        "", geometry.MANHATTAN if metric.space == geometry.MANHATTAN else geometry.EUCLIDEAN
    )
    (old, before), (new, after) = (lengths.assign(points, one) for one in (found.centers, centers))
    if len(rows) < FEWEST_POINTS or (weights * after).sum() > WORSE_FIT * (weights * before).sum():
        return found
    hours = sample["period"][rows] // HOURLY % 24
    nearest = lengths.nearest(found.centers, centers)
    share_out = _measure_flows(old, new, weights, hours, nearest, len(centers))
    zones, counts, sums = (
        new_zones(len(centers)),
        share_out(found.counts),
        share_out(found.sums, True),
    )
    for name in ("scatter", "scatter_weight"):
        zones[name] = share_out(found.zones[name])
    _measure_levels(zones, new, after, weights)
    counts[:, 1:], zones["floor"] = 0.0, found.zones["floor"].max()
    neighbours = _find_neighbours(lengths.matrix(centers, centers), np.sqrt(zones["radius"][:-1]))
    blocks, shifted = scratch_for(centers)
    found.recent["weight"] = 0.0
    found = found._replace(zones=zones, centers=centers, neighbours=neighbours, counts=counts)
    found = found._replace(sums=sums, excess=share_out(found.excess), rates=shifted.copy())
    return found._replace(blocks=blocks, shifted=shifted)


def _measure_flows(
    old: Ints, new: Ints, weights: Floats, hours: Ints, nearest: Ints, count: int
) -> Callable[..., Floats]:
    """Return a function that takes columns by old zone to columns by new one.

    A little of each old zone goes to the new one that is `nearest` to it, so that none is lost.
    """
    old, new = np.append(old, np.arange(len(nearest))), np.append(new, nearest)
    weights = np.append(weights / weights.mean(), np.full(len(nearest), 1e-3))
    bins = np.append(hours // HOURS_TOGETHER, np.zeros(len(nearest), np.int64))
    pairs, members = np.unique(new * len(nearest) + old, return_inverse=True)
    targets, sources = np.divmod(pairs, len(nearest))
    flows = np.bincount(bins * len(pairs) + members, weights, 24 // HOURS_TOGETHER * len(pairs))
    flows = flows.reshape(-1, len(pairs))
    totals = np.array([np.bincount(sources, row)[sources] for row in flows])
    shares = flows.sum(axis=0) / totals.sum(axis=0)
    by_hour = (flows + FLOW_POINTS * shares) / (totals + FLOW_POINTS)
    by_slot = np.vstack([shares, by_hour[np.arange(SLOTS - 1) % 24 // HOURS_TOGETHER]])
    firsts = np.flatnonzero(np.diff(targets, prepend=-1))

    def share_out(columns: Floats, is_by_slot: bool = False) -> Floats:
        moved, parts = np.zeros((*columns.shape[:-1], count + 1)), by_slot if is_by_slot else shares
        moved[..., targets[firsts]] = np.add.reduceat(columns[..., sources] * parts, firsts, -1)
        moved[..., -1] = columns[..., -1]
        return moved

    return share_out


def _measure_levels(zones: Records, slots: Ints, distances: Floats, weights: Floats) -> None:
    count = len(zones) - 1
    sizes, order = (
        np.bincount(slots, minlength=count),
        np.argsort(slots + distances / (2 * distances.max() or 1.0)),
    )
    edges = np.cumsum(sizes) - sizes + (INNER_SHARE * sizes).astype(int)
    radii = distances[order[np.minimum(edges, len(order) - 1)]]
    radii = np.where(
        sizes >= FEWEST_POINTS,
        radii,
        np.maximum(radii * (sizes > 0), np.quantile(distances, INNER_SHARE)),
    )
    zones["radius"][:-1] = radii**2 * (1 + 1e-9)
    # A radius that fits the sample leaves more of the later points outside.
    spare = np.bincount(slots, weights, count) / np.maximum(sizes, 1)
    for name, factor, more in (("all", -1, 1), ("outer", 1, 1), ("outermost", 2, 0)):
        is_beyond = distances > factor * radii[slots] if factor > 0 else np.ones(len(slots), bool)
        zones[name][:-1] = np.bincount(slots, weights * is_beyond, count) + more * spare
        zones[name][-1] = zones[name][:-1].sum()


def _find_neighbours(apart: Floats, radii: Floats) -> Ints:
    """List each zone's nearest others, among those that it touches."""
    apart = np.where(apart <= 1.5 * (radii[:, None] + radii), apart, np.inf)
    np.fill_diagonal(apart, np.inf)
    nearest, neighbours = (
        np.argsort(apart, kind="stable")[:, :NEIGHBOURS],
        np.full((len(apart), NEIGHBOURS), -1),
    )
    is_near = np.isfinite(np.take_along_axis(apart, nearest, 1))
    neighbours[:, : nearest.shape[1]] = np.where(is_near, nearest, -1)
    return neighbours


def settle(found: Detector, at: int, metric: Metric) -> None:
    """Raise the baseline by what a surge brought in its last day, as if that had always come."""
    surge, sums, zones = found.surges[at], found.sums, found.zones
    sample = found.sample[: found.tally["sampled"].item()]
    slots = metric.nearest(found.sample_points[: len(sample)], found.centers)
    smooth = (np.roll(found.excess, 1, 0) + 2 * found.excess + np.roll(found.excess, -1, 0)) / 4
    hourly = np.maximum(smooth, 0.0)
    more = (
        np.vstack([hourly.mean(axis=0), hourly[np.arange(SLOTS - 1) % 24]]) * found.hours[:, None]
    )
    for row in np.flatnonzero(zones["surge"] == at).tolist():
        growth = more[FLAT, row] / max(sums[FLAT, row], found.tally["unit"].item())
        level = zones["level"][row]
        for each in {row, len(zones) - 1} if level else ():
            total, *beyond = found.counts[:, :, each].sum(axis=0)
            for name, weight in zip(("outer", "outermost"), beyond, strict=True):
                zones[name][each] = max(
                    zones[name][each], zones["all"][each] * weight / (total or 1)
                )
        if row == len(zones) - 1:
            sums[:] = sums + more if level else sums * (1 + growth)
            return
        sums[:, [row, -1]] += more[:, [row]]
        more[:, [row, -1]] -= more[:, [row]]
        # The zone's older points must not speak for it when the zones are renewed.
        is_new = sample["period"] >= surge["since"]
        if (is_new & (slots == row)).sum() >= FEWEST_POINTS:
            sample["weight"][~is_new & (slots == row)] = 0.0
