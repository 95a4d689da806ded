"""JSON Lines: an object or an array on each line."""

import contextlib
import json
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.json

from streamclust.decoding.formats.line_format import MIN_FAST_LINES, TextBlock
from streamclust.decoding.schema.field_paths import ABSENT, found_at, is_position
from streamclust.decoding.schema.roles import Field, Record, Roles
from streamclust.decoding.values import arrow_arrays
from streamclust.decoding.values.columnar import BEYOND_ASCII, columns_of_numbers, columns_within
from streamclust.decoding.values.point_columns import Columns
from streamclust.decoding.values.scalars import BadRecordError, shown
from streamclust.kernels.arrays import Ints

_TYPE_SAMPLE = 5  # records of a block that say which type each field has
_COMMA_TO_LINE = bytes.maketrans(b",", b"\n")

_GAP = r"[ \t]*"
_NUMBER = r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d\d?)?"
_HEX = "[0-9a-fA-F]"
_CODE = rf"(?:[0-9a-cefA-CEF]{_HEX}|[dD][0-7]|[dD][89abAB]{_HEX}{{2}}\\u[dD][c-fC-F]){_HEX}{{2}}"
_STRING = rf'"(?:[^"\\\x00-\x1f\x80-\xff]|\\["\\/bfnrt]|\\u{_CODE}|{BEYOND_ASCII})*"'
_SCALAR = rf"(?:{_NUMBER}|{_STRING}|true|false|null|NaN)"

# For each type, the start of a value that pyarrow would refuse. It accepts null for any type.
_NOT_OF_TYPE = {
    pa.float64(): r'["\[{tf]',
    pa.int64(): r'(?:["\[{tfN]|-?\d+[.eE]|-?\d{19})',
    pa.string(): r"[-\d\[{tfN]",
    pa.bool_(): r'[-\d"\[{N]',
}
_HUGE_INTEGER = rf"[:,\[]{_GAP}-?\d{{19,}}{_GAP}[,\]}}]"  # pyarrow 27 refuses one in any field


def _object(value: str) -> str:
    member = f"{_STRING}{_GAP}:{_GAP}{value}{_GAP}"
    return rf"\{{{_GAP}(?:{member}(?:,{_GAP}{member})*)?\}}"


def _nested(value: str) -> str:
    array = rf"\[{_GAP}(?:{value}{_GAP}(?:,{_GAP}{value}{_GAP})*)?\]"
    return f"(?:{_SCALAR}|{array}|{_object(value)})"


# pyarrow takes more than JSON, and objects that share or span lines, so it sees only lines that
# match one of these. The second takes longer to compile.
_FLAT_LINE = rf"^{_GAP}{_object(_SCALAR)}{_GAP}\r?\n$"
_NESTED_LINE = rf"^{_GAP}{_object(_nested(_nested(_SCALAR)))}{_GAP}\r?\n$"
_NUMBERS_LINE = rf"^{_GAP}\[{_GAP}{_NUMBER}{_GAP}(?:,{_GAP}{_NUMBER}{_GAP})*\]{_GAP}\r?\n$"


class JsonLines:
    """The JSON Lines parser: `json` for one line, and pyarrow for a block of them."""

    header_line = 0

    @property
    def state(self) -> dict[str, Any]:
        return {"format": "jsonl"}

    def record(self, line: str) -> Record:
        try:
            value = json.loads(line)
        except json.JSONDecodeError as error:
            problem = error.msg.removesuffix(" at").partition(" (")[0]
            raise BadRecordError(
                f"the line is not JSON: {problem} at character {error.pos + 1}."
            ) from None
        except (ValueError, RecursionError):
            raise BadRecordError("the JSON is nested too deeply, or has a huge number.") from None
        if not isinstance(value, dict | list):
            raise BadRecordError(f"{shown(value)} is neither an object nor an array.")
        return value

    def columns(self, block: TextBlock, roles: Roles) -> Columns | None:
        if roles.length is not None:
            return _read_arrays(block, roles, roles.length)
        ordinary = arrow_arrays.matches(block.array, _FLAT_LINE)
        if len(rest := np.flatnonzero(~ordinary)) >= min(len(block), 4 * MIN_FAST_LINES):
            others = arrow_arrays.take(block.array, rest)
            ordinary[rest] = arrow_arrays.matches(others, _NESTED_LINE)
        rows = np.flatnonzero(ordinary)
        if not (types := _infer_types(block, rows, roles)):
            return None
        with contextlib.suppress(pa.ArrowInvalid):
            return _read_objects(block, rows, types, roles)
        mistyped = [
            f'"{_escape_name(str(field))}"{_GAP}:{_GAP}{_NOT_OF_TYPE[kind]}'
            for field, kind in types.items()
            if kind in _NOT_OF_TYPE
        ]
        refused = "|".join([*mistyped, _HUGE_INTEGER])
        rows = np.flatnonzero(ordinary & ~arrow_arrays.matches(block.array, refused))
        return _read_objects(block, rows, types, roles) if len(rows) else None


