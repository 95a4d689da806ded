"""Choosing a point's fields and its metric, from the user's request and a sample of records."""

import functools
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from streamclust.core.column_names import (
    is_bookkeeping,
    is_point,
    latitude_and_longitude,
    matching,
    split_names,
)
from streamclust.core.points import MAX_DIMENSIONS
from streamclust.decoding.detect.angles import find_compass_pair, with_angles
from streamclust.decoding.detect.doubts import (
    INSPECT,
    check_unread,
    doubt_numbers,
    find_faults,
    warn_of_empty,
    warn_of_guess,
    warn_of_unused,
)
from streamclust.decoding.detect.locale import detect_locale
from streamclust.decoding.detect.positions import (
    are_degrees,
    find_numbered_vector,
    find_places,
    find_x_and_y,
    is_longitude_first,
    is_place,
    order_place,
)
from streamclust.decoding.detect.sample import Sample, axis_of, unknown_column
from streamclust.decoding.schema.field_paths import is_plain_path, is_position
from streamclust.decoding.schema.layout import Layout, Request, asked_columns
from streamclust.decoding.schema.roles import Cells, Field, Record, Roles
from streamclust.decoding.values.cells import SHORTENED, CellForm
from streamclust.decoding.values.scalars import BadRecordError, is_missing, listed, shown
from streamclust.decoding.values.vectors import is_shortened
from streamclust.errors import InputError, SettingsError
from streamclust.metrics import metric_named

_OWN_NAMES = ["latitude", "longitude"]  # of a GeoJSON position


class DetectedColumns(NamedTuple):
    """The result of column detection: one source's roles, and the layout that they imply."""

    roles: Roles
    layout: Layout
    left_out: list[Field]  # numeric columns that play no part
    doubtful: bool  # Other records might have given more coordinates.
    warnings: list[str]
    is_named: bool = True  # The user or the records name the point. It is not just their numbers.
    is_plain: bool = False  # It is just their numbers, but they hold nothing else.

    def described(self) -> str:
        columns = self.layout.columns or self.roles.coordinates
        text = (
            f"Clustering on column{'s' * (len(columns) > 1)} {listed(columns)} "
            f"with the {self.layout.metric} metric."
        )
        if self.left_out:
            text += f" Numeric columns left out: {listed(self.left_out)}."
        return text


def detect_columns(
    records: Sequence[Record], request: Request, layout: Layout | None, ids: Collection[str] = ()
) -> DetectedColumns:
    """Choose the columns of records that all have names, or all have none.

    The choice must fit `layout`, if there is one. The columns in `ids` are never guessed. Error
    messages are written to follow the name of the source.
    """
    sample = Sample(records)
    extras = [None if name is None else sample.field(name) for name in _role_names(request)]
    free = [field for field in sample.table if field not in extras and str(field) not in ids]
    numeric = sample.numeric([field for field in free if field not in sample.nested])
    asked = (layout and layout.columns) or request.columns
    metric, width = (layout.metric, layout.width) if layout else (request.metric, None)
    doubtful, names, is_named = False, None, True
    fields: list[Field]
    if geometry := _choose_geometry(sample, asked, width):
        fields, names = [f"{geometry}.1", f"{geometry}.0"], ("latitude", "longitude")
    elif asked and (sample.named or all(_is_by_position(sample, name) for name in asked)):
        if layout:
            _check_vector_length(sample, asked, request)
        fields = _find_asked(sample, asked)
    elif not sample.named and width in (None, 2) and (compass := find_compass_pair(sample, free)):
        fields, metric = compass, metric or "haversine"
    elif not sample.named:
        fields, is_named = free, False
        if isinstance(records[0], Cells) and len(free) != (width or 0):
            fields, doubtful = numeric, _is_doubtful(numeric, free, sample)
        if cell := _choose_unnamed_cell(sample, free, fields, layout):
            fields, doubtful, is_named = cell, False, True
        if asked and not layout and len(fields) != len(asked):
            raise unknown_column(asked[0], sample.table, named=False)
    elif width in (None, 2) and (places := find_places(sample, free)):
        fields = places[0].fields
    else:
        fields, doubtful, is_named = _guess_fields(sample, free, numeric, width)
    if not (is_named or layout or asked):
        check_unread(sample, free)
    if (
        len(fields) == 2
        and set(fields) <= set(free)
        and (compass := find_compass_pair(sample, fields))
    ):
        fields, metric = compass, metric or "haversine"
    cell_name = _find_cell(sample, fields)
    called = names or (list(map(str, fields)) if sample.named or cell_name else asked)
    if cell_name and not (layout and layout.columns):
        _check_cell(sample, cell_name, fields, metric, is_guess=not asked)
    if cell_name and len(fields) == 2 and is_place(sample, cell_name):
        metric = metric or "haversine"
    # A stored layout's order is final.
    if called and len(called) == 2 and not (layout and layout.columns):
        if pair := _find_lat_lon(called):
            metric = metric or "haversine"
            if metric == "haversine" and pair[0] != called[0]:
                fields, called = fields[::-1], pair
        elif (
            metric == "haversine" and _vector(sample, fields) and is_longitude_first(sample, fields)
        ):
            fields, called = fields[::-1], called[::-1]
    _check_width(fields, sample.table, metric, layout)
    weight, time, key, id_ = extras
    roles = Roles(tuple(fields), weight, time, key, id_, sample.length, _vector(sample, fields))
    if cell_name:
        form = _form_of(sample, cell_name, fields)
        roles = roles._replace(coordinates=(sample.field(cell_name),), vector=None, cell=form)
    elif metric == "haversine":
        may_move = (
            not (request.columns or names) and sample.named and all(map(is_plain_path, fields))
        )
        roles = with_angles(roles, sample)._replace(may_move=may_move)
    roles, warnings = detect_locale(roles, sample, request, metric == "haversine")
    chosen = {*fields, *roles.others}
    left_out = [] if asked else [field for field in numeric if field not in chosen]
    if not request.columns:
        works = functools.partial(_works_as_columns, records, request)
        warnings += warn_of_unused(sample, free, fields, bool(asked), works)
    if not (is_named or layout or asked):
        warnings += doubt_numbers(sample, free, fields)
    if not asked and not metric:
        warnings += warn_of_guess(sample, fields, left_out)
    if not layout:
        warnings += warn_of_empty(sample, fields)
    return DetectedColumns(
        roles,
        Layout(tuple(called) if called else None, len(fields), metric or "euclidean"),
        left_out,
        doubtful and not layout,
        warnings,
        is_named or bool(asked),
        len(fields) == len(free) > 1,
    )


