"""Finds the array that holds the records inside a JSON object, if the object is a wrapper."""

import itertools
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

from streamclust.decoding.detect.objects.envelopes import (
    find_named_point,
    find_signal,
    measurements_of,
    numbers_of,
    words_of,
)
from streamclust.decoding.detect.objects.json_tables import header_of
from streamclust.decoding.values.scalars import listed, shown
from streamclust.errors import SettingsError

HOLDERS = ("features", "data", "records", "items", "results", "rows", "points", "value")
MAX_DEPTH = 32
JUDGED_ELEMENTS = 8  # of an array

_SURE_HOLDERS = ("features", "records", "results")  # An ordinary record hardly has these.
_QUERY_WORDS = {"center", "centre", "query", "request", "region", "meta", "metadata", "bounds"}


class Evidence(IntEnum):
    """How plainly the elements of an array are points."""

    NONE = 0
    NUMBERS = 1
    NAMED = 2


def judge_array(elements: list[Any], columns: Sequence[str] | None) -> Evidence:
    records = [each for each in elements[:JUDGED_ELEMENTS] if isinstance(each, dict | list)]
    if any(find_named_point(each, columns) for each in records):
        return Evidence.NAMED
    if any(map(numbers_of, records)):
        return Evidence.NUMBERS
    inner = (array for each in records for _, array in _arrays(each))
    return max((judge_array(array, columns) for array in inner), default=Evidence.NONE)


def find_records(
    value: dict[Any, Any], columns: Sequence[str] | None, is_alone: bool = False
) -> str | None:
    """Return the path of a wrapper's records, which may be empty or null. None: it is a record.

    An object that `is_alone` is a whole input, and so more likely a wrapper than a single point.
    Raise `SettingsError` if several arrays are as likely as each other.
    """
    if isinstance(value.get("data"), list) and header_of(value):
        return "data"
    arrays, hollow = dict(_arrays(value)), [p for p, v in _members(value) if v is None or v == []]
    if not arrays and not hollow:
        return None
    evidence = {path: judge_array(array, columns) for path, array in arrays.items()}
    best = max(evidence.values(), default=Evidence.NONE)
    likely = [path for path in arrays if evidence[path] == best]
    if own := find_named_point(value, columns):
        is_query = not _QUERY_WORDS.isdisjoint(words_of(own.rpartition(".")[0]))
        if not is_query:
            likely = [path for path in likely if path in _SURE_HOLDERS]
            hollow = [path for path in hollow if path in _SURE_HOLDERS and value[path] == []]
        if likely and best == Evidence.NAMED:
            return _choose(likely)
        return next(iter(hollow), None) if is_alone or is_query else None
    if best == Evidence.NAMED:
        return _choose(likely)
    if find_signal(value):
        return None
    own_numbers = len(measurements_of(value))
    if best == Evidence.NUMBERS:
        width = max(len(numbers_of(arrays[path][0])) for path in likely)
        is_long = any(len(arrays[path]) > 2 for path in likely)
        is_sure = (is_alone and is_long) or any(path in _SURE_HOLDERS for path in likely)
        return _choose(likely) if is_sure or own_numbers < min(2, max(1, width)) else None
    if path := _find_hollow_holder(value, hollow, own_numbers, is_alone):
        return path
    held = [path for path in likely if path in HOLDERS or is_alone]
    return _choose(held) if held and not own_numbers else None


def several_arrays(paths: Sequence[str]) -> SettingsError:
    return SettingsError(
        f"several arrays may hold the records: {listed(paths)}. "
        f"Name one, as in --records {paths[0]}."
    )


def missing_array(path: str, value: Any) -> SettingsError:
    paths = [name for name, each in _members(value) if isinstance(each, list)]
    present = f"The arrays are: {listed(paths)}." if paths else "There is no array in the record."
    return SettingsError(f"--records names {shown(path)}, which is no array here. {present}")


def _choose(paths: list[str]) -> str:
    held = [path for path in paths if path in HOLDERS] or paths
    if len(held) > 1:
        raise several_arrays(paths)
    return held[0]


def _find_hollow_holder(
    value: dict[Any, Any], hollow: list[str], own_numbers: int, is_alone: bool
) -> str | None:
    members = dict(_members(value))
    for path in sorted(hollow, key=lambda path: path not in HOLDERS):
        name, is_empty = path.rpartition(".")[2], members[path] == []
        if is_empty and (name in _SURE_HOLDERS or (is_alone and name != "tags")):
            return path
        is_plural = name.endswith("s") and not name.endswith(("ss", "us", "tags"))
        if (is_alone and is_plural) or (
            not own_numbers and (is_empty or is_plural or name in HOLDERS)
        ):
            return path
    return None


def _arrays(value: Any) -> Iterator[tuple[str, list[Any]]]:
    """Yield the arrays of objects or of arrays, each from its first such element on."""
    for path, member in _members(value):
        if isinstance(member, list):
            head = itertools.islice(member, JUDGED_ELEMENTS)
            if records := [each for each in head if isinstance(each, dict | list)]:
                yield path, records


def _members(value: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and depth < MAX_DEPTH:
        for name, member in value.items():
            yield f"{prefix}{name}", member
            yield from _members(member, f"{prefix}{name}.", depth + 1)
