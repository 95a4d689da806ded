"""One condition of `--where` or `--delete-where`, tested on a value or on a whole column."""

import contextlib
import logging
import math
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamclust.core.text import composed
from streamclust.core.times import parse_time
from streamclust.decoding.schema.roles import Roles
from streamclust.decoding.values import arrow_arrays, columnar
from streamclust.decoding.values.dates import ORDERS, parse_date, possible_orders
from streamclust.decoding.values.scalars import (
    PADDING,
    BadRecordError,
    as_name,
    as_number,
    as_time,
    is_missing,
    is_numeric,
    number,
    shown,
)
from streamclust.errors import SettingsError
from streamclust.kernels.arrays import Mask

_FORM = re.compile(r"(.+?)(<=|>=|!=|==|<|>|=)(.*)", re.DOTALL)
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_TRUTHS = {"true": 1.0, "false": 0.0}
_LARGEST_EXACT = 2.0**53  # A longer whole number is compared for equality as text.

log = logging.getLogger("streamclust")


class Condition:
    """A column, a sign and a value. The value decides whether numbers, times or text are compared.

    A cell that is absent, or not of that kind, differs from the value, and is neither less nor
    greater. `true` and `false` are 1 and 0, and an absent cell equals the empty text.
    """

    def __init__(self, text: str, flag: str = "--where") -> None:
        if not isinstance(text, str) or not (match := _FORM.fullmatch(text.strip())):
            raise SettingsError(
                f"{flag} takes a condition such as type=quake or 'mag>=2.5', not {text!r}. "
                "In a shell, put < and > in quotes."
            )
        self.column, self.sign, value = match[1].strip(), match[2], composed(match[3].strip())
        self.flag, self.is_equality = flag, self.sign in ("=", "==")
        self.asks_for_empty = self.is_equality and value in ("", "''", '""')
        self._compare = _OPERATORS[self.sign]
        self._value: Any = value
        self._text, self._is_quoted = text.strip(), value[:1] in ("'", '"')
        self._was_met, self._example = False, list[object]()
        amount = _TRUTHS.get(value.lower(), number(value))
        if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            self._value = value[1:-1]
        elif amount is not None and math.isfinite(amount):
            if abs(amount) < _LARGEST_EXACT or self.sign not in ("=", "==", "!="):
                self._value = amount
        elif not np.isnat(time := parse_time(value)):
            self._value = time

    def holds(self, cell: object, roles: Roles | None = None) -> bool:
        """Test one cell. `roles` says how the source writes numbers and times."""
        try:
            holds = bool(self._compare(self._convert(cell, roles), self._value))
        except BadRecordError:
            holds = self.sign == "!="
        self._was_met |= holds
        if not self._example and not is_missing(cell):
            self._example = [cell]
        return holds

    def check_against(self, cells: Sequence[object]) -> None:
        """Refuse to order numbers or times by some text, which would go letter by letter."""
        cells = [cell for cell in cells if not is_missing(cell)]
        if self.sign[0] not in "<>" or not isinstance(self._value, str) or self._is_quoted:
            return
        for kind, is_kind in (("a number", is_numeric), ("a date", _is_date)):
            if cells and all(map(is_kind, cells)) and not re.match(r"\d{4}-", self._value):
                raise SettingsError(
                    f"{self.flag} {self._text!r}: the column holds values such as "
                    f"{shown(cells[0])}, and {self._value!r} is not {kind}. "
                    "To compare as text, put it in quotes."
                )

    def warn_if_never_met(self) -> None:
        if self._example and not self._was_met:
            self._was_met = True
            log.warning(
                f"No record has met {self.flag} {self._text!r}. "
                f"In one of them, the column holds {shown(self._example[0])}."
            )

    def test_column(self, cells: pa.Array, roles: Roles) -> tuple[Mask, Mask]:
        """Return where the condition holds, and where that is certain. Nulls are left open."""
        holds, certain = np.zeros(len(cells), np.bool_), np.zeros(len(cells), np.bool_)
        if isinstance(self._value, float) and not pa.types.is_timestamp(cells.type):
            values: Any = columnar.numbers_of(cells, roles.decimal)
            holds, certain = self._compare(values, self._value), np.isfinite(values)
        elif isinstance(self._value, np.datetime64) and not pa.types.is_boolean(cells.type):
            values = columnar.times_of(cells, roles)
            holds, certain = self._compare(values, self._value), ~np.isnat(values)
        if cells.type == pa.string() and not cells.null_count and not certain.all():
            codes, texts = arrow_arrays.coded(arrow_arrays.where(cells, ~certain))
            holds[~certain] = np.array([self.holds(text, roles) for text in texts])[codes]
            certain[:] = True
        if not self._was_met and len(cells):
            self._was_met = bool((holds & certain).any())
            self._example = self._example or cells.drop_null()[:1].to_pylist()
        return holds, certain

    def _convert(self, cell: object, roles: Roles | None) -> Any:
        if isinstance(self._value, np.datetime64):
            if roles is None:
                return as_time(cell, self.column, None, 1.0)
            return as_time(cell, self.column, roles.date_order, roles.units_in_second)
        if cell is None or (isinstance(cell, str) and not cell.strip(PADDING)):
            cell = ""
        if isinstance(self._value, str):
            return composed(as_name(cell, self.column)) if not isinstance(cell, str) or cell else ""
        if isinstance(cell, str | bool | np.bool_):
            with contextlib.suppress(KeyError):
                return _TRUTHS[str(cell).strip(PADDING).lower()]
        return as_number(cell, self.column, roles.decimal if roles else None)


def _is_date(cell: object) -> bool:
    is_written = isinstance(cell, str) and not np.isnat(parse_date(cell, ORDERS[0]))
    return is_written or bool(possible_orders(cell)) or not np.isnat(parse_time(cell))