def _works_as_columns(records: Sequence[Record], request: Request, flag: str) -> bool:
    """Try a piece of advice on the sample."""
    try:
        tried = detect_columns(
            records, replace(request, columns=split_names(flag), metric=None), None
        )
    except (InputError, SettingsError):
        return False
    return None in find_faults(tried.roles, metric_named(tried.layout.metric), records)


def required_names(request: Request, layout: Layout | None) -> list[str]:
    """Return the names that a header must have."""
    columns = asked_columns(request, layout) or ()
    return [*columns, *(name for name in _role_names(request) if name is not None)]


def _role_names(request: Request) -> tuple[str | None, ...]:
    return request.weight, request.time, request.key, request.id


def _choose_geometry(sample: Sample, asked: Sequence[str] | None, width: int | None) -> str | None:
    """Return the GeoJSON position, unless other columns were asked for."""
    if not (geometry := sample.geometry()) or width not in (None, 2):
        return None
    if asked is None or list(asked) in ([geometry], [geometry.removesuffix(".coordinates")]):
        return geometry
    names = [name.removeprefix(geometry.removesuffix("coordinates")) for name in asked]
    is_own = names == _OWN_NAMES and asked[0] not in sample.table
    return geometry if is_own else None


def _is_by_position(sample: Sample, name: str) -> bool:
    return is_position(name) or name.rpartition(".")[0] in sample.cells


def _check_vector_length(sample: Sample, columns: Sequence[str], request: Request) -> None:
    """A layout of a whole vector takes no part of a longer one, unless its elements were named."""
    array = columns[0].rpartition(".")[0]
    is_whole = list(columns) == [f"{array}.{at}" for at in range(len(columns))]
    if not is_whole or (length := sample.vectors.get(array, len(columns))) == len(columns):
        return
    if length < len(columns) or len(request.columns or ()) != len(columns):
        raise InputError(
            f"column {shown(array)} has {length:,} numbers, and earlier ones had {len(columns):,}."
        )


def _find_asked(sample: Sample, asked: Sequence[str]) -> list[Field]:
    """A GeoJSON position and a column named `geometry` may each stand in for the other."""
    is_geometry = "geometry" in sample.cells and sample.cells["geometry"].is_geometry
    if is_geometry and list(asked) == _OWN_NAMES and not matching(asked[0], map(str, sample.table)):
        return sample.elements("geometry")
    fields = [each for name in asked for each in sample.fields(name)]
    if len(asked) == 1 and (cell := _find_cell(sample, fields)) and len(fields) == 2:
        return order_place(sample, cell) if is_place(sample, cell) else fields
    return fields


def _choose_unnamed_cell(
    sample: Sample, free: list[Field], numbers: list[Field], layout: Layout | None
) -> list[Field] | None:
    """Return the numbers of a cell, unless the plain fields are those that the layout expects."""
    places = [place.fields for place in find_places(sample, free)]
    if layout and len(numbers) == layout.width:
        return places[0] if places and layout.columns and layout.metric == "haversine" else None
    vectors = [sample.elements(field) for field in free if str(field) in sample.cells]
    fitting = (each for each in places + vectors if not layout or len(each) == layout.width)
    return next(fitting, None)


