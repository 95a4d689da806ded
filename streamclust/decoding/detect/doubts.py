"""Weighs the evidence against a guess of the columns. It stops the run, or yields a warning."""

import itertools
import re
import shlex
from collections.abc import Callable, Iterator, Sequence

from streamclust.core.column_names import is_bookkeeping, is_point, join_names
from streamclust.core.places.names import is_latitude
from streamclust.core.places.notations import notation_of
from streamclust.decoding.detect.positions import (
    PLACE_NAME,
    VECTOR_NAME,
    Place,
    are_degrees,
    find_places,
    is_copy,
    is_longitude_first,
    is_place,
)
from streamclust.decoding.detect.sample import Sample, numbered_columns
from streamclust.decoding.schema.field_paths import is_plain_path
from streamclust.decoding.schema.roles import Field, Record, Roles
from streamclust.decoding.values.scalars import BadRecordError, is_missing, listed, number, shown
from streamclust.errors import SettingsError
from streamclust.metrics import Metric

JUDGED_RECORDS, FEWEST_JUDGED = 100, 10
WIDEST_LONE_POINT = 24
INSPECT = "`streamclust inspect` shows how the input is read."

_POINT_NAME = re.compile(r"(the_)?geom(etry)?|wk[tb]|location|coordinates|embedding", re.I)


class GuessError(SettingsError):
    """The records speak against the columns that were guessed."""

    def __init__(self, problem: str) -> None:
        super().__init__(problem if problem.endswith(INSPECT) else f"{problem} {INSPECT}")


