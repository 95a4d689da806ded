"""Detects a source's locale: its decimal mark, date order and unit of time. Flags override it."""

import itertools
import statistics

from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.schema.layout import Request
from streamclust.decoding.schema.roles import Roles
from streamclust.decoding.values import dates, number_formats
from streamclust.decoding.values.scalars import number, shown
from streamclust.errors import SettingsError

_SPREADSHEET_DAYS = (25_000, 60_000)  # 1968 to 2064


def detect_locale(
    roles: Roles, sample: Sample, request: Request, on_globe: bool
) -> tuple[Roles, list[str]]:
    """Return the roles with the locale filled in, and a warning for each uncertain guess."""
    doubts: list[str] = []
    decimal = request.decimal or _find_decimal(roles, sample, on_globe, doubts)
    roles = roles._replace(decimal=decimal)
    if roles.time is None:
        return roles, doubts
    values = sample.values(roles.time)
    order = request.date_order or dates.detect_order(values)
    unclear = [value for value in values if len(dates.possible_orders(value)) > 1]
    if unclear and not order:
        raise dates.DateOrderError(
            f"column {shown(roles.time)}: {shown(unclear[0])} may have the day or the month "
            "first. Give --date-order day-first or --date-order month-first."
        )
    counts = [abs(count) for count in map(number, values) if count is not None] or [0]
    if _SPREADSHEET_DAYS[0] < min(counts) <= max(counts) < _SPREADSHEET_DAYS[1]:
        doubts.append(
            f"column {shown(roles.time)} is read as seconds since 1970. "
            "If it holds a spreadsheet's day numbers, save them as dates."
        )
    units = float(dates.units_in_second(statistics.median_low(counts)))
    return roles._replace(date_order=order, units_in_second=units), doubts


def _find_decimal(roles: Roles, sample: Sample, on_globe: bool, doubts: list[str]) -> str | None:
    fields = roles.numbers[len(roles.coordinates) if roles.vector else 0 :]
    used = {field: sample.values(field) for field in fields}
    marks = number_formats.decimal_marks(itertools.chain(*used.values()))
    if on_globe and not marks:  # Degrees never run to thousands.
        degrees = itertools.chain(*(used.get(field, ()) for field in roles.coordinates))
        marks = set(filter(None, map(number_formats.ambiguous_mark, degrees)))
    if marks:
        return marks.pop() if len(marks) == 1 else None
    others = number_formats.decimal_marks(itertools.chain(*sample.table.values()))
    for field, values in used.items():
        for value in values:
            if not (mark := number_formats.ambiguous_mark(value)):
                continue
            problem = (
                f"column {shown(field)}: the mark in {shown(value)} may stand for decimals or for "
                "thousands. Name the decimal mark with --decimal , or --decimal ."
            )
            if mark == ",":
                if len(others) != 1:
                    raise SettingsError(problem)
                return others.pop()
            if others == {","}:
                raise SettingsError(problem)
            if not others and not doubts and any(str(each).isdigit() for each in values):
                doubts.append(f"{problem} It is read as a decimal point.")
    return None
