"""The ways to write a place as text, beyond two plain numbers and the geometries.

`NOTATIONS` is the table. To read another, add an entry with its evidence and a small function.
"""
# ruff: noqa: RUF001

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

LatLon = tuple[float, float]

MAX_CHARACTERS = 200

_DECIMAL = r"[-+]?\d+(?:\.\d+)?"
_COMPASS = r"north|south|east|west|[nsew]"
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"(?:({_COMPASS})\s*)?([-+]?){_PART}(?:\s*(?:[°º˚:\s-]|d(?:eg)?)\s*"
    rf"(?:{_PART}(?:\s*['′’´:\s-]\s*|m\s*|(?!\d))"
    rf"""(?:{_PART}\s*(?:["″”]|['′’´]{{2}}|(?<=\d)(?-i:s))?)?)?)?\s*({_COMPASS})?""",
    re.IGNORECASE,
)
_MARKED = re.compile(r"[°º˚]|\d['′\"″]?\s*[NSEW]\b|\b[NSEW]\s*\d")
_GEOHASH_DIGITS = "0123456789bcdefghjkmnpqrstuvwxyz"


class Angle(NamedTuple):
    """Degrees, and the axis that their compass letter shows: 0 for a latitude."""

    degrees: float
    axis: int | None


def parse_angle(text: str) -> Angle | None:
    """Read degrees with any minutes, seconds and compass letter.

    >>> parse_angle("11°30'36\\" W")
    Angle(degrees=-11.51, axis=1)
    """
    if len(text) > MAX_CHARACTERS or not (
        match := _ANGLE.fullmatch(text.strip().replace("−", "-"))
    ):
        return None
    before, sign, *parts, after = match.groups()
    numbers = [float(part.replace(",", ".")) for part in parts if part]
    numbers[0] *= -1 if sign == "-" else 1
    if text.rstrip().endswith(("-", "−")):  # It may be a sign, as ledgers write it.
        return None
    return None if before and after else join_angle(numbers, before or after or "")


def join_angle(parts: Sequence[float], compass: str) -> Angle | None:
    """Add minutes and seconds to degrees. None: they are out of range, or the signs disagree."""
    letter, is_negative = compass.strip()[:1].upper(), math.copysign(1, parts[0]) < 0
    is_sound = all(0 <= part <= 60 for part in parts[1:]) and not any(n % 1 for n in parts[:-1])
    if not is_sound or letter not in "NSEW" or (is_negative and parts[0] and letter in ("N", "E")):
        return None
    size = sum(abs(part) / 60**at for at, part in enumerate(parts))
    degrees = -size if is_negative or letter in ("S", "W") else size
    return Angle(degrees, int(letter in "EW") if letter else None)


def compass_axis(value: object) -> int | None:
    """Return the axis of an angle that has a compass letter, and is finer than a house number."""
    is_fine = isinstance(value, str) and re.search(r"\d[.,°º˚]|\d\W\d", value)
    return angle.axis if is_fine and (angle := parse_angle(str(value))) else None


def _read_angles(text: str) -> LatLon | None:
    if not _MARKED.search(text):
        return None
    text, found = text.strip("()[] "), set[LatLon]()
    for cut in re.finditer(r"\s*[,;/]\s*|\s+|(?<=[NSEW])(?=\d)|(?<=\d)(?=[EW]\d)", text):
        halves = text[: cut.start()], text[cut.end() :]
        one, other = (parse_angle(half) if _MARKED.search(half) else None for half in halves)
        if (
            one
            and other
            and {one.axis, other.axis} in ({None}, {0, 1})
            and re.search("[.°º]", text)
        ):
            found.add((other.degrees, one.degrees) if one.axis else (one.degrees, other.degrees))
    return found.pop() if len(found) == 1 else None


def _read_geo_uri(text: str) -> LatLon | None:
    """Android writes `geo:0,0?q=` before the place."""
    match = re.match(rf"(?i:geo):(?:0,0\?q=)?({_DECIMAL}),({_DECIMAL})(?:$|[,;?(&])", text)
    is_other_system = re.search(r";crs=(?!wgs84)", text, re.IGNORECASE)
    return (float(match[1]), float(match[2])) if match and not is_other_system else None