def find_faults(roles: Roles, metric: Metric, records: Sequence[Record]) -> list[str | None]:
    """Return for some of the records why they make no point, or None for those that do."""
    roles, causes = roles._replace(weight=None, time=None, key=None, id=None), list[str | None]()
    for record in records[:: len(records) // JUDGED_RECORDS + 1]:
        try:
            causes.append(roles.fault(roles.values(record), metric))
        except BadRecordError as error:
            causes.append(str(error))
    return causes


def check_fit(roles: Roles, metric: Metric, records: Sequence[Record], is_named: bool) -> None:
    """Stop if most records would be rejected. Those that only lack a named point don't count."""
    causes = find_faults(roles, metric, records)
    if is_named:
        causes = [one for one in causes if not re.search(" is missing. | has no value", one or "")]
    if len(causes) >= FEWEST_JUDGED and 2 * len(bad := list(filter(None, causes))) > len(causes):
        raise GuessError(
            f"with the columns {listed(roles.coordinates)} as the point, {len(bad):,} of "
            f"{len(causes):,} sampled records are rejected. In the first, {bad[0]} "
            "Name the coordinates with --columns."
        )


def check_unread(sample: Sample, free: Sequence[Field]) -> None:
    """Stop at a column of places that cannot be read."""
    for field in free:
        texts = [
            shown(v, 200) if not isinstance(v, str) else v[:200]
            for v in sample.table[field][:100]
            if not is_missing(v)
        ]
        if notation := notation_of(str(field).rpartition(".")[2], texts):
            raise GuessError(
                f"column {shown(field)} holds {notation}, such as {shown(texts[0])}, which are not "
                "read. Save them as latitude and longitude, or name other columns with --columns."
            )


def doubt_numbers(sample: Sample, free: Sequence[Field], fields: Sequence[Field]) -> Iterator[str]:
    """Judge numbers that were taken for a point only because they are numbers."""
    if sample.size == 1 and len(fields) > WIDEST_LONE_POINT and sample.nested.issuperset(fields):
        raise GuessError(
            f"all of one object would make a single point of {len(fields):,} coordinates: "
            f"{listed(fields[:4])} and so on. Name the records with --records, or give --columns."
        )
    if len(fields) > 2 and (pair := _find_degrees(sample, fields)):
        problem = (
            f"columns {listed(pair)} look like a latitude and a longitude, such as "
            f"{listed(sample.values(field)[0] for field in pair)}, but the point would be "
            f"{listed(fields)}. To cluster on that place, give {_flag(pair)} --metric haversine."
        )
        if not sample.named and len(fields) < len(free):
            raise GuessError(f"{problem} Or name other columns with --columns.")
        yield problem
    for field in free:
        if is_latitude(str(field)):
            yield (
                f"column {shown(field)} is named like a latitude, but none like its longitude, so "
                f"the point is {listed(fields)}. For a place, add --columns and --metric."
            )
            break
        if _POINT_NAME.fullmatch(str(field)) and all(map(is_missing, sample.table[field])):
            yield (
                f"column {shown(field)} is empty so far, so the point is {listed(fields)}. "
                f"If it holds the point, give --columns {field}."
            )


def warn_of_unused(
    sample: Sample,
    free: Sequence[Field],
    fields: Sequence[Field],
    has_state: bool,
    works: Callable[[str], bool],
) -> Iterator[str]:
    """Yield a warning for a place or a vector that is not the point, if it `works` as --columns."""
    used = {*fields, *(str(field).rpartition(".")[0] for field in fields)}
    places, groups = find_places(sample, free), numbered_columns(free)
    own = next((place for place in places if set(place.fields) == set(fields)), None)
    is_whole = own or not used.isdisjoint(sample.vectors)
    if has_state and (is_whole or any(set(names) == set(fields) for names in groups.values())):
        return

    def is_moved(place: Place, own: Place) -> bool:
        """Whether it is only where some records have the same place."""
        is_plain = all(map(is_plain_path, place.fields + own.fields))
        return (
            is_plain and place.flag not in sample.cells and place.filled + own.filled <= sample.size
        )

    others = [
        place.flag
        for place in places
        if place is not own
        and not (own and is_moved(place, own))
        and not (own and 2 * place.filled < own.filled)
        and not (
            own
            and (form := sample.cells.get(place.flag))
            and (form.notation or is_copy(sample, place.fields, fields))
        )
    ]
    vectors = [
        name
        for name in sample.vectors
        if name not in used and not is_place(sample, name) and _is_vector(sample, name, free)
    ]
    vectors += [
        stem
        for stem, names in groups.items()
        if stem and VECTOR_NAME.search(stem) and used.isdisjoint(names)
    ]
    advice = ", and a new --state" if has_state else ""
    for kind, flags in (("place", others), ("vector", vectors)):
        if flag := next(filter(works, flags), None):
            yield (
                f"{shown(flag)} looks like a {kind}, but the point is {listed(fields)}. "
                f"To cluster on it, give --columns {shlex.quote(flag)}{advice}."
            )


def warn_of_guess(sample: Sample, fields: Sequence[Field], left_out: list[Field]) -> Iterator[str]:
    """Yield a warning for numbered columns of no telling name, and for an array of degrees."""
    for stem, names in numbered_columns(fields).items():
        strays = [field for field in left_out if not is_bookkeeping(str(field))]
        if names == fields and strays and not VECTOR_NAME.search(stem):
            yield (
                f"the columns {names[0]} to {names[-1]} are taken for a vector, without "
                f"{listed(strays)}. To add those, give --columns {stem},{strays[0]}."
            )
    array = str(fields[0]).rpartition(".")[0]
    is_pair = len(fields) == sample.vectors.get(array) == 2 and not is_place(sample, array)
    if is_pair and PLACE_NAME.search(array) and are_degrees(sample, fields):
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


def _find_degrees(sample: Sample, fields: Sequence[Field]) -> list[Field] | None:
    """Return two neighbours that alone have the range and the fine decimals of degrees."""
    values = {
        field: [number(v) or 0.0 for v in sample.values(field)[:JUDGED_RECORDS]] for field in fields
    }
    fine = [
        one for one in fields if 2 * sum(v != round(v, 2) for v in values[one]) > len(values[one])
    ]
    if tuple(fine) not in list(itertools.pairwise(fields)):
        return None
    pair = fine[::-1] if is_longitude_first(sample, fine) else fine
    north, east = (max(map(abs, values[field])) for field in pair)
    return pair if north <= 90 and east <= 180 and max(north, east) > 10 else None


def _flag(fields: Sequence[Field]) -> str:
    return f"--columns {shlex.quote(join_names(map(str, fields)))}"


def _is_vector(sample: Sample, name: str, free: Sequence[Field]) -> bool:
    """A list of ids or tags has whole numbers, and a bounding box only repeats the place."""
    if name not in map(str, free) or is_bookkeeping(name) or re.search("bbox|bounds", name):
        return False
    values = (number(value) or 0.0 for value in sample.values(f"{name}.0"))
    return is_point(name) or not all(map(float.is_integer, values))
