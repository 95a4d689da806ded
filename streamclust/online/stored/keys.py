"""The stored form of one key, and the operator that it stands for."""

import zlib
from typing import Any

import numpy as np

from streamclust.core import envelope
from streamclust.kernels.arrays import frozen
from streamclust.online.kernel.opening import load_ledger
from streamclust.online.kernel.pool_arrays import RECORD
from streamclust.online.operator import Operator
from streamclust.online.parts.scores import Scores
from streamclust.online.stored.operators import dump_operator, load_operator, load_settings
from streamclust.online.table import facilities
from streamclust.online.table.lineage import Lineage

_POOLED = b"\0"  # No zlib stream starts with it.


def pack_operator(operator: Operator) -> bytes:
    """Return the compressed form of a key's operator. The names of the columns are kept once."""
    return zlib.compress(envelope.pack(dump_operator(operator) | {"names": None, "alarms": []}), 1)


def pack_pooled(stored: dict[str, Any]) -> bytes:
    return _POOLED + envelope.pack(stored)


def unpack_pooled(data: bytes) -> dict[str, Any] | None:
    """Return what `pack_pooled` was given, or None if this is the form of an operator."""
    return envelope.unpack(data[1:]) if data.startswith(_POOLED) else None


def unpack_operator(template: Operator, data: bytes) -> Operator:
    with envelope.reading("model"):
        if pooled := unpack_pooled(data):
            return unfold(template, pooled)
        stored = envelope.unpack(zlib.decompress(data))
        settings = template.state.settings | load_settings(stored["settings"])
        operator = load_operator(template.policy, settings, stored)
        operator.state.stream_clock = template.state.stream_clock
        operator.state.warned = template.state.warned
        return operator


def unfold(template: Operator, stored: dict[str, Any]) -> Operator:
    """Return the operator that a pooled key would have, had it never been pooled."""
    operator, head, points = template.blank(), stored["head"], frozen(stored["points"])
    state, records = operator.state, np.frombuffer(stored["trail"], RECORD)
    weights, gathered = frozen(np.broadcast_to(stored["weights"], len(records))), head["gathered"]
    state.points, state.next_id = len(records), stored["table"]["next_id"]
    state.seq = state.next_id + head["retired"] + stored["phase"]
    state.lineage = Lineage(records[["cluster", "into"]][: head["retired"]].tolist())
    operator.driver.start(stored["width"])
    state.table = facilities.load(stored["table"], points.shape[1])
    state.ledger[0] = load_ledger(stored["rule"])
    state.phases[["phase", "bound"]] = stored["phase"], stored["bound"]
    state.summary.update(points[:gathered], weights[:gathered])
    state.summary.stats["unsatisfied"] = records["unsatisfied"][: head["sites"]]
    state.summary.update(points[gathered:], weights[gathered:])
    state.sample.take_all(points, weights, records["lift"].astype(float), state.summary.limit)
    ids = enumerate(stored["ids"] or ())
    state.sample.ids = {index: text for index, text in ids if text is not None and weights[index]}
    operator.part(Scores).epoch_centers = stored["epoch_centers"].copy()
    return operator
