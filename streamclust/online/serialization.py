"""Converts an operator to and from values that msgpack can hold. Each part dumps its own fields."""

import datetime
from typing import Any

from streamclust.online.operator import Operator
from streamclust.online.table import facilities
from streamclust.online.table.lineage import Lineage
from streamclust.summary.fading import Clock


def dump_operator(operator: Operator) -> dict[str, Any]:
    stored: dict[str, Any] = {
        "kind": operator.kind,
        "settings": dump_settings(operator.settings),
        "clock": operator.clock and operator.clock.dump(),
        "ids": operator.next_id,
        "width": operator.width,
        "names": operator.names,
        "points": operator.points,
        "seq": operator.seq,
        "revision": operator.revision,
        "retuned_from": operator.retuned_from and dump_settings(operator.retuned_from),
    }
    if operator.metric.scale:
        stored["scale"] = operator.metric.scale
    if operator.width is not None:
        stored |= {
            "lineage": operator.lineage.dump(),
            "summary": operator.summary.dump(),
            "table": facilities.dump(operator.rule.table),
            "rule": operator.rule.dump(),
            "noise": operator.noise and operator.noise.dump(),
            "sample": operator.sample.dump(),
            "epoch_centers": operator.sampler.epoch_centers,
        }
    return stored | {name: getattr(operator, name) for name in operator.stored_fields}


def load_operator(operator: Operator, stored: dict[str, Any]) -> Operator:
    """Fill a blank operator that has the stored settings, and return it."""
    operator.points, operator.seq, operator.next_id = stored["points"], stored["seq"], stored["ids"]
    operator.names = stored["names"] and tuple(stored["names"])
    operator.set_scale(tuple(stored.get("scale", ())) or None)
    operator.revision = stored.get("revision", 1)
    if old := stored.get("retuned_from"):
        operator.retuned_from = old = load_settings(old)
        operator.clock = Clock(old["half_life"]) if old["half_life"] else None
    if operator.clock:
        operator.clock.load(stored["clock"])
    if stored["width"] is not None:
        operator.start(stored["width"], stored.get("noise"))
        operator.lineage = Lineage(stored["lineage"])
        operator.summary.load(stored["summary"])
        operator.rule.table = facilities.load(stored["table"], operator.summary.means.shape[1])
        operator.rule.load(stored["rule"])
        _load_sample(operator, stored)
    for name in operator.stored_fields:
        if name in stored or name not in operator.added_fields:
            setattr(operator, name, stored[name])
    return operator


def _load_sample(operator: Operator, stored: dict[str, Any]) -> None:
    if "sample" in stored:
        operator.sample.load(stored["sample"])
        operator.sampler.epoch_centers = stored["epoch_centers"].reshape(
            -1, operator.centers.shape[1]
        )
    else:  # Release 0.1.0 kept none.
        demand = operator.demand()
        operator.sample.fill(demand.means, demand.weights * operator.growth, demand.blur)
        operator.sampler.epoch_centers = operator.centers.copy()


def dump_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings as JSON or msgpack can hold them."""
    if isinstance(half_life := settings["half_life"], datetime.timedelta):
        return settings | {"half_life": {"seconds": half_life.total_seconds()}}
    return settings


def load_settings(stored: dict[str, Any]) -> dict[str, Any]:
    if isinstance(half_life := stored["half_life"], dict):
        return stored | {"half_life": datetime.timedelta(**half_life)}
    return stored
