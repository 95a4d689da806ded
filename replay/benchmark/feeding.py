"""A stream fed to a streamclust model in batches, and what came of it."""

from dataclasses import dataclass

import numpy as np

import streamclust as sc
from replay.benchmark.costs import held_cost
from replay.benchmark.streams import Stream
from streamclust.kernels.arrays import Floats

BATCH_POINTS = 4096


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    """A model's result on a stream: its final cost and centres, and how many it ever opened."""

    held_cost: float
    centers: Floats
    opens: int


def batches(points: Floats) -> list[Floats]:
    return [points[start : start + BATCH_POINTS] for start in range(0, len(points), BATCH_POINTS)]


def feed(model: sc.Model, stream: Stream) -> Outcome:
    """Feed the whole stream, and charge each point to the cluster that holds it at the end."""
    steps = [model.update(batch) for batch in batches(stream.points)]
    holders = model.resolve(np.concatenate([step.labels for step in steps]))
    live = model.clusters()
    return Outcome(
        held_cost(stream.points, holders, live.ids, live.centers, stream.metric),
        live.centers,
        sum(event.type == "open" for step in steps for event in step.events),
    )
