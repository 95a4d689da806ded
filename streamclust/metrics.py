"""The five metrics: which points each accepts, and how it embeds them for `kernels.geometry`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from streamclust.errors import SettingsError
from streamclust.kernels import geometry
from streamclust.kernels.arrays import Floats, Ints, frozen
from streamclust.kernels.jit import direct, inline, kernel, step
from streamclust.kernels.products import Search, search_in_full

EARTH_RADIUS_KM = 6371.0088
FEWEST_FOR_A_PRODUCT = 128  # points. For fewer, preparing the centres takes too long.


@dataclass(frozen=True)
class Metric:
    """A metric by name. `unit` is the length, in its own units, of 1 in the embedding.

    The embedding divides each coordinate by its `scale`, if there is one. The methods that measure
    take embedded points.
    """

    name: str
    space: int
    unit: float = 1.0
    scale: tuple[float, ...] | None = None

    def scaled(self, scale: tuple[float, ...] | None) -> "Metric":
        return replace(self, scale=scale)

    def embedded_width(self, width: int) -> int:
        return 3 if self.name == "haversine" else width

    def embed(self, points: Floats) -> Floats:
        """Return checked points as `geometry` takes them."""
        if self.space != geometry.SPHERE:
            return frozen(points / self.scale if self.scale else points)
        if self.name == "haversine":
            embedded: Floats = np.empty((len(points), 3))
            _embed_lat_lon(frozen(points).ravel(), embedded.ravel())
        else:
            embedded = np.empty(points.shape)
            _normalize_rows(frozen(points), embedded, np.empty(len(points)))
        return frozen(embedded)

    def restore(self, embedded: Floats) -> Floats:
        """Return embedded points, or means of them, in the user's coordinates."""
        if self.name == "haversine":
            points = np.empty((len(embedded), 2))
            _restore_lat_lon(frozen(embedded), points)
            return points
        if self.name == "cosine":
            return self.embed(embedded).copy()
        return _round_off(embedded * self.scale) if self.scale else embedded.copy()

    def nearest(self, points: Floats, centers: Floats) -> Ints:
        """Return the position of the centre nearest to each point."""
        if len(points) >= FEWEST_FOR_A_PRODUCT:
            return Search(self.space, centers).nearest(points)
        return search_in_full(self.space, geometry.as_blocks(centers), len(centers), points)

    def assign(
        self, points: Floats, centers: Floats, variance: Floats | None = None
    ) -> tuple[Ints, Floats]:
        """Return the position of each point's nearest centre, and the distance to it."""
        slots, variance = (
            self.nearest(points, centers),
            np.zeros(len(points)) if variance is None else variance,
        )
        return slots, self.between(points, centers, np.arange(len(points)), slots, variance)

    def between(self, a: Floats, b: Floats, rows: Ints, slots: Ints, variance: Floats) -> Floats:
        """Return the distances from `a[rows]` to `b[slots]`. The `variance` of `a` counts too."""
        distances = np.empty(len(rows))
        geometry.measure_pairs(
            self.space,
            frozen(a),
            frozen(b),
            frozen(rows),
            frozen(slots),
            frozen(variance),
            distances,
        )
        return self.distances_at(distances)

    def distances_at(self, unit_costs: Floats) -> Floats:
        """Turn unit costs into the metric's distances, in place."""
        if self.space == geometry.SPHERE:
            geometry.bend_chords(unit_costs.reshape(-1), self.unit)
        return unit_costs

    def matrix(self, a: Floats, b: Floats, variance: Floats | None = None) -> Floats:
        """Return the distance from each row of `a` to each of `b`, whose `variance` counts too."""
        distances, blocks = np.empty((len(a), len(b))), geometry.as_blocks(b)
        variance, squares = (
            np.zeros(len(b)) if variance is None else variance,
            np.empty(blocks[:, 0].size),
        )
        geometry.measure_all(self.space, frozen(a), blocks, frozen(variance), squares, distances)
        return self.distances_at(distances)


METRICS = {
    metric.name: metric
    for metric in (
        Metric("euclidean", geometry.EUCLIDEAN),
        Metric("manhattan", geometry.MANHATTAN),
        Metric("haversine", geometry.SPHERE, EARTH_RADIUS_KM),
        Metric("cosine", geometry.SPHERE),
        Metric("sqeuclidean", geometry.SQUARED),
    )
}


