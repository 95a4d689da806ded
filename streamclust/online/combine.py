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
from streamclust.online.model import Model
from streamclust.online.operator import Operator
from streamclust.online.protocol import internal, wrap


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
    first, widths = given[0], {internal(one).width for one in given} - {None}
    for name in ("metric", "half_life"):
        if len(found := {str(one.settings[name]) for one in given}) > 1:
            raise SettingsError(f"The models differ in their {name}: {', '.join(sorted(found))}.")
    if len({internal(one).metric.scale for one in given}) > 1:
        raise SettingsError("The models differ in their scale. Give each run the same numbers.")
    if len(widths) > 1:
        raise SettingsError(f"The models' points differ in width: {sorted(widths)}.")
    if len(names := {internal(one).names for one in given} - {None}) > 1:
        raise SettingsError(f"The models differ in their columns: {sorted(names)}.")
    if not (template := internal(operator_of(first))).rule_type.can_absorb:
        raise SettingsError(
            "The merged model gets the first one's settings, which can't be the paper's."
        )
    if isinstance(first, Model):
        return wrap(type(first), _merged(template, given))
    keyed, by_key = internal(first).blank(), dict[str, list[Model]]()
    for one in given:
        for key in one:
            by_key.setdefault(composed(key), []).append(one[key])
    keyed.names = internal(first).names
    keyed.adopt({key: _merged(template, by_key[key]) for key in sorted(by_key)})
    keyed.too_late = sum(internal(one).too_late for one in given)
    return wrap(Keyed, keyed)


def _merged(template: Operator, models: list[Model]) -> Operator:
    merged, used = template.blank(), [one for one in map(internal, models) if one.width]
    if not used:
        return merged
    demands = [model.demand() for model in used]
    if merged.clock:
        shares = merged.clock.join([model.clock for model in used if model.clock])
        demands = [
            replace(one, weights=one.weights * share)
            for one, share in zip(demands, shares, strict=True)
        ]
    parts = zip(*((one.means, one.weights, one.blur) for one in demands), strict=True)
    merged.names = next((model.names for model in used if model.names), None)
    whole = Demand(merged.metric, *map(np.concatenate, parts))
    merged.apply(Digest(whole, sum(model.points for model in models)))
    return merged
