"""Sample pickles of every public object that pickles, and what a user can read from each.

Only public names are used, so the same code describes an object in any release.
"""

import asyncio
import dataclasses
import datetime
import json
import math
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import streamclust as sc
from streamclust import bidding, papers, reference, river, sklearn

COUNT = 300
MINUTE = datetime.timedelta(minutes=1)


def stream(seed: int) -> tuple[Any, Any, Any]:
    """Return points, keys and times. The times of each seed follow those of the one before."""
    random = np.random.default_rng(seed)
    points = random.normal(0, 0.3, (COUNT, 2)) + 10 * random.integers(3, size=(COUNT, 1))
    return points, random.choice(["north", "south"], COUNT), seed * COUNT + np.arange(COUNT)


def feed(model: Any, seed: int) -> Any:
    """Give any kind of model the points of `stream(seed)`, and return the model."""
    points, keys, times = stream(seed)
    if isinstance(model, sc.Keyed):
        model.update(points, keys, times=times)
    elif isinstance(model, sc.Model):
        model.update(points, times=times)
    elif isinstance(model, sklearn.KMedian | sklearn.FacilityLocation):
        model.partial_fit(points)
    elif isinstance(model, river.KMedian | river.FacilityLocation):
        for x, y in points.tolist():
            model.learn_one({"x": x, "y": y})
    else:
        for x, y in points.tolist():
            model.add((x, y))
    return model


def models() -> dict[str, Any]:
    return {
        "k-median": sc.IncrementalKMedian(3, summary_size=32),
        "k-median-paper": sc.IncrementalKMedian(2, preset="paper", max_points=1000),
        "facilities": sc.IncrementalFacilityLocation(500.0, metric="haversine", half_life=MINUTE),
        "tracking": sc.TrackingKMedian(3, half_life=200, summary_size=32),
        "keyed": sc.Keyed(sc.IncrementalKMedian(2, summary_size=32), max_keys=7),
        "keyed-fading": sc.Keyed(sc.TrackingKMedian(2, half_life=MINUTE, summary_size=32)),
        "river-k-median": river.KMedian(3),
        "river-facilities": river.FacilityLocation(20.0),
        "sklearn-k-median": sklearn.KMedian(3),
        "sklearn-facilities": sklearn.FacilityLocation(20.0),
        "reference": reference.FacilityLocation(2.0, math.dist),
    }


def results() -> dict[str, Any]:
    points = stream(0)[0]
    model, sites = sc.IncrementalKMedian(2), points[:8]
    step = model.update(points[:20])
    instance = sc.Instance.from_points(points[:20], candidates=sites, opening_costs=5.0)
    return {
        "step": step,
        "event": step.events[0],
        "clusters": model.clusters(),
        "summary": model.summary(),
        "instance": instance,
        "matrix": sc.Instance.from_matrix(points[:6] ** 2, opening_costs=[1, 2]),
        "solution": sc.medians(instance, 3),
        "plan": sc.nested_medians(instance, 3),
        "hierarchy": sc.hierarchy(instance, 3),
        "proven-plan": papers.two_step_medians(instance, 3),
        "proven-hierarchy": papers.hierarchical_medians(instance, 3),
        "stages": papers.kl_medians(instance, 1, 3),
        "fractional-plan": papers.fractional_medians(instance, 3),
        "priced-plan": papers.nested_facility_location(instance),
        "priced-hierarchy": papers.hierarchical_facility_location(instance),
        "bidder": bidding.randomized(1),
    }


def run_objects() -> dict[str, Any]:
    """What a run hands to a connector or to its caller."""
    seen: dict[str, Any] = {}

    class Points(sc.Source):
        """A source of one batch, which has two points and a reject."""

        async def read(self, inlet: sc.Inlet) -> None:
            seen["batch"] = inlet.decoder.objects([[0, 0], [9, "nine"], [9, 9]])
            await inlet.put(seen["batch"])

    class Notes(sc.Sink):
        """A sink that keeps its outlet, and the last parcel of its topic."""

        async def open(self, outlet: sc.Outlet) -> None:
            seen["outlet"], self._topic = outlet, outlet.topic

        async def write(self, parcel: sc.Parcel) -> None:
            seen[f"parcel-of-{self._topic}"] = parcel

    run = sc.run(Points(), sc.IncrementalKMedian(2), Notes(), labels=Notes(), rejects=Notes())
    seen["report"] = asyncio.run(run)
    return seen


def errors() -> dict[str, Any]:
    def raised(call: Callable[[], object]) -> Exception:
        try:
            call()
        except sc.StreamclustError as error:
            return error
        raise AssertionError("the call raised nothing")

    dates = [{"x": 0, "y": 0, "at": "1/2/2020"}]
    kinds = sc.StreamclustError, sc.SettingsError, sc.InputError, sc.StateError, sc.OutputError
    return {kind.__name__: kind("The cause.") for kind in kinds} | {
        "unclear-date": raised(
            lambda: asyncio.run(sc.run(dates, sc.IncrementalKMedian(1), time="at"))
        )
    }


def facts(thing: Any) -> Any:
    """Return what an object shows through its public names, as JSON."""
    match thing:
        case sc.Keyed():
            shown: Any = {key: thing[key] for key in thing}
            shown |= {"points": thing.points, "max_keys": thing.max_keys}
        case sc.Model():
            shown = {"points": thing.points, "clusters": thing.clusters()}
            shown |= {"settings": {name: str(value) for name, value in thing.settings.items()}}
        case river.KMedian() | river.FacilityLocation():
            shown = {"centers": thing.centers, "events": len(thing.take_events())}
        case sklearn.KMedian() | sklearn.FacilityLocation():
            shown = {"centers": thing.cluster_centers_, "model": thing.model_}
        case reference.FacilityLocation():
            shown = {one.id: [*one.center, len(one.members)] for one in thing.facilities}
        case sc.Parcel():
            shown = {"first": thing.first, "records": thing.records()}
        case BaseException():
            shown = {"text": str(thing), "is_value_error": isinstance(thing, ValueError)}
        case np.ndarray():
            return thing.tolist()
        case list() | tuple():
            return list(map(facts, thing))
        case dict():
            shown = thing
        case _ if dataclasses.is_dataclass(thing):
            names = (field.name for field in dataclasses.fields(thing))
            shown = {name: getattr(thing, name) for name in names if not name.startswith("_")}
            shown = {name: value for name, value in shown.items() if not callable(value)}
        case _:
            return thing
    return {str(name): facts(value) for name, value in shown.items()}


def store_pickles(folder: Path) -> None:
    fed = {name: feed(model, seed=0) for name, model in models().items()}
    things = fed | results() | run_objects() | errors()
    folder.mkdir(parents=True)
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    lines = [f"{json.dumps(name)}: {json.dumps(facts(thing))}" for name, thing in things.items()]
    (folder / "facts.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
