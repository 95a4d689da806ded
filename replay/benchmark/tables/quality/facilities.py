"""The cost of facility location, beside Meyerson's online rule."""

from collections.abc import Iterator
from statistics import fmean, geometric_mean

import streamclust as sc
from replay.benchmark.feeding import feed
from replay.benchmark.peers.meyerson import meyerson
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_most

WORST_RATIO = 1.50
MEAN_RATIO = 1.20
SEEDS = range(3)


def measure(run: Run) -> Iterator[Table]:
    table = Table(
        "facilities",
        "Facility location cost",
        [
            "Stream",
            "Cost ratio",
            "Facilities",
            "Reference's facilities",
            "Meyerson's ratio",
            "Meyerson's facilities",
        ],
        f"Default settings. Meyerson's figures are means of {len(SEEDS)} seeds.",
    )
    ratios, peer_ratios = [], []
    for stream in run.streams():
        price, best = stream.facility_cost, stream.best_facility_total
        outcome = feed(sc.IncrementalFacilityLocation(price, metric=stream.metric), stream)
        ratios.append((outcome.held_cost + price * len(outcome.centers)) / best)
        runs = [meyerson(stream.points, price, stream.metric, seed) for seed in SEEDS]
        peer_ratios.append(fmean(total for total, _ in runs) / best)
        table.add(
            stream.name,
            at_most(ratios[-1], WORST_RATIO),
            len(outcome.centers),
            stream.best_facility_count,
            peer_ratios[-1],
            round(fmean(count for _, count in runs)),
        )
    if ratios:
        mean = at_most(geometric_mean(ratios), MEAN_RATIO)
        table.add("Geometric mean", mean, "", "", geometric_mean(peer_ratios), "")
    yield table
