"""A state as JSON, for `show --json` and `GET /clusters`."""

from collections.abc import Callable
from typing import Any

from streamclust.core.times import format_moment
from streamclust.engine.state.run_state import State
from streamclust.errors import SettingsError
from streamclust.online.explain.description import as_rows
from streamclust.online.explain.estimates import Evidence, describe, gather_evidence
from streamclust.online.keyed import Keyed, operator_of
from streamclust.online.model import NO_SURGES, Model, internal
from streamclust.online.operations import Clusterer
from streamclust.online.parts.surges import Surges
from streamclust.online.stored.operators import dump_settings
from streamclust.online.timeline.clock import NEVER

MOST_KEYS_LISTED = 12


def overview(state: State, key: str | None = None) -> dict[str, Any]:
    """With a `key`, the clusters, `points` and `too_late` are only that key's."""
    return prepare_overview(state, key)()


def prepare_overview(state: State, key: str | None) -> Callable[[], dict[str, Any]]:
    """Copy what an overview needs, and return the slow rest of the work, for any thread."""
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
    if (newest := state.stream_clock.newest) != NEVER or state.request.time:
        facts["as_of"] = None if newest == NEVER else format_moment(newest)
    if clusterer.state.holds_points:
        counted = clusterer if key is None else internal(model_for(state, key))
        facts |= {"held": counted.totals().held, "over_limit": counted.state.over_limit}
    if model.settings["surges"]:
        facts |= describe_surges(state, key)
        del facts["recent"]
    evidence: dict[str | None, Callable[[], Evidence | None]]
    if isinstance(model, Keyed):
        facts["keys"] = list(model)
    if isinstance(model, Keyed) and key is None:
        evidence = {name: internal(model).store.inspect(name, gather_evidence) for name in model}
    else:
        gathered = gather_evidence(own := internal(model_for(state, key)))
        facts |= {"points": own.state.points, "too_late": own.too_late}
        name = internal(model).spell(key) if isinstance(model, Keyed) and key else key
        evidence = {name: lambda: gathered}
    has_times = "as_of" in facts
    return lambda: (
        facts
        | {
            "clusters": [
                row | ({} if name is None else {"key": name})
                for name, each in evidence.items()
                for row in as_rows(describe(each()), has_times)
            ]
        }
    )


def describe_surges(state: State, key: str | None) -> dict[str, Any]:
    """Return whether it is still learning, the surges that last, and those that have ended."""
    model, alarms = state.model, internal(state.model).state.alarms
    if not model.settings["surges"]:
        raise SettingsError(NO_SURGES)
    models = (
        [model[name] for name in model]
        if isinstance(model, Keyed) and key is None
        else [model_for(state, key)]
    )
    parts = (part for one in models for part in internal(one).driver.hooked)
    name = internal(model).spell(key) if isinstance(model, Keyed) and key else None
    return {
        "learning": all(part.is_learning for part in parts if isinstance(part, Surges)),
        "surges": [one.to_dict() for one in alarms.lasting if name in (None, one.key)],
        "recent": [
            surge.to_dict() | {"calm": calm.to_dict()}
            for surge, calm in reversed(alarms.ended)
            if name in (None, surge.key)
        ],
    }


def name_columns(state: State) -> State:
    """Tell a copy of a state's model the names of its columns, as a data frame would have."""
    clusterer: Clusterer = internal(state.model)
    columns = state.layout.columns if state.layout else None
    # A frame has no columns for the elements of an array or of a cell, and none named by position.
    if columns and not any(name.rpartition(".")[2].isdigit() for name in columns):
        clusterer.state.names = clusterer.state.names or columns
    return state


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
