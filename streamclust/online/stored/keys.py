"""The stored form of one key, and the operator that it stands for."""

import zlib
from typing import Any

import numpy as np

from streamclust.core import envelope
from streamclust.kernels.arrays import frozen
from streamclust.online.kernel.opening import load_ledger
from streamclust.online.kernel.pool_arrays import TRAIL
from streamclust.online.operator import Operator
from streamclust.online.parts.scores import Scores
from streamclust.online.stored.operators import dump_operator, load_operator, load_settings
from streamclust.online.table import facilities
from streamclust.online.table.lineage import Lineage

_SMALL = b"\0"  # No zlib stream starts with it.


def pack_operator(operator: Operator) -> bytes:
    """Return the compressed form of a key's operator. The names of the columns are kept once."""
    return zlib.compress(envelope.pack(dump_operator(operator) | {"names": None}), 1)


def pack_small(stored: dict[str, Any]) -> bytes:
    return _SMALL + envelope.pack(stored)


def unpack_small(data: bytes) -> dict[str, Any] | None:
    """Return what `pack_small` was given, or None if this is the form of an operator."""
    return envelope.unpack(data[1:]) if data.startswith(_SMALL) else None


def unpack_operator(template: Operator, data: bytes) -> Operator:
    with envelope.reading("model"):
        if small := unpack_small(data):
            return unfold(template, small)
        stored = envelope.unpack(zlib.decompress(data))
        settings = template.state.settings | load_settings(stored["settings"])
        return load_operator(template.policy, settings, stored)


def unfold(template: Operator, stored: dict[str, Any]) -> Operator:
    """Return the operator that a small key would have, had it never been small."""
    operator, head, points = template.blank(), stored["head"], frozen(stored["points"])
    state, trail = operator.state, np.frombuffer(stored["trail"], TRAIL)
    weights, gathered = frozen(np.broadcast_to(stored["weights"], len(trail))), head["gathered"]
    state.points, state.next_id = len(trail), stored["table"]["next_id"]
    state.seq = state.next_id + head["retired"] + stored["phase"]
    state.lineage = Lineage(trail[["cluster", "into"]][: head["retired"]].tolist())
    operator.driver.start(stored["width"])
    state.table = facilities.load(stored["table"], points.shape[1])
    state.ledger[0] = load_ledger(stored["rule"])
    state.phases[["phase", "bound"]] = stored["phase"], stored["bound"]
    state.summary.update(points[:gathered], weights[:gathered])
    state.summary.stats["unsatisfied"] = trail["unsatisfied"][: head["sites"]]
    state.summary.update(points[gathered:], weights[gathered:])
    state.sample.take_all(points, weights, trail["lift"].astype(float), state.summary.limit)
    ids = enumerate(stored["ids"] or ())
    state.sample.ids = {index: text for index, text in ids if text is not None and weights[index]}
    operator.part(Scores).epoch_centers = stored["epoch_centers"].copy()
    return operator
