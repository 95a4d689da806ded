"""Prints a state's clusters for a person: how big, how wide, how old, and which way they go."""

import datetime
from typing import Any, TextIO

from streamclust.cli.output.console import counted
from streamclust.cli.output.tables import amount, coordinates, print_table
from streamclust.display.tables import MOST_COORDINATES, axis_names

RISING, FALLING = 1.25, 0.8  # of `growth`
# A trend is shown if the sample has enough recent points, and its noise can't explain them.
SHOWN_EXEMPLARS = 2
MAX_EXEMPLAR_LENGTH = 60
_COUNTS = (("M", 10**6), ("k", 1000), ("", 1))
_UNITS = (("y", 365.25 * 86_400), ("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))

Cluster = dict[str, Any]


def print_clusters(facts: dict[str, Any], file: TextIO, most_rows: int | None = None) -> None:
    """Print the clusters of a state's overview, by key and busiest first."""
    clusters = sorted(facts["clusters"], key=lambda one: (one.get("key", ""), -one["served"]))
    if not clusters:
        return
    metric, keys, width = facts["metric"], ["key"] * ("keys" in facts), len(clusters[0]["center"])
    is_wide, now = width > MOST_COORDINATES, _Present(clusters)
    total = sum(cluster["served"] for cluster in clusters) or 1.0
    rows = [
        [
            *(cluster[key] for key in keys),
            str(cluster["id"]),
            f"{cluster['served'] / total:.1%}",
            amount(float(f"{cluster['radius']:.3g}")) + " km" * (metric == "haversine"),
            now.age_of(cluster),
            _format_trend(cluster["growth"]),
            *([] if is_wide else coordinates(cluster["center"], metric)),
            _format_weight(cluster["weight"]),
            *([_format_exemplars(cluster)] if is_wide else []),
        ]
        for cluster in clusters[:most_rows]
    ]
    axes = [] if is_wide else axis_names(facts["columns"], metric, width)
    first = [*keys, "cluster", "served", "radius", "age", "trend"]
    print_table([*first, *axes, "weight", *["exemplars"] * is_wide], rows, file, is_text=is_wide)
    if len(rows) < len(clusters):
        print(f"... and {counted(len(clusters) - len(rows), 'more cluster')}.", file=file)
    print(
        "\nserved: the share of the demand that is nearest now. radius: holds 95% of that.\n"
        "weight: what joined on arrival, so a young cluster weighs less than it serves.",
        file=file,
    )


class _Present:
    """Where each key's stream stands: its latest index, and the latest time of all."""

    def __init__(self, clusters: list[Cluster]) -> None:
        self._points: dict[str | None, int] = {}
        for cluster in clusters:
            key, latest = cluster.get("key"), cluster["last_seen"] or cluster["opened"] or 0
            self._points[key] = max(self._points.get(key, 0), latest + 1)
        times = (cluster.get("last_seen_time") for cluster in clusters)
        self._time = max(map(datetime.datetime.fromisoformat, filter(None, times)), default=None)

    def age_of(self, cluster: Cluster) -> str:
        if self._time and (opened := cluster.get("opened_time")):
            seconds = abs(self._time - datetime.datetime.fromisoformat(opened)).total_seconds()
            name, size = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])
            return f"{seconds / size:,.0f} {name}"
        if cluster["opened"] is None:
            return "-"
        points = self._points[cluster.get("key")] - cluster["opened"]
        name, size = next((unit for unit in _COUNTS if points >= 10 * unit[1]), _COUNTS[-1])
        return f"{points / size:,.0f}{name} pts"


def _format_trend(growth: float | None) -> str:
    if growth is None:
        return "-"
    return (
        "steady" if FALLING < growth < RISING else f"{'up' if growth > 1 else 'down'} x{growth:.1f}"
    )


def _format_weight(weight: float) -> str:
    return amount(round(weight) if weight > 100 else float(f"{weight:.3g}"))


def _format_exemplars(cluster: Cluster) -> str:
    if not any("id" in exemplar for exemplar in cluster["exemplars"]):
        return ", ".join(f"#{exemplar['index']}" for exemplar in cluster["exemplars"])
    texts = [exemplar["id"] for exemplar in cluster["exemplars"] if "id" in exemplar]
    cut = MAX_EXEMPLAR_LENGTH
    shown = texts[: SHOWN_EXEMPLARS if max(map(len, texts)) > cut // 4 else None]
    return " | ".join(text if len(text) <= cut else f"{text[: cut - 3]}..." for text in shown)
