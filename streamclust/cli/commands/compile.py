"""`streamclust compile`: fills the cache of compiled code, by doing a little of everything."""

import datetime
import time
from collections.abc import Callable

import numpy as np
import pyarrow as pa

import streamclust as sc
from streamclust.cli.options import CompileFlags
from streamclust.cli.output.console import muted_stdout
from streamclust.cli.output.logging import log
from streamclust.decoding.selection import hashing
from streamclust.engine.state.seen import Seen
from streamclust.engine.warmup import warm_up
from streamclust.errors import OutputError
from streamclust.kernels.cache_folders import writable_folder


def main(_: CompileFlags) -> None:
    if not (folder := writable_folder()):
        raise OutputError("No folder for compiled code can be written. Set NUMBA_CACHE_DIR to one.")
    began = time.monotonic()
    for name, work in _PARTS.items():
        log.info(f"Compiling {name}.")
        work()
    log.info(f"Done in {time.monotonic() - began:.0f} s. New code is kept in {folder}.")


def _points(width: int = 2) -> np.ndarray:
    return np.random.default_rng(0).random((300, width))


def _clustering() -> None:
    for metric in ("euclidean", "haversine", "cosine"):
        warm_up(model := sc.IncrementalKMedian(2, metric=metric), explains=True)
        model.update(_points().astype(np.float32))
        sc.from_bytes(model.to_bytes()).predict(_points())
    warm_up(sc.IncrementalKMedian(2, max_clusters=2, half_life=50))
    sc.IncrementalKMedian(2, outliers=0.1).update(_points())
    warm_up(sc.IncrementalKMedian(2, preset="paper"))
    warm_up(sc.TrackingKMedian(2, half_life=50))
    warm_up(sc.DynamicKMedian(2, history=(day := datetime.timedelta(1)), surges=day), explains=True)
    warm_up(sc.ThresholdClustering(1.0))
    sc.IncrementalFacilityLocation(1e-3, half_life=1000).update(_points())


def _keys_and_feeds() -> None:
    warm_up(sc.Keyed(sc.IncrementalKMedian(2)), explains=True)
    Seen().mark("", hashing.hash_texts(pa.array(["a"]), ""))


def _planning() -> None:
    for metric in ("euclidean", "haversine"):
        instance = sc.Instance.from_points(_points()[:40], None, metric)
        sc.medians(instance, 3).predict(_points())
        sc.nested_medians(instance, 3)
        sc.hierarchy(instance, 3)
    with muted_stdout():
        sc.medians(instance, 3, capacity=15)


_PARTS: dict[str, Callable[[], None]] = {
    "clustering": _clustering,
    "keys and feeds": _keys_and_feeds,
    "planning": _planning,
}
