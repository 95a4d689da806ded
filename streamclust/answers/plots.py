"""Pictures of medians, plans and trees. They need the `plot` extra."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np

from streamclust.answers.documents import Document, axis_names
from streamclust.answers.projection import bounds, plane_for
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats
from streamclust.offline.instance import Instance, demand_of

MOST_DRAWN = 60_000  # points of demand
MOST_NUMBERED = 60
INK, MUTED, ACCENT = "#1c2733", "#8794a1", "#d9480f"
PALETTE = ("#4269d0", "#efb118", "#3ca951", "#a463f2", "#6cc5b0", "#ff8ab7", "#9c6b4e", "#97bbf5")
STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "font.size": 10,
    "text.parse_math": False,
}


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg"):
        raise SettingsError(f"{path}: a plot's name must end in .png or .svg.")
    if importlib.util.find_spec("matplotlib") is None:
        raise SettingsError("--plot needs matplotlib: pip install 'streamclust[plot]'")


def plot(path: Path, instance: Instance, document: Document, built: Floats | None = None) -> None:
    """Draw the picture that suits the document, with a map beside it if there are coordinates."""
    import matplotlib
    from matplotlib.figure import Figure

    chart = _draw_tree if "parents" in document else _draw_costs if "costs" in document else None
    panels = (instance.points is not None) + (chart is not None)
    if not panels:
        raise SettingsError("A cost matrix has no coordinates to draw a map from.")
    with matplotlib.rc_context(STYLE):
        figure = Figure((2 + 6.5 * panels, 7), dpi=130, layout="constrained")
        axes = figure.subplots(1, panels, squeeze=False)[0]
        if chart:
            chart(axes[0], document)
        if instance.points is not None:
            _draw_map(axes[-1], instance, document, built)
        figure.savefig(path)


def _draw_map(axes: Any, instance: Instance, document: Document, built: Floats | None) -> None:
    assert instance.points is not None
    demand = demand_of(instance)
    assert demand
    metric, count = demand.metric, document["k"]
    rows = np.flatnonzero(instance.weights)
    rows = rows[:: len(rows) // MOST_DRAWN + 1]
    points, weights = instance.points[rows], instance.weights[rows]
    centers = np.array(document["centers"] + ([] if built is None else built.tolist()))
    served = metric.nearest(metric.embed(points), metric.embed(centers))
    plane = plane_for(points, weights, metric.name, axis_names(document))
    flat, sites = plane.flat(points), plane.flat(centers)
    sizes = np.clip(weights / weights.mean() * min(30, 30_000 / len(rows)), 1, 150)
    colours = np.array([*_choose_colours(document, sites[:count]), *[MUTED] * (len(sites) - count)])
    axes.scatter(*flat.T, s=sizes, c=colours[served], alpha=0.55, linewidths=0, rasterized=True)
    if built is not None:
        axes.scatter(*sites[count:].T, s=70, c=INK, marker="s", edgecolors="white", label="built")
        axes.legend(frameon=False)
    if count > MOST_NUMBERED:
        axes.scatter(*sites[:count].T, s=16, c="white", edgecolors=INK, zorder=3)
    else:
        disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": INK}
        # The earlier centres matter more, so they are drawn last, over the others.
        for number, place in reversed([*enumerate(sites[:count], int("savings" in document))]):
            axes.text(*place, f"{number}", size=7, color=INK, ha="center", va="center", bbox=disc)
    (left, bottom), (right, top) = bounds(flat, weights, sites)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=plane.labels[0], ylabel=plane.labels[1])
    axes.set_aspect(plane.aspect)
    if plane.geographic:
        axes.xaxis.set_major_formatter(
            lambda x, _: f"{x if abs(x) <= 180 else (x + 180) % 360 - 180:g}"
        )
    axes.set_title(f"{count} centre{'s' * (count > 1)} over the demand")


def _choose_colours(document: Document, sites: Floats) -> list[str]:
    """Branches of a tree share a colour. Otherwise each centre avoids those of its neighbours."""
    shades: list[int] = []
    for at, site in enumerate(sites):
        if at < len(PALETTE):
            shades.append(at)
        elif "parents" in document:
            shades.append(shades[document["parents"][at]])
        else:
            nearest = np.full(len(PALETTE), np.inf)
            np.minimum.at(nearest, shades, np.linalg.norm(sites[:at] - site, axis=1))
            shades.append(int(nearest.argmax()))
    return [PALETTE[shade] for shade in shades]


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


def _draw_tree(axes: Any, document: Document) -> None:
    """Draw Plaxton's dendrogram: at a merge, the representative's line goes on upwards.

    The other centre's line ends on it.
    """
    parents, means = document["parents"], _mean_distances(axes, document, document["costs"])
    across = [0]
    for rank in range(1, len(parents)):
        across.insert(across.index(parents[rank]) + 1, rank)
    places, colours = np.argsort(across), _choose_colours(document, np.zeros((len(parents), 2)))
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
