"""A state as JSON, for `show --json` and `GET /clusters`."""

from typing import Any

from streamclust.engine.state.run_state import State
from streamclust.errors import SettingsError
from streamclust.online.keyed import Keyed, operator_of
from streamclust.online.model import Model
from streamclust.online.protocol import Clusterer, internal
from streamclust.online.serialization import dump_settings

MOST_KEYS_LISTED = 12


def overview(state: State, key: str | None = None) -> dict[str, Any]:
    """With a `key`, the clusters are only that key's."""
    model = state.model
    clusterer: Clusterer = internal(model)
    facts = {
        "id": state.id,
        "operator": type(operator_of(model)).__name__,
        "settings": dump_settings(model.settings),
        "columns": state.layout and state.layout.columns,
        "metric": model.settings["metric"],
        "scale": state.layout and state.layout.scale,
        "points": state.points,
        "rejected": state.rejected,
        "skipped": state.skipped,
        "too_late": clusterer.too_late,
        "events": state.seq,
        "seq": state.seq - 1,
    }
    if not isinstance(model, Keyed):
        return facts | {"clusters": _clusters(model_for(state, key), {})}
    keys = list(model) if key is None else [internal(model).spell(key)]
    clusters = [one for name in keys for one in _clusters(model_for(state, name), {"key": name})]
    return facts | {"keys": list(model), "clusters": clusters}


def model_for(state: State, key: str | None) -> Model:
    """Return the state's one model, or that of a key."""
    if not isinstance(model := state.model, Keyed):
        if key is not None:
            raise SettingsError("This state has no keys.")
        return model
    if key is None or key not in model:
        keys = list(model)
        problem = (
            "This state has a model for each key, so give one"
            if key is None
            else f"There is no key {key!r}"
        )
        more = ", ..." * (len(keys) > MOST_KEYS_LISTED)
        raise SettingsError(
            f"{problem}. There are: {', '.join(keys[:MOST_KEYS_LISTED]) or 'none'}{more}."
        )
    return model[key]


def _clusters(model: Model, more: dict[str, str]) -> list[dict[str, Any]]:
    live = model.clusters()
    rows = zip(live.ids.tolist(), live.centers.tolist(), live.weights.tolist(), strict=True)
    return [{"id": id_, "center": center, "weight": weight} | more for id_, center, weight in rows]
