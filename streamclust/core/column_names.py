"""Guesses a column's role from its name: an id or a time, a point, a latitude or a longitude."""

import re
import unicodedata
from collections.abc import Iterable

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_LATITUDE = {"lat", "latitude"}
_LONGITUDE = {"lon", "lng", "long", "longitude"}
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
    words = _split_words(name)
    if not words:
        return not name
    if name.lower() in _LAST_WORDS | _WHOLE:
        return True
    return words[-1] in _LAST_WORDS or words[0] in _FIRST_WORDS


def is_point(name: str) -> bool:
    """Return whether an array is named like a whole point."""
    return not _POINTS.isdisjoint(_split_words(name)[-1:])


def matching(asked: str, names: Iterable[str]) -> str | None:
    """Return the name itself, or else the only one that differs just in case and spacing."""
    if asked in (names := list(names)):
        return asked
    alike = [name for name in names if _normalize_name(name) == _normalize_name(asked)]
    return alike[0] if len(alike) == 1 else None


def latitude_and_longitude(names: Iterable[str]) -> tuple[str, str] | None:
    """Return names that match apart from "lat" and "lon": those of fewest words, or the first."""
    latitudes: dict[tuple[str, ...], str] = {}
    longitudes: dict[tuple[str, ...], str] = {}
    for name in names:
        # Lower case first, so that no mix of capitals can split the word.
        words = [name.lower()] if name.lower() in _LATITUDE | _LONGITUDE else _split_words(name)
        for found, synonyms in ((latitudes, _LATITUDE), (longitudes, _LONGITUDE)):
            if synonyms.intersection(words):
                found.setdefault(tuple(word for word in words if word not in synonyms), name)
    if not (stems := [stem for stem in latitudes if stem in longitudes]):
        return None
    stem = min(stems, key=len)
    return latitudes[stem], longitudes[stem]


def _normalize_name(name: str) -> str:
    return re.sub(r"[\s_\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def _split_words(name: str) -> list[str]:
    return [word.lower() for word in _WORDS.findall(name)]
