"""Loads a model's compiled code, or compiles it, away from the event loop."""

import numpy as np

from streamclust.online.model import MIN_SUMMARY_SIZE, Model

_warm: set[tuple[type[Model], str, str]] = set()


def warm_up(model: Model) -> None:
    """Run a throwaway model of the same kind far enough to need every kernel."""
    settings = model.settings
    kind = (type(model), settings["preset"], settings["metric"])
    if kind in _warm:
        return
    if settings["preset"] == "tuned":
        settings |= {"summary_size": MIN_SUMMARY_SIZE}
        settings |= {"k": 1, "max_clusters": 2} if "k" in settings else {}
    type(model)(**settings).update(np.random.default_rng(0).random((2 * MIN_SUMMARY_SIZE, 2)))
    _warm.add(kind)
