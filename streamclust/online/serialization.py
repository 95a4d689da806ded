"""Turning stored state back into a model."""

from typing import Any

from streamclust.core import envelope
from streamclust.online.keyed import Keyed, restored_keyed
from streamclust.online.model import Model
from streamclust.online.operators import restored_operator


def from_bytes(data: bytes) -> Any:
    """Return the model that `to_bytes` stored. It continues exactly as the original would."""
    return restored(envelope.unseal("model", data))


def restored(stored: dict[str, Any]) -> Model | Keyed:
    with envelope.reading("model"):
        return (
            restored_keyed(stored) if stored["kind"] == Keyed._kind else restored_operator(stored)
        )