def metric_named(name: str) -> Metric:
    if not isinstance(name, str) or name not in METRICS:
        raise SettingsError(f"There is no metric {name!r}. Choose from {', '.join(METRICS)}.")
    return METRICS[name]


def _round_off(values: Floats) -> Floats:
    """Keep 15 digits, so that 14.23 comes back from a division and a multiplication as it was."""
    sizes = np.abs(values)
    is_plain = (sizes >= 1e-7) & (sizes < 1e15)  # A power of ten is exact up to 1e22.
    shifts = 10.0 ** (14 - np.floor(np.log10(np.where(is_plain, sizes, 1.0))))
    return np.where(is_plain, np.rint(values * shifts) / shifts, values)


_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(9))])
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in reversed(range(9))])


@inline
def _sine_and_cosine(degrees: float) -> tuple[float, float]:
    # Unlike the C library's, this series is free of calls, and exact at right angles. So 180 and
    # -180 degrees, or the longitudes at a pole, are one point.
    quarters = np.rint(degrees * (1 / 90))
    angle = (degrees - 90 * quarters) * (math.pi / 180)
    sine = cosine = 0.0
    for term in range(len(_SINE)):
        sine = sine * (angle * angle) + _SINE[term]
        cosine = cosine * (angle * angle) + _COSINE[term]
    sine *= angle
    turn = int(quarters)
    sine, cosine = (cosine, -sine) if turn & 1 else (sine, cosine)
    return (-sine, -cosine) if turn & 2 else (sine, cosine)


@kernel
def _embed_lat_lon(points: Floats, embedded: Floats) -> None:
    # Flat arrays have strides that the compiler knows, which lets it use vector instructions.
    for row in range(len(points) // 2):
        height, width = _sine_and_cosine(points[2 * row])
        east, front = _sine_and_cosine(points[2 * row + 1])
        embedded[3 * row] = width * front
        embedded[3 * row + 1] = width * east
        embedded[3 * row + 2] = height


@kernel
def _restore_lat_lon(embedded: Floats, points: Floats) -> None:
    for row in range(len(points)):
        front, east, height = embedded[row, 0], embedded[row, 1], embedded[row, 2]
        latitude = math.degrees(math.atan2(height, math.hypot(front, east)))
        longitude = math.degrees(math.atan2(east + 0.0, front + 0.0))
        # Twelve decimals undo the embedding's rounding, so 40.7637 comes back as it was written.
        points[row, 0] = np.rint(latitude * 1e12) / 1e12 + 0.0
        points[row, 1] = np.rint(longitude * 1e12) / 1e12 + 0.0


@direct
@kernel
def _normalize_rows(points: Floats, embedded: Floats, lengths: Floats) -> None:
    for first in range(0, len(points), 4):
        last = min(first + 4, len(points)) - 1
        for row in range(first, last + 1):
            # Dividing by the largest coordinate first keeps the squares from underflowing.
            lengths[row] = _largest_magnitude(points[row])
            _divide(embedded[row], points[row], lengths[row])
        # Each sum must be taken in order, so four of them overlap.
        p, q = embedded[first], embedded[min(first + 1, last)]
        r, s = embedded[min(first + 2, last)], embedded[last]
        a = b = c = d = 0.0
        for axis in range(len(p)):
            a, b = a + p[axis] * p[axis], b + q[axis] * q[axis]
            c, d = c + r[axis] * r[axis], d + s[axis] * s[axis]
        for row in range(first, last + 1):
            _divide(embedded[row], points[row], lengths[row] * math.sqrt((a, b, c, d)[row - first]))


@step
def _largest_magnitude(point: Floats) -> float:
    a = b = c = d = abs(point[-1])
    for axis in range(0, len(point) - 3, 4):
        a, b = max(a, abs(point[axis])), max(b, abs(point[axis + 1]))
        c, d = max(c, abs(point[axis + 2])), max(d, abs(point[axis + 3]))
    for axis in range(len(point) - len(point) % 4, len(point)):
        a = max(a, abs(point[axis]))
    return float(max(a, b, c, d))


@step
def _divide(target: Floats, source: Floats, divisor: float) -> None:
    for axis in range(len(source)):
        target[axis] = source[axis] / divisor
