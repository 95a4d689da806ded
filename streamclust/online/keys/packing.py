"""The stored form of one key, and the operator that it stands for."""

import zlib
from typing import Any

import numpy as np

from streamclust.core import envelope
from streamclust.kernels.arrays import frozen
from streamclust.online.keys.pools import TRAIL
from streamclust.online.operator import Operator
from streamclust.online.serialization import dump_operator, load_operator, load_settings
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
        return load_operator(template.blank(**load_settings(stored["settings"])), stored)


def unfold(template: Operator, stored: dict[str, Any]) -> Operator:
    """Return the operator that a small key would have, had it never been small."""
    operator, head, points = template.blank(), stored["head"], frozen(stored["points"])
    trail = np.frombuffer(stored["trail"], TRAIL)
    weights, gathered = frozen(np.broadcast_to(stored["weights"], len(trail))), head["gathered"]
    operator.points, operator.next_id = len(trail), stored["table"]["next_id"]
    operator.seq = operator.next_id + head["retired"] + stored["phase"]
    operator.lineage = Lineage(trail[["cluster", "into"]][: head["retired"]].tolist())
    operator.start(stored["width"])
    operator.rule.table = facilities.load(stored["table"], points.shape[1])
    operator.rule.load(stored["rule"])
    operator.tuned.phases[["phase", "bound"]] = stored["phase"], stored["bound"]
    operator.summary.update(points[:gathered], weights[:gathered])
    operator.summary.stats["unsatisfied"] = trail["unsatisfied"][: head["sites"]]
    operator.summary.update(points[gathered:], weights[gathered:])
    operator.sample.take_all(points, weights, trail["lift"].astype(float), operator.summary.limit)
    ids = enumerate(stored["ids"] or ())
    operator.sample.ids = {
        index: text for index, text in ids if text is not None and weights[index]
    }
    operator.sampler.epoch_centers = stored["epoch_centers"].copy()
    return operator