def _find_cell(sample: Sample, fields: list[Field]) -> str | None:
    """Return the column of whole points from whose cells the fields come, if they do."""
    owners = {"" if each in sample.table else str(each).rpartition(".")[0] for each in fields}
    if not (cells := sorted(owners.intersection(sample.cells))):
        return None
    if len(owners) > 1:
        raise SettingsError(
            f"column {shown(cells[0])} holds a whole point, and can't be joined with others. "
            "Name it alone with --columns."
        )
    return cells[0]


def _form_of(sample: Sample, cell: str, fields: list[Field]) -> CellForm:
    axes = tuple(axis_of(str(field).rpartition(".")[2]) for field in fields)
    return sample.cells[cell]._replace(axes=axes)


def _check_cell(
    sample: Sample, cell: str, fields: list[Field], metric: str | None, is_guess: bool
) -> None:
    """Stop at geometries of which none is a point, or that are in an unknown projection."""
    if not sample.cells[cell].is_geometry:
        return
    if is_guess and not sample.values(fields[0]):
        try:
            first = next(value for value in sample.column(cell) if not is_missing(value))
            _form_of(sample, cell, fields).point(first, cell)
        except BadRecordError as error:
            raise InputError(f"{error} Other columns can be named with --columns.") from None
    if metric in (None, "haversine") and not are_degrees(sample, fields):
        raise SettingsError(
            f"the points in column {shown(cell)} are not in degrees. Name their projection with "
            "--crs, or give --metric euclidean."
        )


def _guess_fields(
    sample: Sample, free: list[Field], numeric: list[Field], width: int | None
) -> tuple[list[Field], bool, bool]:
    """Return the coordinates, whether that choice is doubtful, and whether their names show it."""
    plain = [field for field in free if not is_bookkeeping(str(field))]
    fields = [field for field in numeric if not is_bookkeeping(str(field))]
    for field in plain:
        if is_shortened(value := sample.table[field][0]):
            raise InputError(
                f"column {shown(field)}: {shown(value)} {SHORTENED}. "
                "Other columns can be named with --columns."
            )
    vectors = [name for name in sample.vectors if name in plain]
    vectors = [
        name
        for name in vectors
        if name not in sample.cells or width in (None, sample.vectors[name])
    ]
    if len(fields) > 1 or len(vectors) > 1:
        vectors = list(filter(is_point, vectors))
    if len(vectors) == 1:
        return sample.elements(vectors[0]), False, is_point(vectors[0]) or len(sample.vectors) == 1
    if (numbered := find_numbered_vector(sample, plain)) and width in (None, len(numbered)):
        return numbered, False, True
    inner = sample.numeric([field for field in plain if field in sample.nested])
    if (pair := find_x_and_y(fields) or find_x_and_y(inner)) and width in (None, len(pair)):
        return pair, False, True
    fields = fields or inner
    doubtful = _is_doubtful(fields, [each for each in plain if each not in sample.nested], sample)
    if sample.size == len(fields) == 1:
        fields = [each for each in plain if each in fields or is_missing(sample.table[each][0])]
    return fields, doubtful, False


def _vector(sample: Sample, fields: list[Field]) -> str | None:
    array = str(fields[0]).rpartition(".")[0]
    return array if array in sample.vectors and sample.elements(array) == fields else None


def _find_lat_lon(fields: Sequence[Field]) -> tuple[str, str] | None:
    return latitude_and_longitude(field for field in fields if isinstance(field, str))


def _is_doubtful(fields: list[Field], offered: list[Field], sample: Sample) -> bool:
    unused = set(offered).difference(fields)
    return any(len(fields) < 2 or all(map(is_missing, sample.table[field])) for field in unused)


def _check_width(
    fields: list[Field], present: Collection[Field], metric: str | None, layout: Layout | None
) -> None:
    width = len(fields)
    if not width:
        raise InputError(
            f"no column holds coordinates. There are: {listed(present)}. Name them with --columns. "
            + INSPECT
        )
    if layout and width != layout.width:
        raise InputError(
            f"the point has {width:,} coordinate{'s' * (width > 1)} ({listed(fields)}), "
            f"and earlier ones had {layout.width:,}."
        )
    if metric == "haversine" and width != 2:
        raise SettingsError(
            f"haversine takes latitude and longitude, not the columns {listed(fields)}. "
            "Name the two with --columns."
        )
    if width > MAX_DIMENSIONS:
        raise InputError(f"a point has at most {MAX_DIMENSIONS:,} coordinates, not {width:,}.")
