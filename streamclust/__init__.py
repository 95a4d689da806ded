"""Streaming clustering whose clusters only open and merge."""

import importlib
from typing import TYPE_CHECKING, Any

from streamclust.core.moved import register_old_paths
from streamclust.version import VERSION

if TYPE_CHECKING:
    from streamclust.api import load, run, run_sync, stream
    from streamclust.decoding.batch import Batch
    from streamclust.engine.report import Report
    from streamclust.engine.sinks.parcel import Parcel
    from streamclust.engine.sinks.sink import Outlet, RemoteSink, Sink
    from streamclust.engine.sources.source import Inlet, Source
    from streamclust.errors import (
        InputError,
        OutputError,
        SettingsError,
        StateError,
        StreamclustError,
    )
    from streamclust.events import Event
    from streamclust.offline.hierarchies import Hierarchy, hierarchy
    from streamclust.offline.instance import Instance
    from streamclust.offline.nested import Plan, nested_medians
    from streamclust.offline.solving import Solution, facility_location, medians
    from streamclust.online.combine import merge
    from streamclust.online.dynamic import DynamicKMedian
    from streamclust.online.explain.description import Description
    from streamclust.online.explain.predictor import Predictor
    from streamclust.online.facility_location import IncrementalFacilityLocation
    from streamclust.online.keyed import Keyed
    from streamclust.online.kmedian import IncrementalKMedian
    from streamclust.online.model import Clusters, Model, Step
    from streamclust.online.stored.models import from_bytes
    from streamclust.online.threshold import ThresholdClustering
    from streamclust.online.tracking import TrackingKMedian

__version__ = VERSION
register_old_paths()

# A name's module is imported when the name is first used, so that `--help` need not load numba.
_MODULES = {
    "decoding.batch": ["Batch"],
    "api": ["load", "run", "run_sync", "stream"],
    "online.explain.description": ["Description"],
    "online.explain.predictor": ["Predictor"],
    "engine.sinks.parcel": ["Parcel"],
    "engine.report": ["Report"],
    "engine.sinks.sink": ["Outlet", "RemoteSink", "Sink"],
    "engine.sources.source": ["Inlet", "Source"],
    "errors": ["InputError", "OutputError", "SettingsError", "StateError", "StreamclustError"],
    "events": ["Event"],
    "offline.hierarchies": ["Hierarchy", "hierarchy"],
    "offline.instance": ["Instance"],
    "offline.nested": ["Plan", "nested_medians"],
    "offline.solving": ["Solution", "facility_location", "medians"],
    "online.facility_location": ["IncrementalFacilityLocation"],
    "online.dynamic": ["DynamicKMedian"],
    "online.keyed": ["Keyed"],
    "online.kmedian": ["IncrementalKMedian"],
    "online.stored.models": ["from_bytes"],
    "online.combine": ["merge"],
    "online.model": ["Clusters", "Model", "Step"],
    "online.threshold": ["ThresholdClustering"],
    "online.tracking": ["TrackingKMedian"],
}

__all__ = [  # noqa: RUF022
    "IncrementalKMedian", "IncrementalFacilityLocation", "TrackingKMedian", "DynamicKMedian",
    "Keyed", "Model", "Step", "Clusters", "Description", "Event", "from_bytes", "merge", "load",
    "run_sync", "ThresholdClustering", "Predictor",
    "Instance", "medians", "facility_location", "nested_medians", "hierarchy",
    "Solution", "Plan", "Hierarchy",
    "run", "stream", "Report", "Source", "Inlet", "Batch", "Sink", "RemoteSink", "Outlet", "Parcel",
    "StreamclustError", "SettingsError", "InputError", "OutputError", "StateError",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"streamclust.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'streamclust' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