def _infer_types(block: TextBlock, rows: Ints, roles: Roles) -> dict[Field, pa.DataType] | None:
    """Return the type that each field usually has, if pyarrow can read them all."""
    sample: list[Any] = []
    for row in rows[:: len(rows) // _TYPE_SAMPLE + 1].tolist():
        with contextlib.suppress(BadRecordError):
            sample.append(block.record(row))
    types: dict[Field, pa.DataType] = {}
    inner: dict[str, Any] = {}
    skipped = len(roles.coordinates) - 1 if roles.vector else 0
    for field in roles.numbers[skipped:] + roles.others:
        values = (found_at(each, field) for each in sample)
        found = Counter(
            type(value) for value in values if value is not None and value is not ABSENT
        )
        usual = found.most_common(1)[0][0] if found else None
        is_name = field in roles.names
        if usual is str:
            kind = pa.string()
        elif usual is int or (usual is float and not is_name):
            kind = pa.int64() if is_name else pa.float64()
        elif usual is bool and roles.is_only_tested(field):
            kind = pa.bool_()
        else:
            return None
        if any(field in each for each in sample):
            types[field] = kind
            continue
        branch, (*steps, last) = inner, str(field).split(".")
        for step in steps:
            branch = branch.setdefault(step, {})
        branch[last] = kind
    return types | {name: _nested_type(branch) for name, branch in inner.items()}


def _nested_type(branch: Any) -> pa.DataType:
    if not isinstance(branch, dict):
        return branch
    if all(map(is_position, branch)):
        return pa.list_(_nested_type(next(iter(branch.values()))))
    return pa.struct({name: _nested_type(inner) for name, inner in branch.items()})


def _read_objects(
    block: TextBlock, rows: Ints, types: dict[Field, pa.DataType], roles: Roles
) -> Columns | None:
    data = (
        block.data
        if len(rows) == len(block)
        else arrow_arrays.joined(arrow_arrays.take(block.array, rows))
    )
    table = pyarrow.json.read_json(
        pa.BufferReader(data),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
        pyarrow.json.ParseOptions(pa.schema(types.items()), unexpected_field_behavior="ignore"),
    )
    columns = {str(field): arrow_arrays.whole(table[field]) for field in types}
    return columns_within(rows, columns, roles)


def _read_arrays(block: TextBlock, roles: Roles, length: int) -> Columns | None:
    if roles.names or roles.tested or roles.cell:
        return None
    regular = arrow_arrays.counts(block.array, b",") == length - 1
    if not len(rows := np.flatnonzero(regular & arrow_arrays.matches(block.array, _NUMBERS_LINE))):
        return None
    # With one number a line, the arrays are a single column of CSV, however wide they are.
    lines = arrow_arrays.joined(arrow_arrays.take(block.array, rows))
    data = lines.translate(_COMMA_TO_LINE, b"[] \t\r")
    column = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(column_names=["n"], use_threads=False, block_size=len(data) + 1),
        convert_options=pyarrow.csv.ConvertOptions(column_types={"n": pa.float64()}),
    )["n"]
    table = arrow_arrays.floats(arrow_arrays.whole(column)).reshape(len(rows), length)
    places = np.array(roles.numbers + roles.others, np.int64)
    return columns_of_numbers(rows, table.take(places, axis=1), roles)


def _escape_name(name: str) -> str:
    return re.sub(rb"\W", lambda found: rb"\x%02x" % ord(found[0]), name.encode()).decode()
