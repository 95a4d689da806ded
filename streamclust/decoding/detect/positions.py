"""Finds the columns that hold a place or a vector."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from streamclust.core.column_names import join_names, latitude_and_longitude
from streamclust.core.places.geometries import StatedGeometry
from streamclust.core.places.names import x_and_y_pairs
from streamclust.decoding.detect.angles import find_compass_pair, is_angle, with_angles
from streamclust.decoding.detect.sample import Sample, numbered_columns
from streamclust.decoding.schema.roles import Field, Roles
from streamclust.decoding.values.scalars import number

MIN_NUMBERED = 4  # columns whose common name does not say that they are a vector
MAX_PAIRS = 16  # of latitudes and longitudes that are compared
SAME_PLACE_DEGREES = 1e-3

PLACE_NAME = re.compile(
    r"geo|gps|wk[tb]|coord|koord|lat.*(lon|lng)|(lon|lng).*lat|loca|ubica|posi|point|punt"
    r"|standort|centroid|^(loc|pos|shape)$",
    re.IGNORECASE,
)
_LONGITUDE_FIRST = re.compile(r"(lon|lng).*lat|(?<![a-z])x.?y(?![a-z])", re.IGNORECASE)
VECTOR_NAME = re.compile(
    r"(?<![a-z])(emb|embed|embeddings?|vec|vector|dim|dimension|feat|features?)$|^$", re.IGNORECASE
)


class Place(NamedTuple):
    """A latitude and a longitude, in two columns or in one."""

    fields: list[Field]
    flag: str  # the value of --columns that names it
    filled: int  # how many records of the sample have it


def find_places(sample: Sample, free: Sequence[Field]) -> list[Place]:
    """Return the sample's places, the likeliest first. One that is nearly empty comes last."""
    names = [field for field in free if isinstance(field, str) and str(field) not in sample.cells]
    places: list[Place] = []
    while len(places) < MAX_PAIRS and (pair := latitude_and_longitude(names)):
        filled = min(sum(map(is_angle, sample.table[name])) for name in pair)
        places.append(Place(list(pair), join_names(pair), filled))
        parts = with_angles(Roles(pair, None, None, None, None, None), sample).others
        names = [name for name in names if name not in (*pair, *parts)]
    if not places and (compass := find_compass_pair(sample, free)):
        places.append(Place(compass, join_names(map(str, compass)), len(sample.values(compass[0]))))
    cells = [str(field) for field in free if is_place(sample, str(field))]
    for name in sorted(cells, key=lambda name: not _is_primary(sample, name)):
        fields = order_place(sample, name)
        places.append(Place(fields, name, len(sample.values(fields[0]))))
    most = max((place.filled for place in places), default=0)
    return sorted(places, key=lambda place: 2 * place.filled < most)


def is_place(sample: Sample, name: str) -> bool:
    """Return whether a column holds geometries, or pairs of degrees as text."""
    if (form := sample.cells.get(name)) is None or form.width != 2:
        return False
    if form.is_geometry:
        return True
    texts = [value for value in sample.column(name) if isinstance(value, str)]
    if any(text.lstrip().startswith(("[", "{")) for text in texts):
        return False  # An array has no usual order, and may be any vector of two.
    is_fine = any(re.search(r"\d[.,]\d{3}", text) for text in texts)
    return are_degrees(sample, order_place(sample, name)) and (
        is_fine or bool(PLACE_NAME.search(name))
    )


def order_place(sample: Sample, name: str) -> list[Field]:
    """Return a cell's latitude and longitude."""
    fields = sample.elements(name)
    if sample.cells[name].is_geometry:
        return fields
    if pair := latitude_and_longitude(field for field in sample.table if isinstance(field, str)):
        for order in (fields, fields[::-1]):
            if sample.values(order[0]) and is_copy(sample, order, pair):
                return order
    is_swapped = _LONGITUDE_FIRST.search(name) or is_longitude_first(sample, fields)
    return fields[::-1] if is_swapped else fields


def is_longitude_first(sample: Sample, fields: Sequence[Field]) -> bool:
    first, second = (any(abs(number(v) or 0) > 90 for v in sample.values(each)) for each in fields)
    return first and not second


def are_degrees(sample: Sample, fields: Sequence[Field]) -> bool:
    """Return whether at least half of the values could be degrees."""
    sizes = [abs(number(value) or 0) for field in fields for value in sample.values(field)]
    return 2 * sum(size > 360 for size in sizes) < max(1, len(sizes))


def find_x_and_y(numeric: Sequence[Field]) -> list[Field] | None:
    """Return the one pair of an x and a y, with its z. Several, or letters that count, are none."""
    names = [field for field in numeric if isinstance(field, str)]
    if len(pairs := x_and_y_pairs(names)) != 1 or sum(len(name) == 1 for name in names) > 4:
        return None
    height = pairs[0][0].translate(str.maketrans("xX", "zZ"))
    return [name for name in names if name in (*pairs[0], height)]


def find_numbered_vector(sample: Sample, plain: Sequence[Field]) -> list[Field] | None:
    """Return columns such as `emb_0` to `emb_383`, if they plainly are the point."""
    numeric = set(sample.numeric(plain))
    groups = {
        stem: list[Field](names)
        for stem, names in numbered_columns(plain).items()
        if 2 * len(numeric.intersection(names)) > len(names)
    }
    if named := [names for stem, names in groups.items() if VECTOR_NAME.search(stem)]:
        return max(named, key=len)
    longest = max(groups.values(), key=len, default=[])
    return longest if len(longest) >= max(MIN_NUMBERED, 2 * len(numeric) / 3) else None


def _is_primary(sample: Sample, name: str) -> bool:
    return any(isinstance(v, StatedGeometry) and v.is_primary for v in sample.column(name))


def is_copy(sample: Sample, one: Sequence[Field], other: Sequence[Field]) -> bool:
    """Return whether a cell repeats the chosen place, as in many published tables."""
    for first, second in zip(one, other, strict=True):
        known = {round((number(v) or 0) / SAME_PLACE_DEGREES, 0) for v in sample.values(second)}
        steps = [round((number(v) or 0) / SAME_PLACE_DEGREES, 0) for v in sample.values(first)]
        if 10 * sum(known.isdisjoint((at - 1, at, at + 1)) for at in steps) > len(steps):
            return False
    return True
