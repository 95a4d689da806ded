"""Warns of a radius that leaves nearly every point alone, or puts nearly all in one cluster."""

import logging
import math

import numpy as np

from streamclust.online.groups.state import GroupState

CHECKS = {256: 0.97, 1024: 0.9, 8192: 0.9}  # counts of points, and the share that is too much
NEIGHBOURS_PER_1000 = 8  # that a good radius would reach
MOST_POINTS = 1024

log = logging.getLogger("streamclust")


def check_radius(state: GroupState, count: int) -> None:
    """Warn at most once for a model and all its keys."""
    weights, share = state.stats["weight"], CHECKS[count]
    total = weights.sum() + state.kept_groups()[1]["unlabelled"].sum()
    if state.groups.tally["founded"] > share * count:
        problem, points = "Nearly every point is alone", state.sample.points[:MOST_POINTS]
    elif weights.max(initial=0.0) > max(share, 0.95) * total:
        problem, points = "Nearly all points are in one cluster", state.sample.points[:MOST_POINTS]
    else:
        return
    apart = np.sort(state.metric.matrix(points, points), axis=1)
    rank = min(max(2, len(points) * NEIGHBOURS_PER_1000 // 1000), len(points) - 1)
    if "radius" in state.warned or not (radius := float(np.median(apart[:, rank]))):
        return
    state.warned.add("radius")
    better = f"a radius of {radius:.3g}{' km' * (state.metric.name == 'haversine')}"
    if state.settings["similarity"] is not None:
        better = f"a similarity of {1 - float(f'{1 - math.cos(radius):.2g}'):.12g}"
    log.warning(
        f"{problem}, among the first {count:,}. Unless that is right, try {better}, within which a "
        f"typical point has {rank} others among {len(points):,}."
    )
