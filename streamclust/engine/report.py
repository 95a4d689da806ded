"""The counts that a run returns."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Report:
    """The counts of one run. What the state held before it is not in them."""

    accepted: int = 0
    rejected: int = 0
    events: int = 0
    seconds: float = 0.0
    stopped: bool = False  # by request, before the end of the input
    model: Any = field(default=None, repr=False)  # With `key`, it is a `Keyed`.
    skipped: int = 0  # by `unique` or `where`
    removed: int = 0  # points, by their ids
