"""Loads a model's compiled code, or compiles it, away from the event loop."""

import datetime
import math
from typing import Any

import numpy as np

from streamclust.core.point_ids import check_ids
from streamclust.kernels.geometry import EUCLIDEAN
from streamclust.kernels.products import NARROWEST, Search
from streamclust.online.dynamic import DynamicKMedian
from streamclust.online.history.archive import Archive
from streamclust.online.keyed import Keyed, operator_of
from streamclust.online.model import MIN_SUMMARY_SIZE, Model, internal, wrap
from streamclust.online.operations import Keep
from streamclust.online.timeline.clock import EventClock
from streamclust.summary.sample import FEWEST_POINTS

POINTS = 2 * FEWEST_POINTS  # enough to fill the summary and the sample
FADING_POINTS = 6 * MIN_SUMMARY_SIZE  # Fading thins the sample sooner, and is slow for each point.

_warm: set[tuple[object, ...]] = set()


def warm_up(model: Model | Keyed, explains: bool = False) -> None:
    """Run a throwaway model of the same kind far enough to need every kernel."""
    operator, settings = operator_of(model), model.settings
    is_tight = (settings.get("max_clusters") or math.inf) < 2 * settings.get("k", 0)
    kind: tuple[object, ...] = (
        type(operator),
        settings.get("preset"),
        settings["metric"],
        bool(settings["half_life"]),
    )
    kind += (
        is_tight,
        bool(settings["outliers"]),
        bool(settings["history"]),
        bool(settings["surges"]),
        isinstance(model, Keyed),
    )
    if (*kind, explains) in _warm:
        return
    small = {"k": 2, "max_clusters": 3 if is_tight else 4, "summary_size": MIN_SUMMARY_SIZE}
    changes: dict[str, Any] = {
        name: small[name] for name in small.keys() & settings if kind[1] != "paper"
    }
    count = FADING_POINTS if settings["half_life"] else POINTS
    points = np.random.default_rng(0).random((count, 2))
    points[count // 3 :, 0] += 40  # a jump, so that clusters are swapped or closed
    if settings["history"]:
        _warm_history()
    if settings["surges"]:
        watching = DynamicKMedian(2, surges=settings["surges"])
        watching.update(np.arange(20.0)[:, None], times=[0] * 19 + [3600])
        watching.advance(7200)
    if "window" in settings:
        _warm_held(settings["metric"], explains)
        _warm.add((*kind, explains))
        return
    if "radius" in settings:
        changes |= {"radius": 0.2, "similarity": None, "min_size": 2, "max_clusters": 1000}
    changes["history"] = changes["surges"] = None
    blank = internal(operator).blank(**changes, half_life=settings["half_life"] and 4.0, built=None)
    blank.set_scale(None)
    blank.state.warned = {"radius", "max_clusters"}
    throwaway = wrap(type(operator), blank)
    if isinstance(model, Keyed):
        Keyed(throwaway).update(points, np.zeros(count))
    if "radius" in settings:  # Wide points are searched in another way.
        (wide := wrap(type(operator), blank.blank(metric="euclidean"))).update(np.eye(8))
        wide.predict(np.eye(8))
    throwaway.update(points, scores=explains)
    if explains:
        throwaway.describe()
        throwaway.predictor().nearest(points[:1])
        _warm_products()
    _warm.add((*kind, explains))


def _warm_products() -> None:
    search = Search(EUCLIDEAN, points := np.eye(NARROWEST))
    search.nearest(points)
    search.nearest(points[:1])


def _warm_held(metric: str, explains: bool) -> None:
    model, rows = DynamicKMedian(3, datetime.timedelta(seconds=30), metric=metric), np.arange(60)
    points = np.random.default_rng(0).random((len(rows), 2)) + 40 * (rows > 40)[:, None]
    model.update(points, None, rows, rows, explains)
    model.remove(rows[-3:])
    model.describe() if explains else model.to_bytes()
    internal(model).apply(Keep(check_ids([0])))
    model.advance(100)


def _warm_history() -> None:
    moments, points = np.arange(64), np.random.default_rng(0).random((64, 2))
    archive = Archive(datetime.timedelta(days=1), clock := EventClock(1), budget=1)
    for _ in range(2):
        archive.add(
            points, np.ones(len(points)), moments, clock.follow(moments.astype("datetime64[us]"))
        )
        archive.take_in([archive])
