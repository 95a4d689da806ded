"""Finds how a latitude and a longitude in columns of their own are written."""

import math
import re
from collections.abc import Sequence

from streamclust.core.places.names import split_words
from streamclust.core.places.notations import compass_axis, parse_angle
from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.schema.roles import AngleFields, Field, Roles
from streamclust.decoding.values.scalars import is_missing, is_numeric, number

_SCALED = re.compile(r"(?:[a-z]E|[\W_][eE]|(?i:lat|lon|lng|long|itude)[eE])([5-7])\)?$")
_DEGREES, _MINUTES, _SECONDS = (
    re.compile(words)
    for words in ("d|degs?|degrees?|grad", "m|mins?|minute[ns]?", "s|secs?|seconds?|sek\\w*")
)
_HEMISPHERES = (re.compile("[ns]|north|south", re.I), re.compile("[ew]|east|west", re.I))
_HEMISPHERE_WORDS = {"ns", "ew", "hemisphere", "hemi", "hem", "ref", "indicator"}


def with_angles(roles: Roles, sample: Sample) -> Roles:
    """Add the unit, and the columns of any minutes, seconds and hemispheres."""
    fields = roles.coordinates
    parts = tuple(_find_parts(sample, field, axis) for axis, field in enumerate(fields))
    is_text = any(_holds_angles(sample.values(field)) for field in fields)
    if is_text or any(part is not None for one in parts for part in one):
        return roles._replace(angles=parts, vector=None)
    return roles._replace(divisor=_find_divisor(sample, fields))


def find_compass_pair(sample: Sample, free: Sequence[Field]) -> list[Field] | None:
    """Return two columns, whatever their names, of which one has N or S and the other E or W."""
    axes = {field: {compass_axis(value) for value in _present(sample, field)[:5]} for field in free}
    found = [next((field for field in free if axes[field] == {axis}), None) for axis in (0, 1)]
    return None if None in found else [field for field in found if field is not None]


def is_angle(value: object) -> bool:
    return is_numeric(value) or (isinstance(value, str) and parse_angle(value) is not None)


def _present(sample: Sample, field: Field) -> list[object]:
    return [value for value in sample.values(field)[:100] if not is_missing(value)]


def _holds_angles(values: Sequence[object]) -> bool:
    """One stray cell such as `12-3` is a fault, and no angle."""
    texts = [value for value in values[:100] if isinstance(value, str) and not is_numeric(value)]
    angles = [text for text in texts if parse_angle(text)]
    return 2 * len(angles) > len(values[:100]) or any(re.search("[°º˚NSEW]", one) for one in angles)


def _find_parts(sample: Sample, field: Field, axis: int) -> AngleFields:
    if field not in sample.table:
        return AngleFields(None, None, None)
    fields, words = list(sample.table), {one: split_words(str(one)) for one in sample.table}
    stem = [word for word in words[field] if not _DEGREES.fullmatch(word)]
    minutes, seconds = (
        next(
            (
                other
                for other in fields
                if [word for word in words[other] if not unit.fullmatch(word)]
                == stem
                != words[other]
                and all(0 <= (number(value) or 0) <= 60 for value in _present(sample, other))
            ),
            None,
        )
        for unit in (_MINUTES, _SECONDS)
    )
    if not all((number(value) or 0.0).is_integer() for value in _present(sample, field)):
        minutes = None  # Beside a place, `lat_min` is the edge of a box.
    seconds = None if minutes is None else seconds
    after = max(fields.index(one) for one in (field, minutes, seconds) if one is not None) + 1
    for other in sorted(fields, key=lambda one: not set(stem) <= set(words[one])):
        is_near = other in fields[after : after + 1] and _is_unnamed_or_short(other)
        is_named = set(stem) <= set(words[other]) or not _HEMISPHERE_WORDS.isdisjoint(
            ["".join(words[other]), *words[other]]
        )
        values = _present(sample, other) if is_near or is_named else []
        if values and all(_HEMISPHERES[axis].fullmatch(str(value).strip()) for value in values):
            return AngleFields(minutes, seconds, other)
    return AngleFields(minutes, seconds, None)


def _is_unnamed_or_short(field: Field) -> bool:
    """A column such as `heading` or `side` may hold compass letters too."""
    return isinstance(field, int) or len(field) <= 3 or field.startswith("unnamed_")


def _find_divisor(sample: Sample, fields: Sequence[Field]) -> float:
    """Return what makes degrees of radians, or of whole numbers under names like `latitudeE7`."""
    values = [number(value) or 0.0 for field in fields for value in sample.values(field)]
    if all({"rad", "rads", "radian", "radians"} & set(split_words(str(one))) for one in fields):
        return (
            math.radians(1)
            if 2 * sum(abs(one) > math.tau for one in values) <= len(values)
            else 1.0
        )
    powers = {match and match[1] for match in (_SCALED.search(str(field)) for field in fields)}
    if len(powers) != 1 or not (power := powers.pop()):
        return 1.0
    is_divided = any(abs(value) <= 360 and not value.is_integer() for value in values)
    return 1.0 if is_divided else 10.0 ** int(power)
