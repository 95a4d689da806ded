"""Creating a run's state, or resuming a stored one after checking that the settings match."""

import weakref
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from streamclust.core.column_names import join_names
from streamclust.decoding.schema.layout import READING, Layout, Request
from streamclust.engine.state.run_state import State, new_id
from streamclust.errors import SettingsError
from streamclust.online.keyed import Keyed, operator_of
from streamclust.online.model import Model, internal
from streamclust.online.policies.settings import RETUNABLE

# The state that each model last ran with. A model may be rolled back only to that state.
_STATE_IDS: weakref.WeakKeyDictionary[Model | Keyed, str] = weakref.WeakKeyDictionary()


def new_state(request: Request, model: Model | Keyed) -> State:
    width, metric = internal(model).state.width, internal(model).state.metric
    layout = None if width is None else Layout(None, width, metric.name, metric.scale)
    state = State(request, model, layout)
    _STATE_IDS[model] = state.id
    return state


def fork_state(start: State) -> State:
    """Return a copy of a state, with a new id and an empty journal."""
    return replace(start, id=new_id(), journal=0)


def resume_state(
    stored: State, path: Path, request: Request, model: Model | Keyed, may_retune: bool = False
) -> State:
    """Return the stored state, held by `model`, or say how the run's settings differ from it."""
    if stored.layout is None:
        fresh = new_state(request, model)
        _STATE_IDS[model] = stored.id
        return replace(stored, request=request, model=model, layout=fresh.layout)
    differences = _differences(stored, request, model)
    is_retunable = differences.keys() <= set(RETUNABLE) and model.settings.get("preset") != "paper"
    if differences and not (may_retune and is_retunable):
        advice = "Give the same ones, or choose another state."
        if is_retunable:
            advice = "Give the same ones, or add --retune to change them and keep the clusters."
        elif may_retune:
            advice = f"--retune can change only {', '.join(RETUNABLE)}. {advice}"
        raise SettingsError(
            f"{path} was made with other settings: {'; '.join(differences.values())}. {advice}"
        )
    known = not model.points or _STATE_IDS.get(model) == stored.id
    if not known and model.to_bytes() != stored.model.to_bytes():
        raise SettingsError(
            f"The model has taken points that {path} doesn't know of, and resuming would drop "
            "them. Pass a new model, or choose another state."
        )
    if isinstance(model, Keyed) and isinstance(stored.model, Keyed):
        stored.model.max_keys = model.max_keys  # The one setting that may change.
    vars(model).clear()
    vars(model).update(vars(stored.model))
    _STATE_IDS[model] = stored.id
    return replace(stored, model=model)


def _differences(stored: State, request: Request, model: Model | Keyed) -> dict[str, str]:
    was, now = (type(operator_of(each)).__name__ for each in (stored.model, model))
    if was != now:
        return {"operator": f"it holds {was}, not {now}"}
    had: dict[str, Any] = asdict(stored.request) | stored.model.settings
    given: dict[str, Any] = model.settings | asdict(request)
    # Columns, a metric and a scale that are left out mean those of the state.
    given["scale"] = request.scale or had["scale"]
    given["metric"] = request.metric or had["metric"]
    if request.columns in (None, had["columns"]) or stored.layout is None:
        given["columns"] = had["columns"]
    else:
        had["columns"] = stored.layout.columns
    if had["crs"] and request.columns not in (None, stored.request.columns):
        had["columns"] = stored.request.columns
    given["crs"] = request.crs or had["crs"]
    if given.get("k") != had.get("k") and "max_clusters" in had:
        given["max_clusters"] = had["max_clusters"]
    return {
        name: f"{name} was {_format_setting(had[name])}, not {_format_setting(value)}"
        for name, value in given.items()
        if value != had[name] and (name == "crs" or name not in READING)
    }


def _format_setting(value: Any) -> str:
    if type(value) is list:
        return f"{len(value):,} centres from {value[0][:3]}"
    if type(value) is not tuple:
        return "left out" if value is None else str(value)
    return join_names(["{}={:g}".format(*one) if type(one) is tuple else one for one in value])
