"""Guesses a column's role from its name: an id or a time, a point, a latitude or a longitude."""

import re
import unicodedata
from collections.abc import Iterable

from streamclust.core.places.names import latitude_and_longitude as latitude_and_longitude
from streamclust.core.places.names import split_words

_LISTED_NAME = re.compile(r'\s*+"((?:[^"]|"")++)"\s*,|([^,]*),')
_DATE = re.compile(
    r"dates?|datetime|\w*datum|dato|fecha|data|tarih|paivamaara|дата|ημερομηνια|\w*(日期|日付|日時|年月日)"
)
_POINTS = {
    *("embedding", "embeddings", "emb", "vector", "vec", "features", "point"),
    *("coordinates", "coords", "loc", "location", "position", "pos"),
}
_LAST_WORDS = {
    *("id", "uuid", "guid", "label", "class", "index", "idx"),
    *("time", "timestamp", "ts", "date", "datetime", "at"),
}
_FIRST_WORDS = {"id", "unnamed", "timestamp"}
_WHOLE = {"row", "rowid", "objectid", "fid", "seq", "key", "labels", "target", "cluster", "epoch"}


def is_bookkeeping(name: str) -> bool:
    """Return whether a column is named like an id, a label, a class, an index or a time."""
    words = split_words(name)
    if not words:
        return not name
    if name.lower() in _LAST_WORDS | _WHOLE:
        return True
    return words[-1] in _LAST_WORDS or words[0] in _FIRST_WORDS


def is_date(name: str) -> bool:
    """Return whether a column's name says that it holds dates."""
    return any(map(_DATE.fullmatch, split_words(name)))


def is_point(name: str) -> bool:
    """Return whether an array is named like a whole point."""
    return not _POINTS.isdisjoint(split_words(name)[-1:])


def matching(asked: str, names: Iterable[str]) -> str | None:
    """Return the name itself, or else the only one that differs just in case and spacing."""
    if asked in (names := list(names)):
        return asked
    alike = [name for name in names if _normalize_name(name) == _normalize_name(asked)]
    return alike[0] if len(alike) == 1 else None


def split_names(text: str) -> tuple[str, ...]:
    """Read a flag's list of columns. A name with a comma is in double quotes, as in CSV."""
    return tuple(
        quoted.replace('""', '"') if quoted else plain.strip()
        for quoted, plain in _LISTED_NAME.findall(text + ",")
    )


def join_names(names: Iterable[str]) -> str:
    """Write columns so that `split_names` reads them."""
    return ",".join(
        '"' + name.replace('"', '""') + '"' if "," in name or name.startswith('"') else name
        for name in names
    )


def _normalize_name(name: str) -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())
