"""Finds the columns that hold a place or a vector, and warns of those that a guess leaves out."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamclust.core.column_names import is_bookkeeping, is_point, latitude_and_longitude
from streamclust.decoding.detect.sample import Sample, numbered_columns
from streamclust.decoding.schema.roles import Field
from streamclust.decoding.values.geometries import StatedGeometry
from streamclust.decoding.values.scalars import is_missing, is_numeric, listed, number, shown

MIN_NUMBERED = 4  # columns whose common name does not say that they are a vector
MAX_PAIRS = 16  # of latitudes and longitudes that are compared
SAME_PLACE_DEGREES = 1e-3

_PLACE = re.compile(
    r"geo|gps|wk[tb]|coord|koord|lat.*(lon|lng)|(lon|lng).*lat|loca|ubica|posi|point|punt"
    r"|standort|centroid|^(loc|pos|shape)$",
    re.IGNORECASE,
)
_POINT_NAME = re.compile(r"(the_)?geom(etry)?|wk[tb]|location|coordinates|embedding", re.I)
_LONGITUDE_FIRST = re.compile(r"(lon|lng).*lat|(?<![a-z])x.?y(?![a-z])", re.IGNORECASE)
_VECTOR = re.compile(
    r"(?<![a-z])(emb|embed|embeddings?|vec|vector|dim|dimension|feat|features?)$|^$", re.IGNORECASE
)
_SCALED = re.compile(r"(?:[a-z]E|[\W_][eE]|(?i:lat|lon|lng|long|itude)[eE])([5-7])\)?$")
_UNREAD_PLACE = re.compile(
    r"\d\s*[°º].*[NSns].*\d\s*[°º]|\d\s*[NS][\s,;]+[\d.]+\s*[EW]\b|^geo:-?\d|^\s*POINT\s*\("
    r"|lat\w*\W+\d+\.\d.*(lon|lng)\w*\W+\d+\.\d|(lon|lng)\w*\W+\d+\.\d.*lat\w*\W+\d+\.\d"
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
        filled = min(sum(map(is_numeric, sample.table[name])) for name in pair)
        places.append(Place(list(pair), ",".join(pair), filled))
        names = [name for name in names if name not in pair]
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
    return are_degrees(sample, order_place(sample, name)) and (is_fine or bool(_PLACE.search(name)))


def order_place(sample: Sample, name: str) -> list[Field]:
    """Return a cell's latitude and longitude."""
    fields = sample.elements(name)
    if sample.cells[name].is_geometry:
        return fields
    is_swapped = _LONGITUDE_FIRST.search(name) or is_longitude_first(sample, fields)
    return fields[::-1] if is_swapped else fields


def is_longitude_first(sample: Sample, fields: Sequence[Field]) -> bool:
    first, second = (any(abs(number(v) or 0) > 90 for v in sample.values(each)) for each in fields)
    return first and not second


def are_degrees(sample: Sample, fields: Sequence[Field]) -> bool:
    """Return whether at least half of the values could be degrees."""
    sizes = [abs(number(value) or 0) for field in fields for value in sample.values(field)]
    return 2 * sum(size > 360 for size in sizes) < max(1, len(sizes))


def find_divisor(sample: Sample, fields: Sequence[Field]) -> float:
    """Return 10,000,000 for whole numbers under names such as `latitudeE7`, and else 1."""
    powers = {match and match[1] for match in (_SCALED.search(str(field)) for field in fields)}
    if len(powers) != 1 or not (power := powers.pop()):
        return 1.0
    values = (number(value) or 0.0 for field in fields for value in sample.values(field))
    is_divided = any(abs(value) <= 360 and not value.is_integer() for value in values)
    return 1.0 if is_divided else 10.0 ** int(power)


def find_numbered_vector(sample: Sample, plain: Sequence[Field]) -> list[Field] | None:
    """Return columns such as `emb_0` to `emb_383`, if they plainly are the point."""
    numeric = set(sample.numeric(plain))
    groups = {
        stem: list[Field](names)
        for stem, names in numbered_columns(plain).items()
        if 2 * len(numeric.intersection(names)) > len(names)
    }
    if named := [names for stem, names in groups.items() if _VECTOR.search(stem)]:
        return max(named, key=len)
    longest = max(groups.values(), key=len, default=[])
    return longest if len(longest) >= max(MIN_NUMBERED, 2 * len(numeric) / 3) else None