def _read_iso_6709(text: str) -> LatLon | None:
    match = re.fullmatch(r"([-+]\d\d\.\d+)([-+]\d{3}\.\d+)(?:[-+][\d.]+)?/?", text)
    return (float(match[1]), float(match[2])) if match else None


def _read_labelled(text: str) -> LatLon | None:
    latitudes, longitudes = (
        re.findall(
            rf"""\b(?:{word})["']?\s*[:=]\s*["']?({_DECIMAL})(?![\d.]*\s*[°'NSEW]\W*[\dNSEW]|[\d.]*\s*[SW]|,\d|[eE])""",
            text,
            re.I,
        )
        for word in ("lat|latitude", "lon|lng|long|longitude")
    )
    is_single = len(latitudes) == len(longitudes) == 1
    return (float(latitudes[0]), float(longitudes[0])) if is_single else None


def _read_geohash(text: str) -> LatLon | None:
    if not re.fullmatch(f"[{_GEOHASH_DIGITS}]{{1,22}}", text := text.lower()):
        return None
    bits = "".join(f"{_GEOHASH_DIGITS.index(digit):05b}" for digit in text)
    north, east = ((int(own, 2) + 0.5) / 2 ** len(own) for own in (bits[1::2], bits[::2]))
    return 180 * north - 90, 360 * east - 180


def _are_geohashes(name: str, texts: Sequence[str]) -> bool:
    """Without the name, it takes one length and most of the digits, which lack a, i, l and o."""
    if re.search(r"geo.?hash|^gh\d*$", name, re.IGNORECASE):
        return True
    used = set("".join(texts))
    is_regular = len(set(map(len, texts))) == 1 and len(texts[0]) in range(5, 13)
    return is_regular and used <= set(_GEOHASH_DIGITS) and len(used) > 24 and _share_start(texts)


def _share_start(texts: Sequence[str]) -> bool:
    return len(texts) >= 20 and len({text[:2] for text in texts}) <= len(texts) / 10


def _matching(pattern: str, named: str = "(?!)") -> Callable[[str, Sequence[str]], bool]:
    return lambda name, texts: (
        bool(re.search(named, name, re.IGNORECASE))
        or (2 * sum(bool(re.search(pattern, text)) for text in texts) > len(texts))
    )


class Notation(NamedTuple):
    """A way to write a place in one cell."""

    read: Callable[[str], LatLon | None] | None  # None if it is only refused by its name
    # Whether a column's name and some of its texts show it. None if any text that is read does.
    evidence: Callable[[str, Sequence[str]], bool] | None = None


NOTATIONS = {
    "geo: URIs": Notation(_read_geo_uri),
    "ISO 6709": Notation(_read_iso_6709),
    "labelled degrees": Notation(_read_labelled),
    "degrees": Notation(_read_angles),
    "geohashes": Notation(_read_geohash, _are_geohashes),
    "H3 cells": Notation(
        None,
        _matching(
            r"^0?8[0-9a-f]{12}[0-9a-f]f$", r"(?<![a-z])h3_?(?:index|cell|id|res|r\d|\d)|^h3$"
        ),
    ),
    "plus codes": Notation(None, _matching(r"^[2-9CFGHJMPQRVWX]{4,8}\+[2-9CFGHJMPQRVWX]{2}")),
    "MGRS references": Notation(None, _matching(r"^\d\d?[C-X] ?[A-Z]{2} ?\d{2,5} ?\d{2,5}$")),
    "map tiles": Notation(None, _matching("(?!)", r"quad.?key|s2.?(?:cell|token)")),
    "places in an unknown form": Notation(
        None,
        _matching(
            r"\d\s*[°º].*[NSns].*\d\s*[°º]|\d\s*[NS][\s,;]+[\d.]+\s*[EW]\b|^geo:|^\s*POINT\s*\("
        ),
    ),
}


def read_place(text: str) -> LatLon | None:
    """Read a text in any notation that needs no further evidence."""
    if len(text) > MAX_CHARACTERS or not re.search(r"\d\D+\d", text):
        return None
    readers = (one.read for one in NOTATIONS.values() if one.read and not one.evidence)
    return next(filter(None, (read(text) for read in readers)), None)


def notation_of(name: str, texts: Sequence[str]) -> str | None:
    """Return the notation that a column's evidence shows, of those that need any."""
    shown = (key for key, one in NOTATIONS.items() if one.evidence and one.evidence(name, texts))
    return next(shown, None) if texts else None
