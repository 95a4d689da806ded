"""Streaming clustering whose clusters only open and merge."""

import importlib
from typing import TYPE_CHECKING, Any

from streamclust.version import VERSION

if TYPE_CHECKING:
    from streamclust.engine.api import run, stream
    from streamclust.engine.report import Report
    from streamclust.engine.sink import Sink
    from streamclust.engine.source import Source
    from streamclust.errors import (
        InputError,
        OutputError,
        SettingsError,
        StateError,
        StreamclustError,
    )
    from streamclust.events import Event
    from streamclust.offline.instance import Instance
    from streamclust.online.facility_location import IncrementalFacilityLocation
    from streamclust.online.kmedian import IncrementalKMedian
    from streamclust.online.loading import from_bytes
    from streamclust.online.model import Clusters, Model, Step

__version__ = VERSION

# A name's module is imported when the name is first used, so that `--help` need not load numba.
_MODULES = {
    "engine.api": ["run", "stream"],
    "engine.report": ["Report"],
    "engine.sink": ["Sink"],
    "engine.source": ["Source"],
    "errors": ["InputError", "OutputError", "SettingsError", "StateError", "StreamclustError"],
    "events": ["Event"],
    "offline.instance": ["Instance"],
    "online.facility_location": ["IncrementalFacilityLocation"],
    "online.kmedian": ["IncrementalKMedian"],
    "online.loading": ["from_bytes"],
    "online.model": ["Clusters", "Model", "Step"],
}

__all__ = [
    "Clusters",
    "Event",
    "IncrementalFacilityLocation",
    "IncrementalKMedian",
    "InputError",
    "Instance",
    "Model",
    "OutputError",
    "Report",
    "SettingsError",
    "Sink",
    "Source",
    "StateError",
    "Step",
    "StreamclustError",
    "from_bytes",
    "run",
    "stream",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"streamclust.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'streamclust' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