def warn_of_unused(
    sample: Sample, free: Sequence[Field], fields: Sequence[Field], has_state: bool
) -> Iterator[str]:
    """Yield a warning for columns that look like a place or a vector, and are not the point."""
    used = {*fields, *(str(field).rpartition(".")[0] for field in fields)}
    places = find_places(sample, free)
    own = next((place for place in places if set(place.fields) == set(fields)), None)
    others = [
        place.flag
        for place in places
        if place is not own
        and not (own and 2 * place.filled < own.filled)
        and not (own and place.flag in sample.cells and _is_copy(sample, place.fields, fields))
    ]
    vectors = [
        name
        for name in sample.vectors
        if name not in used and not is_place(sample, name) and _is_vector(sample, name, free)
    ]
    groups = numbered_columns(free)
    vectors += [
        stem
        for stem, names in groups.items()
        if stem and _VECTOR.search(stem) and used.isdisjoint(names)
    ]
    is_whole = bool(own) or not used.isdisjoint(sample.vectors)
    is_numbered = any(set(names) == set(fields) for names in groups.values())
    if has_state and (is_whole or is_numbered):
        return
    advice = ", and a new --state" if has_state else ""
    for kind, flags in (("place", others), ("vector", vectors)):
        if flags:
            flag = f"'{flags[0]}'" if " " in flags[0] else flags[0]
            yield (
                f"{shown(flags[0])} looks like a {kind}, but the point is {listed(fields)}. "
                f"To cluster on it, give --columns {flag}{advice}."
            )
    if not (is_whole or is_numbered or has_state):
        yield from _warn_of_unread(sample, [field for field in free if field not in used], fields)


def warn_of_guess(sample: Sample, fields: Sequence[Field], left_out: list[Field]) -> Iterator[str]:
    """Yield a warning for numbered columns of no telling name, and for an array of degrees."""
    for stem, names in numbered_columns(fields).items():
        strays = [field for field in left_out if not is_bookkeeping(str(field))]
        if names == fields and strays and not _VECTOR.search(stem):
            yield (
                f"the columns {names[0]} to {names[-1]} are taken for a vector, without "
                f"{listed(strays)}. To add those, give --columns {stem},{strays[0]}."
            )
    array = str(fields[0]).rpartition(".")[0]
    is_pair = len(fields) == sample.vectors.get(array) == 2 and not is_place(sample, array)
    if is_pair and _PLACE.search(array) and are_degrees(sample, fields):
        yield (
            f"column {shown(array)} is read as a plain vector. If it holds degrees, give "
            f"--metric haversine, with --columns {array}.1,{array}.0 if the longitude is first."
        )


def warn_of_empty(sample: Sample, fields: Sequence[Field]) -> Iterator[str]:
    """Yield a warning if most of the sample lacks the point."""
    filled = min(sum(not is_missing(v) for v in sample.values(field)) for field in fields[:2])
    if sample.named and 2 * filled < sample.size > 2:
        yield (
            f"only {filled:,} of the first {sample.size:,} records have a value in "
            f"{listed(fields[:2])}. If other columns hold the point, name them with --columns."
        )


def _warn_of_unread(sample: Sample, unused: list[Field], fields: Sequence[Field]) -> Iterator[str]:
    for field in unused:
        present = [value for value in sample.table[field] if not is_missing(value)]
        texts = [value[:200] for value in present if isinstance(value, str)]
        if not present and _POINT_NAME.fullmatch(str(field)):
            yield (
                f"column {shown(field)} is empty so far, so the point is {listed(fields)}. "
                f"If it holds the point, give --columns {field}."
            )
        elif 2 * sum(bool(_UNREAD_PLACE.search(text)) for text in texts) > len(present):
            yield (
                f"column {shown(field)} looks like a place, but {shown(texts[0])} is in no form "
                "that can be read. Save it as decimal degrees, or confirm the point with --columns."
            )


def _is_primary(sample: Sample, name: str) -> bool:
    return any(isinstance(v, StatedGeometry) and v.is_primary for v in sample.column(name))


def _is_vector(sample: Sample, name: str, free: Sequence[Field]) -> bool:
    """A list of ids or tags has whole numbers, and a bounding box only repeats the place."""
    if name not in map(str, free) or is_bookkeeping(name) or re.search("bbox|bounds", name):
        return False
    values = (number(value) or 0.0 for value in sample.values(f"{name}.0"))
    return is_point(name) or not all(map(float.is_integer, values))


def _is_copy(sample: Sample, one: Sequence[Field], other: Sequence[Field]) -> bool:
    """Return whether a cell repeats the chosen place, as in many published tables."""
    for first, second in zip(one, other, strict=True):
        known = {round((number(v) or 0) / SAME_PLACE_DEGREES, 0) for v in sample.values(second)}
        steps = [round((number(v) or 0) / SAME_PLACE_DEGREES, 0) for v in sample.values(first)]
        if 10 * sum(known.isdisjoint((at - 1, at, at + 1)) for at in steps) > len(steps):
            return False
    return True
