"""Detects a source's locale: its decimal mark, date order and unit of time. Flags override it."""

import itertools
import statistics

import numpy as np

from streamclust.core.column_names import is_date
from streamclust.decoding.detect.sample import Sample
from streamclust.decoding.schema.layout import Request
from streamclust.decoding.schema.roles import Roles
from streamclust.decoding.values import dates, number_formats
from streamclust.decoding.values.scalars import number, shown
from streamclust.errors import SettingsError

_SPREADSHEET_DAYS = (25_000, 60_000)  # 1968 to 2064
_OLDEST_NAMED_DAY = 10_000  # 1927, for a column whose name says that it holds dates
_YEARS = (1700, 2100)
_DOUBTFUL_YEARS = {*range(dates.FIRST_SHORT_YEAR, 1969), *range(2030, dates.FIRST_SHORT_YEAR + 100)}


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
    if years := [year for year in map(dates.guessed_year, values) if year in _DOUBTFUL_YEARS]:
        doubts.append(
            f"column {shown(roles.time)} has years of two digits, which are read as "
            f"{dates.FIRST_SHORT_YEAR} to {dates.FIRST_SHORT_YEAR + 99}: one is {years[0]}. "
            "If that is wrong, write all four digits."
        )
    units = _find_units(str(roles.time), counts, doubts)
    return roles._replace(date_order=order, units_in_second=units), doubts


def _find_units(column: str, counts: list[float], doubts: list[str]) -> float:
    """Return how many of a time's units make a second."""
    usual = statistics.median_low(counts)
    # As seconds, these would all fall on the first day of 1970.
    if is_date(column) and usual > _OLDEST_NAMED_DAY and max(counts) < _SPREADSHEET_DAYS[1]:
        first = dates.from_counts(np.float64(usual), dates.DAY_NUMBERS).astype("datetime64[D]")
        doubts.append(
            f"column {shown(column)} is read as a spreadsheet's day numbers, so {usual:.0f} is "
            f"{first}. If it holds seconds, give it a name without the word for a date."
        )
        return dates.DAY_NUMBERS
    for (least, most), other in (
        (_SPREADSHEET_DAYS, "a spreadsheet's day numbers"),
        (_YEARS, "years"),
    ):
        if least < min(counts) <= max(counts) < most:
            doubts.append(
                f"column {shown(column)} is read as seconds since 1970. "
                f"If it holds {other}, save them as dates."
            )
    return float(dates.units_in_second(usual))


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
