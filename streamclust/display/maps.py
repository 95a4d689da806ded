"""Draws centres over the demand that they serve. It needs the `plot` extra."""

import contextlib
import importlib.util
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamclust.display.projection import Plane, bounds, plane_for
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats, Ints
from streamclust.metrics import EARTH_RADIUS_KM, Metric

MOST_DRAWN = 60_000  # points of demand
MOST_NUMBERED = 60
OUTLINE_POINTS = 120
INK, MUTED, ACCENT = "#1c2733", "#8794a1", "#d9480f"
PALETTE = (
    *("#4269d0", "#efb118", "#3ca951", "#a463f2", "#6cc5b0", "#ff8ab7", "#9c6b4e", "#97bbf5"),
    "#ff725c",
)
STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "font.size": 10,
    "text.parse_math": False,
}


@dataclass(frozen=True, eq=False)
class Map:
    """What to draw, in the user's coordinates. `numbers` are written on the centres."""

    metric: Metric
    names: Sequence[str]
    points: Floats
    weights: Floats
    centers: Floats
    numbers: Sequence[int]
    radii: Floats | None = None
    built: Floats | None = None
    labels: Ints | None = None  # each point's centre, or -1. The default is the nearest.

    def colours(self) -> list[str]:
        """Give each centre the colour whose nearest use so far is farthest from it."""
        places, shades = self.metric.embed(self.centers), np.zeros(len(self.centers), np.int64)
        for at in range(1, len(places)):
            nearest = np.full(len(PALETTE), np.inf)
            np.minimum.at(nearest, shades[:at], np.linalg.norm(places[:at] - places[at], axis=1))
            shades[at] = nearest.argmax()
        return [PALETTE[shade] for shade in shades]

    def plot(self, axes: Any = None) -> Any:
        """Draw on matplotlib axes, or on a new figure, and return the figure."""
        if axes is not None:
            self.draw(axes)
            return axes.figure
        with new_figure(1) as figure:
            self.draw(figure.axes[0])
        return figure

    def draw(self, axes: Any) -> None:
        metric, count, built = self.metric, len(self.centers), self.built
        rows = np.flatnonzero(self.weights)
        rows = rows[:: len(rows) // MOST_DRAWN + 1]
        points, weights = self.points[rows], self.weights[rows]
        if not len(rows):
            points, weights = self.centers, np.ones(count)
        centers = self.centers if built is None else np.vstack([self.centers, built])
        served = metric.nearest(metric.embed(points), metric.embed(centers))
        if self.labels is not None and len(rows):
            served = self.labels[rows]
        plane = plane_for(points, weights, metric.name, self.names)
        flat, flat_centers = plane.flat(points), plane.flat(centers)
        sizes = np.clip(weights / weights.mean() * min(30, 30_000 / len(points)), 1, 150)
        colours = np.array([*self.colours(), *[MUTED] * (len(flat_centers) - count + 1)])
        axes.scatter(*flat.T, s=sizes, c=colours[served], alpha=0.55, linewidths=0, rasterized=True)
        if built is not None:
            axes.scatter(
                *flat_centers[count:].T, s=70, c=INK, marker="s", edgecolors="white", label="built"
            )
            axes.legend(frameon=False)
        has_radii = self.radii is not None and self.centers.shape[1] <= 2
        for at in range(count if has_radii else 0):
            axes.plot(*self._outline(at, plane).T, color=colours[at], linewidth=0.9, alpha=0.9)
        self._draw_centers(axes, flat_centers[:count])
        (left, bottom), (right, top) = bounds(flat, weights, flat_centers)
        axes.set(xlim=(left, right), ylim=(bottom, top))
        axes.set(xlabel=plane.labels[0], ylabel=plane.labels[1], aspect=plane.aspect)
        if plane.geographic:
            _label_longitudes(axes, right - left)
        outlines = ", each outlined around 95% of what it serves" * has_radii
        axes.set_title(f"{count} centre{'s' * (count != 1)} over the demand{outlines}")

    def _draw_centers(self, axes: Any, flat_centers: Floats) -> None:
        if len(flat_centers) > MOST_NUMBERED:
            axes.scatter(*flat_centers.T, s=16, c="white", edgecolors=INK, zorder=3)
            return
        disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": INK}
        # The earlier centres matter more, so they are drawn last, over the others.
        for number, place in reversed([*zip(self.numbers, flat_centers, strict=True)]):
            axes.text(*place, f"{number}", size=7, color=INK, ha="center", va="center", bbox=disc)

    def _outline(self, at: int, plane: Plane) -> Floats:
        """Return the places at a centre's radius, on the plane."""
        assert self.radii is not None
        center, radius, name = self.centers[at], float(self.radii[at]), self.metric.name
        turns = np.linspace(0, 2 * np.pi, OUTLINE_POINTS + 1)
        if plane.geographic:
            flat = plane.flat(_circle_on_globe(center, radius / EARTH_RADIUS_KM, turns))
            cuts = np.flatnonzero(np.abs(np.diff(flat[:, 0])) > 180) + 1  # at the map's edge
            return np.insert(flat, cuts, np.nan, axis=0)
        if name == "cosine" and len(center) == 2:
            turns = math.atan2(center[1], center[0]) + np.linspace(-radius, radius, len(turns))
            return np.column_stack([np.cos(turns), np.sin(turns)])
        steps = np.column_stack([np.cos(turns), np.sin(turns)])
        if name == "manhattan":
            steps /= np.abs(steps).sum(axis=1, keepdims=True)
        steps *= math.sqrt(radius) if name == "sqeuclidean" else radius
        outline: Floats = plane.flat(center[None]) + steps * (self.metric.scale or 1.0)
        return outline


def need_matplotlib(asker: str) -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise SettingsError(f"{asker} needs matplotlib: pip install 'streamclust[plot]'")


@contextlib.contextmanager
def new_figure(panels: int) -> Iterator[Any]:
    """Yield a figure of some panels in a row. pyplot doesn't know it, and a notebook shows it."""
    need_matplotlib("plot()")
    import matplotlib
    from matplotlib.figure import Figure

    def as_png() -> bytes:
        figure.savefig(picture := io.BytesIO(), format="png", dpi=90)
        return picture.getvalue()

    with matplotlib.rc_context(STYLE):
        figure: Any = Figure((2 + 6.5 * panels, 7), dpi=130, layout="constrained")
        figure.subplots(1, panels)
        figure._repr_png_ = as_png
        yield figure


def _circle_on_globe(center: Floats, angle: float, turns: Floats) -> Floats:
    latitude, longitude = np.radians(center)
    up, out = math.sin(latitude), math.cos(latitude)
    heights = up * math.cos(angle) + out * math.sin(angle) * np.cos(turns)
    east = np.arctan2(np.sin(turns) * math.sin(angle) * out, math.cos(angle) - up * heights)
    angles: Floats = np.column_stack([np.arcsin(heights.clip(-1, 1)), longitude + east])
    return angles * (180 / math.pi)


def _label_longitudes(axes: Any, span: float) -> None:
    """A wide map has ticks at steps that divide 180, so they stay even across the antimeridian."""
    from matplotlib.ticker import MultipleLocator

    def label(x: float, _: object) -> str:
        east = round((x + 180) % 360 - 180, 9)
        return f"{abs(east):.10g}°{'' if east in (0, -180) else 'E' if east > 0 else 'W'}"

    if span > 60:
        step = next(step for step in (10, 20, 30, 60) if span <= 8 * step or step == 60)
        axes.xaxis.set_major_locator(MultipleLocator(step))
    axes.xaxis.set_major_formatter(label)
