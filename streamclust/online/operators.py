"""Every kind of operator, by the name under which it is stored."""

from typing import Any

from streamclust.online.facility_location import IncrementalFacilityLocation
from streamclust.online.kmedian import IncrementalKMedian
from streamclust.online.model import Model, settings_from
from streamclust.online.tracking import TrackingKMedian

KINDS: dict[str, type[Model]] = {
    operator._kind: operator
    for operator in (IncrementalFacilityLocation, IncrementalKMedian, TrackingKMedian)
}


def restored_operator(stored: dict[str, Any]) -> Model:
    model = KINDS[stored["kind"]](**settings_from(stored["settings"]))
    model._load(stored)
    return model
