"""Lets pickles from earlier releases find the classes and functions that have moved since."""

import importlib
import sys
import types
from typing import Any

_NEW_PATHS = {
    "decoding.dates": "decoding.values.dates",
    "decoding.files": "decoding.file_reader",
    "engine.api": "api",
    "engine.parcel": "engine.sinks.parcel",
    "engine.sink": "engine.sinks.sink",
    "engine.source": "engine.sources.source",
    "fading": "summary.fading",
    "offline.papers.cost_competitive": "offline.papers.chrobak_kenyon.cost_competitive",
    "offline.papers.equable": "offline.papers.chrobak_hurand.equable",
    "offline.papers.fractional": "offline.papers.chrobak_kenyon.fractional",
    "offline.papers.hierarchical": "offline.papers.plaxton.hierarchical",
    "offline.papers.kl_medians": "offline.papers.chrobak_kenyon.kl_medians",
    "offline.papers.nested_facility_location": "offline.papers.plaxton.nested_facility_location",
    "offline.papers.size_competitive": "offline.papers.chrobak_kenyon.size_competitive",
    "offline.papers.spanners": "offline.papers.chrobak_hurand.equable",
    "offline.papers.thresholds": "offline.papers.plaxton.nested_facility_location",
    "offline.papers.trees": "offline.papers.plaxton.hierarchical",
    "offline.papers.two_sizes": "offline.papers.chrobak_kenyon.kl_medians",
    "offline.papers.two_step": "offline.papers.chrobak_hurand.two_step",
    "online.loading": "online.stored.models",
    "online.merging": "online.combine",
    "online.numbering": "online.table.numbering",
    "online.shelf": "online.keys.store",
    "packing": "core.envelope",
}
_NEW_NAMES = {"LocalShelf": "LocalKeyStore"}


class _MovedModule(types.ModuleType):
    """A stand-in at an old module path. It imports the new module only when a name is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        new_path = _NEW_PATHS[self.__name__.removeprefix("streamclust.")]
        return getattr(
            importlib.import_module(f"streamclust.{new_path}"), _NEW_NAMES.get(name, name)
        )


def register_old_paths() -> None:
    for name in (f"streamclust.{path}" for path in _NEW_PATHS):
        sys.modules[name] = _MovedModule(name)
