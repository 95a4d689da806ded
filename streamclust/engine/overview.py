"""A state as JSON, for `show --json`."""

from typing import Any

from streamclust.engine.state import State


def overview(state: State) -> dict[str, Any]:
    clusters = state.model.clusters()
    rows = zip(
        *(part.tolist() for part in (clusters.ids, clusters.centers, clusters.weights)), strict=True
    )
    return {
        "id": state.id,
        "operator": type(state.model).__name__,
        "settings": state.model.settings,
        "columns": state.layout and state.layout.columns,
        "metric": state.model.settings["metric"],
        "points": state.points,
        "rejected": state.rejected,
        "events": state.seq,
        "clusters": [
            {"id": cluster, "center": center, "weight": weight} for cluster, center, weight in rows
        ],
    }
