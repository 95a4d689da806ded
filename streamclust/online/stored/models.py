"""Dumps and loads any public model. The stored `kind` selects its class."""

from typing import Any

from streamclust.core import envelope
from streamclust.online.dynamic import DynamicKMedian
from streamclust.online.facility_location import IncrementalFacilityLocation
from streamclust.online.keyed import Keyed
from streamclust.online.kmedian import IncrementalKMedian
from streamclust.online.model import Model, internal, wrap
from streamclust.online.stored.operators import dump_operator, load_operator, load_settings
from streamclust.online.threshold import ThresholdClustering
from streamclust.online.tracking import TrackingKMedian

KINDS: dict[str, type[Model]] = {
    "facility_location": IncrementalFacilityLocation,
    "k_median": IncrementalKMedian,
    "tracking": TrackingKMedian,
    "dynamic": DynamicKMedian,
    "threshold": ThresholdClustering,
}


def from_bytes(data: bytes) -> Any:
    """Return the model that `to_bytes` stored. It continues exactly as the original would."""
    return load_model(envelope.unseal("model", data))


def dump_model(model: Model | Keyed) -> dict[str, Any]:
    return internal(model).dump() if isinstance(model, Keyed) else dump_operator(internal(model))


def load_model(stored: dict[str, Any]) -> Model | Keyed:
    with envelope.reading("model"):
        if stored["kind"] in KINDS:
            return _load_single(stored)
        keyed = Keyed(_load_single(stored["template"]), stored["max_keys"])
        internal(keyed).load(stored)
        return keyed


def _load_single(stored: dict[str, Any]) -> Model:
    kind = KINDS[stored["kind"]]
    blank = internal(kind(**load_settings(stored["settings"])))
    return wrap(kind, load_operator(blank.policy, blank.state.settings, stored))
