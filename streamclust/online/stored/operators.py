"""Converts an operator to and from values that msgpack can hold. Each part dumps its own fields."""

import datetime
from typing import Any

from streamclust.online.operator import Operator
from streamclust.online.parts.protocol import Policy
from streamclust.online.stored.revisions import REVISIONS
from streamclust.online.table import facilities
from streamclust.online.table.lineage import Lineage


def dump_operator(operator: Operator) -> dict[str, Any]:
    state = operator.state
    stored: dict[str, Any] = {
        "kind": operator.policy.kind,
        "settings": dump_settings(state.settings),
        "ids": state.next_id,
        "width": state.width,
        "names": state.names,
        "points": state.points,
        "seq": state.seq,
        "revision": state.revision.number,
        "retuned_from": state.retuned_from and dump_settings(state.retuned_from),
    }
    if alarms := state.alarms.dump():
        stored["alarms"] = alarms
    if state.metric.scale:
        stored["scale"] = state.metric.scale
    if state.width is not None:
        stored["lineage"], stored["summary"] = state.lineage.dump(), state.summary.dump()
        stored["table"] = facilities.dump(state.table)
    for part in operator.driver.hooked:
        stored |= part.dump()
    return stored


def load_operator(
    policy: type[Policy], settings: dict[str, Any], stored: dict[str, Any]
) -> Operator:
    """`settings` are the stored ones, with the defaults of any that a later release has added."""
    state = policy.state_kind(settings)
    state.points, state.seq, state.next_id = stored["points"], stored["seq"], stored["ids"]
    state.names = stored["names"] and tuple(stored["names"])
    state.metric = state.metric.scaled(tuple(stored.get("scale", ())) or None)
    state.revision = REVISIONS[stored.get("revision", 1)]
    state.retuned_from = load_settings(old) if (old := stored.get("retuned_from")) else None
    state.alarms.load(stored.get("alarms", []))
    operator = Operator(state, policy)
    if stored["width"] is not None:
        operator.driver.start(stored["width"])
        state.lineage = Lineage(stored["lineage"])
        state.summary.load(stored["summary"])
        state.table = facilities.load(stored["table"], state.summary.means.shape[1])
    for part in operator.driver.hooked:
        part.load(stored)
    return operator


def dump_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings as JSON or msgpack can hold them."""
    return {
        name: {"seconds": value.total_seconds()} if isinstance(value, datetime.timedelta) else value
        for name, value in settings.items()
    }


def load_settings(stored: dict[str, Any]) -> dict[str, Any]:
    return {
        name: datetime.timedelta(**value) if isinstance(value, dict) else value
        for name, value in stored.items()
    }
