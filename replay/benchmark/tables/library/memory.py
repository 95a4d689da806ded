"""Memory, time per point and checkpoint size as a generated stream grows tenfold."""

import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

import streamclust as sc
from replay.benchmark.feeding import BATCH_POINTS
from replay.benchmark.machine import resident_bytes
from replay.benchmark.run import Run
from replay.benchmark.table import Table, at_most
from streamclust.kernels.arrays import Floats

STAGE_POINTS = 1_000_000
QUICK_STAGE_POINTS = 20_000
STAGES_SHOWN = (1, 2, 5, 10)
HOT_SPOTS = 50
MEMORY_GROWTH = 1.05
TIME_GROWTH = 1.25
CHECKPOINT_KB = 1000


@dataclass(frozen=True, slots=True)
class Reading:
    """What is measured at the end of one stage of the stream."""

    clusters: int
    resident_bytes: int
    seconds_per_point: float
    checkpoint_bytes: int


def measure(run: Run) -> Iterator[Table]:
    stage_points = QUICK_STAGE_POINTS if run.quick else STAGE_POINTS
    table = Table(
        "memory",
        "Memory and time per point",
        [
            "Operator",
            "Points",
            "Clusters",
            "Resident MB",
            "Memory growth",
            "ns a point",
            "Time growth",
            "Checkpoint kB",
        ],
        f"Time is that of `update` over the last {stage_points:,} points. Growth is the ratio to "
        "the operator's first row.",
    )
    models = {
        "k-median, k=20": sc.IncrementalKMedian(20),
        "Facility location, cost 20,000": sc.IncrementalFacilityLocation(20_000.0),
    }
    for name, model in models.items():
        readings = _in_a_child(model, stage_points)
        first = readings[0]
        for stage in STAGES_SHOWN:
            reading = readings[stage - 1]
            memory_growth = reading.resident_bytes / first.resident_bytes
            time_growth = reading.seconds_per_point / first.seconds_per_point
            table.add(
                name,
                stage * stage_points,
                reading.clusters,
                f"{reading.resident_bytes / 1e6:.1f}",
                "" if reading is first else at_most(memory_growth, MEMORY_GROWTH),
                round(reading.seconds_per_point * 1e9),
                "" if reading is first else at_most(time_growth, TIME_GROWTH, "{:.2f}"),
                at_most(reading.checkpoint_bytes / 1000, CHECKPOINT_KB, "{:,.0f}"),
            )
    yield table


def _in_a_child(model: sc.Model, stage_points: int) -> list[Reading]:
    # Compile here, so the child loads machine code: memory freed by a compiler would hide growth.
    _warm_up(model)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        return child.submit(_readings, model, stage_points).result()


def _warm_up(model: sc.Model) -> None:
    twin = sc.from_bytes(model.to_bytes())
    for batch in _demand(QUICK_STAGE_POINTS, seed=0):
        twin.update(batch)


def _readings(model: sc.Model, stage_points: int) -> list[Reading]:
    _warm_up(model)
    readings = []
    for stage in range(max(STAGES_SHOWN)):
        seconds = 0.0
        for batch in _demand(stage_points, seed=stage):
            start = time.perf_counter()
            model.update(batch)
            seconds += time.perf_counter() - start
        size = len(model.to_bytes())
        readings.append(
            Reading(
                len(model.clusters()), resident_bytes(os.getpid()), seconds / stage_points, size
            )
        )
    return readings


def _demand(count: int, seed: int) -> Iterator[Floats]:
    """Yield batches of distinct points around hot spots, which are the same for every seed."""
    layout = np.random.default_rng(0)
    spots = layout.uniform(0, 100, (HOT_SPOTS, 2))
    spreads = layout.uniform(0.5, 4, (HOT_SPOTS, 1))
    chance = np.random.default_rng(1 + seed)
    for start in range(0, count, BATCH_POINTS):
        chosen = chance.integers(HOT_SPOTS, size=min(BATCH_POINTS, count - start))
        yield spots[chosen] + spreads[chosen] * chance.standard_normal((len(chosen), 2))
