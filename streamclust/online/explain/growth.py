"""`growth`: a cluster's share of the latest fifth of the weight, over its share of all.

It is NaN where chance, or the summary's blur at the cluster's borders, could explain it.
"""

import numpy as np

from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.demand import Demand
from streamclust.online.parts.trend import Span

RECENT_SHARE = 0.2
STANDARD_ERRORS = 2.75
BLUR = 0.35  # the error of a share in the summary, times the root of its micro-clusters


def growth_in_sample(slots: Ints, weights: Floats, indices: Ints, count: int) -> Floats:
    """Tell it from points with their indices, which are all the points while those are few."""
    order = np.argsort(-indices, kind="stable")
    later, is_recent = np.cumsum(weights[order]) - weights[order], np.zeros(len(indices))
    is_recent[order] = (later < RECENT_SHARE * weights.sum()) & (indices[order] >= 0)
    recent, whole, squares = (
        np.bincount(slots, one, count) for one in (weights * is_recent, weights, weights**2)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        growth = recent / recent.sum() / (whole / whole.sum())
        noise = squares / whole**2 * (whole.sum() / recent.sum() - 1) * (1 - whole / whole.sum())
        return _beyond_chance(growth, noise)


def growth_in_spans(
    spans: list[Span], slot_of: dict[int, int], summary: Demand, total: float
) -> Floats | None:
    """Tell it from exact counts, or return None if they don't reach back far enough.

    `slot_of` gives the live cluster that holds each id. A span's counts are set against the shares
    that the whole stream gives to the centres of that time.
    """
    count, shares, counted = max(slot_of.values()) + 1, list[Floats](), []
    for span in spans:
        shares.append(
            _share_out(span, slot_of, summary, count) if len(span.ids) or not shares else shares[-1]
        )
        counted.append(
            [_sum_by_slot(span.labels, column, slot_of, count) for column in span.sums.T]
        )
    loads = np.array([span.sums[:, 0].sum() for span in spans[1:]])
    if loads.sum() < RECENT_SHARE * total * (1 - 1e-9):
        return None
    seen, squares = np.array(counted[1:]).transpose(1, 0, 2)
    before, after = (np.array(one) * loads[:, None] for one in (shares[:-1], shares[1:]))
    with np.errstate(invalid="ignore", divide="ignore"):
        later = np.cumsum(loads[::-1])[::-1] - loads
        recent = np.nan_to_num(np.clip((RECENT_SHARE * total - later) / loads, 0, 1))[:, None]
        observed, low, high = (
            (recent * one).sum(axis=0)
            for one in (seen, np.minimum(before, after), np.maximum(before, after))
        )
        expected, always = (low + high) / 2, (before + after).sum(axis=0) / 2
        noise = (
            np.nan_to_num(squares.sum(axis=0) / seen.sum(axis=0), nan=squares.sum() / seen.sum())
            / expected
        )
        blur = BLUR**2 / np.maximum(shares[-1] * len(summary), 1)
        plain = _beyond_chance(observed / np.clip(observed, low, high), noise + blur)
        # The summary's error is much the same in every span, so the earlier ones measure it.
        bias = seen.sum(axis=0) / always
        moved = np.abs(after - shares[-1] * loads[:, None]).sum(axis=0) / always
        doubt = ((high - low) / expected) ** 2 / 12 + blur * np.minimum(
            moved + 1 - loads.sum() / total, 1
        ) / 2
        refined = _beyond_chance(observed / expected / bias, noise + doubt)
        is_usable = ((bias - 1) ** 2 < STANDARD_ERRORS**2 * blur) & (loads.sum() > total / 2)
    return np.minimum(np.where(is_usable, refined, plain), 1 / RECENT_SHARE)


def _share_out(span: Span, slot_of: dict[int, int], summary: Demand, count: int) -> Floats:
    if not (len(span.ids) and len(summary)):
        return np.zeros(count)
    served = np.bincount(
        summary.metric.nearest(summary.means, span.centers), summary.weights, len(span.ids)
    )
    return _sum_by_slot(span.ids, served / served.sum(), slot_of, count)


def _sum_by_slot(ids: Ints, values: Floats, slot_of: dict[int, int], count: int) -> Floats:
    slots = np.array([slot_of.get(one, count) for one in ids.tolist()], np.int64)
    return np.bincount(slots, values, count + 1)[:count].astype(float)


def _beyond_chance(growth: Floats, variance: Floats) -> Floats:
    """The root of a count is nearly normal, even where few are expected."""
    is_clear = 4 * (np.sqrt(growth) - 1) ** 2 > STANDARD_ERRORS**2 * variance + 1e-12
    return np.where(is_clear & np.isfinite(growth), growth, np.nan)
