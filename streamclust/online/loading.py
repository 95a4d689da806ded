"""Turning stored state back into a model of the right kind."""

from typing import Any

from streamclust import packing
from streamclust.online.facility_location import IncrementalFacilityLocation
from streamclust.online.kmedian import IncrementalKMedian
from streamclust.online.model import Model

KINDS: dict[str, type[Model]] = {
    operator._kind: operator for operator in (IncrementalFacilityLocation, IncrementalKMedian)
}


def from_bytes(data: bytes) -> Model:
    """Return the model that `to_bytes` stored. It continues exactly as the original would."""
    return restored(packing.unseal("model", data))


def restored(stored: dict[str, Any]) -> Model:
    with packing.reading("model"):
        model = KINDS[stored["kind"]](**stored["settings"])
        model._load(stored)
    return model
