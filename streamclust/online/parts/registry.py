"""The list of parts, and the test of where a model's parts can run."""

from collections.abc import Callable, Iterable
from typing import Any

from streamclust.online.parts.built import Built
from streamclust.online.parts.fading import Fading
from streamclust.online.parts.history import History
from streamclust.online.parts.noise import Noise
from streamclust.online.parts.protocol import Part
from streamclust.online.parts.reviews import Reviews
from streamclust.online.parts.scores import HeldScores, Scores
from streamclust.online.parts.surges import Surges
from streamclust.online.parts.timing import Timing
from streamclust.online.parts.trend import Trend

# Hooks run in this order.
PARTS: list[type[Part]] = [
    Timing,
    Surges,
    Built,
    Fading,
    Reviews,
    Noise,
    Scores,
    HeldScores,
    Trend,
    History,
]
HEEDED_EVERYWHERE = ("metric", "seed", "summary_size")


def find_unsupported(
    settings: dict[str, Any], parts: Iterable[Part], allows: Callable[[Part], bool]
) -> list[str]:
    """Name the parts that `allows` refuses, and then the settings that no other part heeds."""
    refused, heeded = [], set(HEEDED_EVERYWHERE)
    for part in parts:
        if allows(part):
            heeded.update(part.settings)
        else:
            refused.append(part.name)
    return refused + [name for name in settings if settings[name] and name not in heeded]
