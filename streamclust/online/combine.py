"""Merges several models into a new one, through their summaries."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from streamclust.core.text import composed
from streamclust.errors import SettingsError
from streamclust.offline.demand import Demand
from streamclust.offline.digest import Digest
from streamclust.online.keyed import Keyed, operator_of
from streamclust.online.model import Model, internal, wrap
from streamclust.online.operator import Operator


def merge(models: Iterable[Any]) -> Any:
    """Return a new model, with the first one's settings, that has taken the demand of them all.

    Its clusters are its own. Keyed models are merged key by key. With a half-life in time, each
    model fades up to the latest one's clock.

    >>> import streamclust as sc
    >>> monday, tuesday = sc.IncrementalKMedian(k=2), sc.IncrementalKMedian(k=2)
    >>> _ = monday.update([[0, 0], [9, 9]]), tuesday.update([[9, 9]])
    >>> sc.medians(merge([monday, tuesday]).summary(), k=1).centers
    array([[9., 9.]])
    """
    given = list(models)
    if not (given and any(all(isinstance(one, kind) for one in given) for kind in (Model, Keyed))):
        raise SettingsError("Give one or more models, all with keys or all without.")
    first, widths = given[0], {internal(one).state.width for one in given} - {None}
    for name in ("metric", "half_life", "history"):
        if len(found := {str(one.settings[name]) for one in given}) > 1:
            raise SettingsError(f"The models differ in their {name}: {', '.join(sorted(found))}.")
    if len({internal(one).state.metric.scale for one in given}) > 1:
        raise SettingsError("The models differ in their scale. Give each run the same numbers.")
    if len(widths) > 1:
        raise SettingsError(f"The models' points differ in width: {sorted(widths)}.")
    if len(names := {internal(one).state.names for one in given} - {None}) > 1:
        raise SettingsError(f"The models differ in their columns: {sorted(names)}.")
    if any(one.settings.keys() & {"window", "radius"} for one in given):
        raise SettingsError(
            "merge takes no model with a window, --latest, a radius or a similarity."
        )
    if not (template := internal(operator_of(first))).driver.policy.runs_on_shards:
        raise SettingsError(
            "The merged model gets the first one's settings, which can't be the paper's."
        )
    if isinstance(first, Model):
        merged = _merged(template, given)
        if merged.state.history:
            merged.state.history.take_in(
                filter(None, (internal(one).state.history for one in given))
            )
        return wrap(type(first), merged)
    keyed, by_key = internal(first).blank(), dict[str, list[Model]]()
    for one in given:
        for key in one:
            by_key.setdefault(composed(key), []).append(one[key])
    keyed.state.names = internal(first).state.names
    if keyed.histories:
        keyed.histories.take_in([internal(one).histories for one in given])
    keyed.adopt({key: _merged(template.blank(history=None), by_key[key]) for key in sorted(by_key)})
    keyed.too_late = sum(internal(one).too_late for one in given)
    return wrap(Keyed, keyed)


def _merged(template: Operator, models: list[Model]) -> Operator:
    merged, states = template.blank(), [internal(model).state for model in models]
    if not (used := [state for state in states if state.width]):
        return merged
    demands = [state.demand() for state in used]
    if clock := merged.state.timeline.clock:
        shares = clock.join([state.timeline.clock for state in used if state.timeline.clock])
        demands = [
            replace(one, weights=one.weights * share)
            for one, share in zip(demands, shares, strict=True)
        ]
    parts = zip(*((one.means, one.weights, one.variance) for one in demands), strict=True)
    merged.state.names = next((state.names for state in used if state.names), None)
    whole = Demand(merged.state.metric, *map(np.concatenate, parts))
    merged.apply(Digest(whole, sum(state.points for state in states)))
    return merged
