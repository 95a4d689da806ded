"""`--scale`: the number that divides each coordinate, given or found from the first points."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from streamclust.core.column_names import matching
from streamclust.decoding.schema.layout import Layout, Scale
from streamclust.decoding.values.scalars import listed
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Floats

FIRST_POINTS = 1000  # whose spread `auto` takes
SMALLEST, LARGEST = 1e-20, 1e100  # No squared distance overflows after a division by these.

log = logging.getLogger("streamclust")


def parse_scale(value: str | Mapping[str, float] | None) -> Scale:
    """Read `auto`, `A=10,B=0.5`, or a mapping of columns to numbers."""
    if value is None or value == "auto":
        return None if value is None else "auto"
    wrong = f"--scale takes auto, or positive numbers such as A=10,B=0.5, not {value!r}."
    if not isinstance(value, str | Mapping) or not value:
        raise SettingsError(wrong)
    try:
        pairs = _split_pairs(value) if isinstance(value, str) else value.items()
        factors = sorted((str(name).strip(), float(number)) for name, number in pairs)
    except (TypeError, ValueError):
        raise SettingsError(wrong) from None
    if not all(name and SMALLEST <= factor <= LARGEST for name, factor in factors):
        raise SettingsError(wrong)
    return tuple(factors)


def with_scale(layout: Layout, scale: Scale, first: Iterable[Floats] = ()) -> Layout:
    """Return the layout with its factors. For `auto`, it is unchanged unless there are points."""
    if scale is None or layout.scale:
        return layout
    if layout.metric in ("haversine", "cosine"):
        raise SettingsError(
            f"--scale is for columns in mixed units, and the metric here is {layout.metric}. "
            "Leave it out, or give --metric euclidean."
        )
    names = list(layout.columns or map(str, range(layout.width)))
    if not isinstance(scale, str):
        return replace(layout, scale=_order_factors(scale, names))
    if (points := _take_first(first)) is None:
        return layout
    factors = _measure_spreads(points)
    shown = listed([f"{name}={factor:.4g}" for name, factor in zip(names, factors, strict=True)])
    log.info(f"Dividing each column by its spread in the first {len(points):,} points: {shown}.")
    if len(flat := np.flatnonzero(np.ptp(points, axis=0) == 0)):
        log.warning(
            f"These columns have no spread there, and keep their units: "
            f"{listed([names[axis] for axis in flat])}. If they vary later, give --scale numbers."
        )
    return replace(layout, scale=factors)


def _split_pairs(text: str) -> list[tuple[str, str]]:
    """A part without `=` belongs to the next one, so a name may hold commas."""
    pairs, start = [], ""
    for part in text.split(","):
        name, sign, number = (start + part).rpartition("=")
        start = "" if sign else f"{start}{part},"
        pairs += [(name.strip().strip('"'), number)] if sign else []
    if start:
        raise ValueError
    return pairs


def _order_factors(pairs: Iterable[tuple[str, float]], names: list[str]) -> tuple[float, ...]:
    factors: dict[str, float] = {}
    for asked, factor in pairs:
        if (name := matching(asked, names)) is None:
            raise SettingsError(
                f"--scale names {asked!r}, which is no coordinate. They are: {listed(names)}."
            )
        if factors.setdefault(name, factor) != factor:
            raise SettingsError(f"--scale has two numbers for {name!r}.")
    return tuple(factors.get(name, 1.0) for name in names)


def _take_first(batches: Iterable[Floats]) -> Floats | None:
    parts, left = [], FIRST_POINTS
    for points in batches:
        parts += [points[:left]] if len(points) else []
        if (left := left - len(points)) <= 0:
            break
    return np.concatenate(parts) if parts else None


def _measure_spreads(points: Floats) -> tuple[float, ...]:
    """Return each column's standard deviation, or 1 if it is constant."""
    spreads = np.clip((points - points[0]).std(axis=0), SMALLEST, LARGEST)
    return tuple(np.where(np.ptp(points, axis=0) > 0, spreads, 1.0).tolist())
