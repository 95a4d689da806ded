"""Pictures of medians, plans and trees. They need the `plot` extra."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamclust.answers.documents import Document, axis_names
from streamclust.display.maps import (
    ACCENT,
    MOST_NUMBERED,
    PALETTE,
    Map,
    need_matplotlib,
    new_figure,
)
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.offline.instance import Instance, demand_of


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise SettingsError(f"{path}: a plot's name must end in .png or .svg.")
    need_matplotlib("--plot")


def plot(
    path: Path,
    instance: Instance,
    document: Document,
    built: Floats | None = None,
    labels: Ints | None = None,
) -> None:
    """Draw the picture that suits the document, with a map beside it if there are coordinates."""
    drawn, is_tree = _map_of(instance, document, built, labels), "parents" in document
    if not (panels := (drawn is not None) + ("costs" in document)):
        raise SettingsError("A cost matrix has no coordinates to draw a map from.")
    with new_figure(panels) as figure:
        if is_tree:
            colours = drawn.colours() if drawn else PALETTE * document["k"]
            _draw_tree(figure.axes[0], document, colours)
        elif "costs" in document:
            _draw_costs(figure.axes[0], document)
        if drawn:
            drawn.draw(figure.axes[-1])
        figure.savefig(path)


def _map_of(
    instance: Instance, document: Document, built: Floats | None, labels: Ints | None
) -> Map | None:
    if instance.points is None or (demand := demand_of(instance)) is None:
        return None
    first = int("savings" in document)  # A plan's stages count from 1.
    centers, numbers = np.array(document["centers"]), range(first, first + document["k"])
    names = axis_names(document)
    return Map(
        demand.metric,
        names,
        instance.points,
        demand.weights,
        centers,
        numbers,
        built=built,
        labels=labels,
    )


def _mean_distances(axes: Any, document: Document, costs: list[float]) -> Floats:
    unit = {"haversine": " (km)", "cosine": " (radians)"}.get(document["metric"], "")
    kind = {None: "cost", "sqeuclidean": "squared distance"}.get(document["metric"], "distance")
    axes.set_ylabel(f"mean {kind}{unit}")
    means: Floats = np.array(costs, float) / document["total_weight"]  # NaN for null
    return means


def _draw_costs(axes: Any, document: Document) -> None:
    before = [] if document["cost_before"] is None else [document["cost_before"]]
    means = _mean_distances(axes, document, before + document["costs"])
    stages, best = np.arange(len(means)) + (not before), document["suggested_k"]
    axes.plot(stages, means, color=PALETTE[0], marker="o", markersize=3.5)
    if best < document["k"]:
        place = best, means[best - stages[0]]
        axes.plot(*place, color=ACCENT, marker="o", markersize=8)
        note = f"more stop paying after {best}"
        axes.annotate(note, place, (8, 8), textcoords="offset points", color=ACCENT)
    axes.set(xlabel="centres built", ylim=(0, None), title="The cost at each stage")
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(axis="y", alpha=0.25)


def _draw_tree(axes: Any, document: Document, colours: Sequence[str]) -> None:
    """Draw Plaxton's dendrogram: at a merge, the representative's line goes on upwards.

    The other centre's line ends on it.
    """
    parents, means = document["parents"], _mean_distances(axes, document, document["costs"])
    across = [0]
    for rank in range(1, len(parents)):
        across.insert(across.index(parents[rank]) + 1, rank)
    places = np.argsort(across)
    floor, top = 0.93 * means[-1], 1.07 * np.nanmax(means) or 1.0
    means = np.nan_to_num(means, nan=top)  # A merge that leaves a customer out of reach is on top.
    for rank, parent in enumerate(parents):
        height = means[rank - 1] if rank else top
        xs = places[rank], places[rank], places[parent]
        axes.plot(xs, (floor, height, height), color=colours[rank], linewidth=1.6)
    if floor > 0:
        axes.set_yscale("log")
        for set_formatter in (axes.yaxis.set_major_formatter, axes.yaxis.set_minor_formatter):
            set_formatter(lambda y, _: f"{y:g}" if top < 12 * floor or f"{y:e}"[0] in "125" else "")
    shown = across if len(across) <= MOST_NUMBERED else []
    axes.set_xticks(range(len(shown)), list(map(str, shown)), size=7 if len(shown) > 25 else 9)
    axes.set(ylim=(floor, top), xlabel="centre", title="Merges, by the cost after each")
